"""A vehicle's nominal response as a sampled linear model, and the observer's gains for it."""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.backends.base import VehicleProfile
from swarm_env.backends.quadrotor.firmware import HEIGHT_I, POSITION_P
from swarm_env.support.arrays import Floats

NOISE_STEP, NOISE_LEVELS = 0.01, 16
"""The observer has one set of gains for each `NOISE_STEP` metres of position noise."""


class Response(NamedTuple):
    """On each axis, with e = setpoint + bias − x and Δ the setpoint's change since the last step:

    (x⁺ − x, v⁺) = step @ (e, v, Δ)
    """

    step: Floats
    latency: float
    """s of pure delay before that."""
    horizon: float
    """s. The tracker steers x + horizon × v."""
    reach: float
    """m per axis. A setpoint further away than this makes the vehicle no faster."""
    height_integral: float
    """1/s. The vehicle's own integrator adds this share of e to the bias in z."""
    drift: float
    """m/√s, how fast the bias is taken to wander."""


def response_of(vehicle: VehicleProfile, dt: float) -> Response:
    """The point mass's own law, a cascade if the profile gives its gains, or else a plain lag."""
    k_x, k_v = vehicle.position_gain, vehicle.velocity_gain
    if not (k_x and k_v):
        share = dt / (dt + vehicle.lag)
        step = np.array([[share, 0.0, 0.0], [share / dt, 0.0, 0.0]])
        return Response(step, 0.0, 0.0, math.inf, 0.0, 0.004)
    if vehicle.kind == "double-integrator":
        step = np.outer([0.5 * dt * dt, dt], [k_x, -k_v, k_v / dt])
        step[:, 1] += [dt, 1.0]
        return Response(step, vehicle.lag, 0.5 * dt, math.inf, 0.0, 0.002)

    from scipy.linalg import expm  # slow to import

    # v' = k_v (k_x e − v), on the states (x, v, setpoint).
    held = expm(dt * np.array([[0.0, 1.0, 0.0], [-k_v * k_x, -k_v, k_v * k_x], [0.0, 0.0, 0.0]]))
    latency = max(0.0, vehicle.lag - 1.0 / k_x)
    return Response(
        step=np.column_stack([held[:2, 2], held[:2, 1], np.zeros(2)]),
        latency=latency,
        horizon=max(0.5 * dt, 1.5 / k_v),
        reach=(vehicle.max_speed or math.inf) / k_x if vehicle.limits_per_axis else math.inf,
        height_integral=HEIGHT_I / POSITION_P if vehicle.kind == "crazyflie" else 0.0,
        drift=0.02 / (1.0 + (latency / 0.2) ** 2),
    )


def observer_gains(response: Response, dt: float) -> Floats:
    """Steady Kalman gains for (x, v, bias), shaped (NOISE_LEVELS, 3)."""
    from scipy.linalg import solve_discrete_are  # slow to import

    (x_e, x_v, _), (v_e, v_v, _) = response.step
    motion = np.array([[1.0 - x_e, x_v, x_e], [-v_e, v_v, v_e], [0.0, 0.0, 1.0]])
    seen = np.array([[1.0], [0.0], [0.0]])
    wander = np.diag([0.0, 0.0, response.drift**2 * dt])
    gains = np.empty((NOISE_LEVELS, 3))
    for level in range(NOISE_LEVELS):
        # Faster sampling must not raise the bandwidth, which unknown latency limits.
        variance = (NOISE_STEP * (level + 1)) ** 2 * max(1.0, 0.1 / dt)
        spread = solve_discrete_are(motion.T, seen, wander / variance, np.eye(1))
        gains[level] = spread[:, 0] / (spread[0, 0] + 1.0)
    return gains
