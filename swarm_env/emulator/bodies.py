"""The software drones' bodies, on the physics of the `quadrotor` backend."""

import numpy as np

from swarm_env.backends.base import BackendSetup
from swarm_env.backends.quadrotor.blocks import Mode
from swarm_env.backends.quadrotor.simulation import Simulation
from swarm_env.backends.quadrotor.stepping import TUMBLED_BELOW
from swarm_env.emulator.room_setup import RoomSetup
from swarm_env.scenarios.sections import Box
from swarm_env.support.arrays import Bools, Floats, Ints

TICK = 0.01
# m/s, which is a fall from 11 cm.
_HARD_LANDING = 1.5
_UPSIDE_DOWN = (1.0, 0.0, 0.0, 0.0)


class Bodies:
    def __init__(self, layout: RoomSetup) -> None:
        count, air = len(layout.stands), layout.air
        setup = BackendSetup(
            num_worlds=1,
            num_drones=count,
            dt=TICK,
            arena=Box(low=(-1e3, -1e3, 0.0), high=(1e3, 1e3, 1e3)),
            vehicle=layout.vehicle,
            wind=air.wind,
            gust=air.gust,
            gust_time=air.gust_time,
        )
        self.rest_height = 0.5 * layout.vehicle.body_height
        self.position: Floats = np.array([(x, y, self.rest_height) for x, y in layout.stands.values()])
        self.velocity: Floats = np.zeros_like(self.position)
        self._modes: Ints = np.full(count, Mode.OFF)
        self._simulation = Simulation(setup)
        self._simulation.reset(self.position[None], Mode.OFF, np.array([layout.seed], dtype=np.uint64))
        self.advance(self._modes, self.position)  # it compiles

    def advance(self, modes: Ints, setpoints: Floats) -> None:
        if (modes != self._modes).any():
            self._modes = modes
            self._simulation.write("mode", modes)
        self._simulation.step(setpoints[None])
        self.position, self.velocity = (
            self._simulation.read("position")[0],
            self._simulation.read("velocity")[0],
        )

    def attitudes(self) -> Floats:
        """Quaternions, as x, y, z, w."""
        attitudes: Floats = self._simulation.read("attitude")[0]
        return attitudes

    def overturned(self) -> Bools:
        x, y = self.attitudes()[:, :2].T
        overturned: Bools = 1.0 - 2.0 * (x * x + y * y) < TUMBLED_BELOW
        return overturned

    def crashed(self) -> Bools:
        read = self._simulation.read
        crashed: Bools = (read("impact") > _HARD_LANDING) | (read("collided") > 0) | (read("tumbled") > 0)
        return crashed.ravel()

    def overturn(self, drone: int) -> None:
        self._simulation.write("attitude", _UPSIDE_DOWN, np.arange(len(self.position)) == drone)
