"""The paper's point mass under its PD law."""

import math
import warnings

import numpy as np

from swarm_env.backends.base import FLYING, WAITING, Backend, BackendSetup, VehicleProfile
from swarm_env.errors import ScenarioError, ScenarioWarning
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Bools, Floats, Keys, Statuses
from swarm_env.support.kernels import inlined, kernel, over_worlds


class DoubleIntegrator(Backend):
    """The paper's point mass under its PD law, with no floor, contact or air.

    As its authors discretise it, with u held for the whole step and integrated exactly:

        u = k_x (setpoint − x) + k_v ((setpoint − previous setpoint) / dt − v)

    Before the first step, a drone's previous setpoint is its starting position.
    """

    def __init__(self, setup: BackendSetup) -> None:
        super().__init__(setup)
        vehicle = setup.vehicle
        k_x, k_v, dt = vehicle.position_gain, vehicle.velocity_gain, setup.dt
        # Jury's conditions for the sampled loop.
        longest_dt = min(2.0 / k_v, 2.0 * k_v / k_x)
        if dt >= longest_dt:
            raise ScenarioError(
                f"the double integrator is unstable at dt = {dt:g} s with position_gain {k_x:g} and "
                f"velocity_gain {k_v:.3g}. Use a dt under {longest_dt:.3g} s, or other gains."
            )
        if any(setup.wind) or setup.gust:
            warnings.warn(
                "the double integrator has no drag, so it ignores the wind; the quadrotor backends feel it",
                ScenarioWarning,
                stacklevel=2,
            )
        self._law = (dt, k_x, k_v, vehicle.max_acceleration or math.inf, vehicle.max_speed or math.inf)
        self._previous = np.zeros_like(self.position)

    @classmethod
    def profile(cls, vehicle: Vehicle) -> VehicleProfile:
        return VehicleProfile(
            kind="double-integrator",
            lag=0.0,
            max_speed=vehicle.max_speed,
            max_acceleration=vehicle.max_acceleration,
            position_gain=vehicle.position_gain,
            velocity_gain=vehicle.velocity_gain,
        )

    def reset(self, positions: Floats, flying: Bools, seeds: Keys) -> None:
        self.position[:] = self._previous[:] = positions
        self.velocity[:] = 0.0
        self.status[:] = np.where(flying, FLYING, WAITING)

    def step(self, setpoints: Floats) -> None:
        worlds, drones = self.status.shape
        state = (self.position, self.velocity, self._previous, self.status)
        over_worlds(_advance, worlds, 6.0 * drones, *state, setpoints, *self._law)


@inlined
def _shrink(x: float, y: float, z: float, limit: float) -> tuple[float, float, float]:
    square = x * x + y * y + z * z
    if square <= limit * limit:
        return x, y, z
    scale = limit / math.sqrt(square)
    return x * scale, y * scale, z * scale


@kernel
def _advance(
    first: int,
    stop: int,
    position: Floats,
    velocity: Floats,
    previous: Floats,
    status: Statuses,
    setpoints: Floats,
    dt: float,
    k_x: float,
    k_v: float,
    max_acceleration: float,
    max_speed: float,
) -> None:
    per_dt = 1.0 / dt
    for world in range(first, stop):
        for drone in range(status.shape[1]):
            x, v = position[world, drone], velocity[world, drone]
            if status[world, drone] != FLYING:
                v[0] = v[1] = v[2] = 0.0
                continue
            target, last = setpoints[world, drone], previous[world, drone]
            u = _shrink(
                k_x * (target[0] - x[0]) + k_v * ((target[0] - last[0]) * per_dt - v[0]),
                k_x * (target[1] - x[1]) + k_v * ((target[1] - last[1]) * per_dt - v[1]),
                k_x * (target[2] - x[2]) + k_v * ((target[2] - last[2]) * per_dt - v[2]),
                max_acceleration,
            )
            after = _shrink(v[0] + u[0] * dt, v[1] + u[1] * dt, v[2] + u[2] * dt, max_speed)
            for axis in range(3):
                x[axis] += 0.5 * (v[axis] + after[axis]) * dt
                v[axis] = after[axis]
                last[axis] = target[axis]
