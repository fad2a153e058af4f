"""The `pybullet` backend."""

import numpy as np

from swarm_env.backends.base import Backend, BackendSetup, VehicleProfile
from swarm_env.backends.bullet.client import BulletClient
from swarm_env.backends.bullet.coupling import STATE_SIZE, export_states, find_wrenches, import_states
from swarm_env.backends.bullet.library import check_gui, reporting_failure
from swarm_env.backends.bullet.viewer import Viewer
from swarm_env.backends.quadrotor import QuadrotorBackend
from swarm_env.backends.quadrotor.blocks import LANES, Mode
from swarm_env.backends.quadrotor.simulation import Simulation
from swarm_env.backends.separate_worlds import SeparateWorlds
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Floats

# Bullet steps at 250 Hz under the attitude loop's 500 Hz: calls into it are most of the cost.
_TICKS_PER_BULLET_STEP = 2


class BulletBackend(SeparateWorlds):
    """The controller and forces of `quadrotor`, with Bullet integrating the bodies and resolving contact.

    Bullet steps at 250 Hz with its own damping off, under the mean force of two runs of the attitude loop.
    All worlds take turns in one client. It collides tilted cylinders, which bounce off and tip over.

    Args:
        gui: Whether to open Bullet's window, and hold the run to the wall clock. The window only draws, so
            results do not change. It needs a display and one world, and a process can have only one.
    """

    def __init__(self, setup: BackendSetup, gui: bool = False) -> None:
        check_gui(gui, setup.num_worlds)
        self._scene = BulletClient(setup)
        self._window = Viewer(setup) if gui else None
        super().__init__(setup)

    @classmethod
    def profile(cls, vehicle: Vehicle) -> VehicleProfile:
        return QuadrotorBackend.profile(vehicle)

    @property
    def simulations(self) -> list[Simulation]:
        """What holds the drones' whole state between steps, in the order of the worlds."""
        return [each for world in self._worlds if isinstance(world, _World) for each in world.simulations]

    def close(self) -> None:
        self._scene.close()
        if self._window is not None:
            self._window.close()

    def _make_world(self, setup: BackendSetup) -> Backend:
        return _World(setup, self._scene, self._window)


class _World(QuadrotorBackend):
    def __init__(self, setup: BackendSetup, scene: BulletClient, window: Viewer | None) -> None:
        super().__init__(setup)
        self._scene, self._window = scene, window
        self._simulation.model["finds_contacts"] = False
        self._states = np.empty((setup.num_drones, STATE_SIZE))

    @reporting_failure()
    def _move(self, setpoints: Floats) -> None:
        fleet, scene, blocks = self._simulation, self._scene, self._simulation.blocks
        present = np.flatnonzero(blocks["mode"] != Mode.ABSENT)
        export_states(blocks, self._states)
        scene.load(self._states, present.tolist(), float(blocks["heaviness"][0, 0]))
        wrenches, tick_length = np.empty((len(present), 3, 3)), float(fleet.model["tick"][0])
        ticks, state = fleet.send(setpoints), fleet.state
        for first in ticks[::_TICKS_PER_BULLET_STEP]:
            stop = min(first + _TICKS_PER_BULLET_STEP, ticks.stop)
            find_wrenches(first, stop, present, wrenches, *state)
            period = (stop - first) * tick_length
            states = scene.step(wrenches, period)
            import_states(blocks, present, states)
            if self._window is not None:
                self._window.show(present.tolist(), states.reshape(-1, STATE_SIZE), period)
            for drone in scene.touching():
                blocks["collided"][divmod(drone, LANES)] = 1
