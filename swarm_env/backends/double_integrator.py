"""The paper's point mass under its PD law."""

import math
import warnings

import numpy as np

from swarm_env.backends.base import FLYING, WAITING, Backend, BackendSetup, VehicleProfile
from swarm_env.errors import ScenarioError, ScenarioWarning
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.simd import flat, without_simd
from swarm_env.kernels.threads import over_worlds
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Bools, Floats, Keys, Statuses, Vector


class DoubleIntegrator(Backend):
    """The paper's point mass under its PD law, with no floor, contact or air.

    As its authors discretise it, with u held for the whole step and integrated exactly:

        u = k_x (setpoint − x) + k_v ((setpoint − previous setpoint) / dt − v)

    Before the first step, a drone's previous setpoint is its starting position.
    """

    copyable = True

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
        arrays = (self.position, self.velocity, self._previous, self.status, np.ascontiguousarray(setpoints))
        over_worlds(_advance, worlds, 4.0 * drones, *arrays, *self._law)


@inlined
def _row(rows: Floats, k: int) -> Vector:
    return rows[k, 0], rows[k, 1], rows[k, 2]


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
    x, v, last = (
        flat(position, first, stop, 3),
        flat(velocity, first, stop, 3),
        flat(previous, first, stop, 3),
    )
    target, statuses = flat(setpoints, first, stop, 3), flat(status, first, stop)
    for k in range(len(statuses)):
        without_simd()
        if statuses[k] != FLYING:
            v[k, 0] = v[k, 1] = v[k, 2] = 0.0
            continue
        # All is read before anything is written, so the compiler need not fear that the arrays overlap.
        at, speed = _row(x, k), _row(v, k)
        aim, before = _row(target, k), _row(last, k)
        u = _shrink(
            k_x * (aim[0] - at[0]) + k_v * ((aim[0] - before[0]) * per_dt - speed[0]),
            k_x * (aim[1] - at[1]) + k_v * ((aim[1] - before[1]) * per_dt - speed[1]),
            k_x * (aim[2] - at[2]) + k_v * ((aim[2] - before[2]) * per_dt - speed[2]),
            max_acceleration,
        )
        after = _shrink(speed[0] + u[0] * dt, speed[1] + u[1] * dt, speed[2] + u[2] * dt, max_speed)
        for axis in range(3):
            x[k, axis] = at[axis] + 0.5 * (speed[axis] + after[axis]) * dt
            v[k, axis], last[k, axis] = after[axis], aim[axis]
