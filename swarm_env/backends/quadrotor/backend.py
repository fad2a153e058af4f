"""The `quadrotor` backend."""

import math

import numpy as np

from swarm_env.backends.base import CRASHED, FLYING, WAITING, Backend, BackendSetup, VehicleProfile
from swarm_env.backends.quadrotor import controller
from swarm_env.backends.quadrotor.blocks import LANES, Mode
from swarm_env.backends.quadrotor.estimator import steady_errors
from swarm_env.backends.quadrotor.simulation import Simulation
from swarm_env.backends.quadrotor.stepping import mishap
from swarm_env.kernels.compiling import kernel
from swarm_env.scenarios.vehicle import GRAVITY, Vehicle
from swarm_env.support.arrays import Bools, Floats, Keys, Records, Statuses


class QuadrotorBackend(Backend):
    """A Crazyflie under its stock controller, as a compiled rigid body in moving air.

    A drone that touches the floor or another drone, or tumbles, is `CRASHED`: its motors stop and it falls.
    """

    copyable = True

    def __init__(self, setup: BackendSetup) -> None:
        super().__init__(setup)
        self._simulation = Simulation(setup, mishaps_stop_motors=True)

    @classmethod
    def profile(cls, vehicle: Vehicle) -> VehicleProfile:
        lead, overstated = steady_errors(vehicle)
        own_lag = (1.0 + overstated) / controller.POSITION_P + lead
        full_lift = 4.0 * vehicle.max_thrust / vehicle.mass
        return VehicleProfile(
            kind="crazyflie",
            lag=own_lag + vehicle.latency + 0.5 * vehicle.latency_spread,
            max_speed=controller.SPEED_LIMIT / (1.0 + overstated),
            # A heavy drone runs out of thrust before it reaches the firmware's limit on tilt.
            max_acceleration=min(
                GRAVITY * math.tan(math.radians(controller.TILT_LIMIT)), math.sqrt(full_lift**2 - GRAVITY**2)
            ),
            limits_per_axis=True,
            position_gain=1.0 / own_lag,
            velocity_gain=GRAVITY * math.radians(controller.VELOCITY_P) * controller.POSITION_P * own_lag,
            climb_gain=full_lift * controller.VELOCITY_P * controller.COMMAND_SCALE / controller.FULL_COMMAND,
        )

    @property
    def simulations(self) -> list[Simulation]:
        """What holds the drones' whole state, in the order of the worlds."""
        return [self._simulation]

    def reset(self, positions: Floats, flying: Bools, seeds: Keys) -> None:
        self._simulation.reset(positions, np.where(flying, Mode.POSITION, Mode.ABSENT), seeds)
        self.position[:] = positions
        self.velocity[:] = 0.0
        self.status[:] = np.where(flying, FLYING, WAITING)

    def step(self, setpoints: Floats) -> None:
        self._move(setpoints)
        _report(self._simulation.blocks, self.position, self.velocity, self.status)

    def join(self, drone: int) -> None:
        joining = self._only(drone) & (self.status == WAITING)
        super().join(drone)
        self._simulation.write("mode", Mode.POSITION, joining)
        self._simulation.trim(joining)
        self._simulation.sent[:, joining] = self.position[joining]

    def leave(self, drone: int) -> None:
        super().leave(drone)
        self._simulation.write("mode", Mode.ABSENT, self._only(drone))
        self._simulation.write("velocity", 0.0, self._only(drone))
        self.velocity[:, drone] = 0.0

    def _move(self, setpoints: Floats) -> None:
        self._simulation.step(setpoints)

    def _only(self, drone: int) -> Bools:
        chosen: Bools = np.arange(self.setup.num_drones) == drone
        return chosen


@kernel
def _report(blocks: Records, position: Floats, velocity: Floats, status: Statuses) -> None:
    for world in range(status.shape[0]):
        for drone in range(status.shape[1]):
            number = world * status.shape[1] + drone
            block, lane = blocks[number // LANES], number % LANES
            for axis in range(3):
                position[world, drone, axis] = block.position[axis, lane]
                velocity[world, drone, axis] = block.velocity[axis, lane]
            if status[world, drone] == FLYING and mishap(block, lane):
                status[world, drone] = CRASHED
