"""A vehicle's nominal response as a sampled linear model, and the feedback that it can bear."""

import math
from typing import NamedTuple

import numpy as np

from swarm_controllers.tracking.tuning import TrackingTuning
from swarm_env.backends import VehicleProfile
from swarm_env.support.arrays import Floats

# The gains of the stock firmware's height loop, in 1/s and 1/s².
_HEIGHT_GAIN, _HEIGHT_INTEGRAL = 2.0, 0.5


class Response(NamedTuple):
    """On each axis, with e = setpoint − x and Δ the setpoint's change since the last step:

    (x⁺ − x, v⁺) = step[axis] @ (e, v, Δ)
    """

    step: Floats
    horizon: float
    """s. The tracker steers x + horizon × v."""
    latency: float = 0.0
    """s of pure delay before the setpoint acts."""
    reach: float = math.inf
    """m per axis. A setpoint further away than this makes the vehicle no faster."""
    height_integral: float = 0.0
    """1/s. The vehicle's own integrator adds e in z to its setpoint at this rate."""
    damping: float = 0.0
    """s of its lag that its estimate adds. They damp its loop, and do not delay it."""
    stiffness: float = 0.0
    """Metres of setpoint per metre between the model and the vehicle, in x and y."""


def response_of(vehicle: VehicleProfile, dt: float, tuning: TrackingTuning) -> Response:
    """The point mass's own law, a cascade if the profile gives its gains, or else a plain lag."""
    k_x, k_v = vehicle.position_gain, vehicle.velocity_gain
    if not (k_x and k_v):
        share = dt / (dt + vehicle.lag)
        step = np.array([[share, 0.0, 0.0], [share / dt, 0.0, 0.0]])
        return Response(np.array([step] * 3), horizon=0.0)
    if vehicle.kind == "double-integrator":
        step = np.outer([0.5 * dt * dt, dt], [k_x, -k_v, k_v / dt])
        step[:, 1] += [dt, 1.0]
        return Response(np.array([step] * 3), horizon=0.5 * dt, latency=vehicle.lag)
    stock = vehicle.kind == "crazyflie"
    latency = max(0.0, vehicle.lag - 1.0 / k_x)
    dead_time = latency + 2.0 * max(dt - 0.1, 0.0)
    level = _cascade(k_x, k_v, dt)
    upward = _cascade(_HEIGHT_GAIN if stock else k_x, vehicle.climb_gain or k_v, dt)
    return Response(
        np.array([level, level, upward]),
        horizon=max(0.5 * dt, 1.0 / k_v),
        latency=latency,
        reach=(vehicle.max_speed or math.inf) / k_x if vehicle.limits_per_axis else math.inf,
        height_integral=_HEIGHT_INTEGRAL / _HEIGHT_GAIN if stock else 0.0,
        damping=max(1.0 / k_x - 1.0 / _HEIGHT_GAIN, 0.0) if stock else 0.0,
        stiffness=tuning.stiffness * max(1.0 - dead_time / 0.3, 0.0) if stock else 0.0,
    )


def _cascade(k_x: float, k_v: float, dt: float) -> Floats:
    """v' = k_v (k_x e − v), with the setpoint held for the step."""
    from scipy.linalg import expm  # slow to import

    held = expm(dt * np.array([[0.0, 1.0, 0.0], [-k_v * k_x, -k_v, k_v * k_x], [0.0, 0.0, 0.0]]))
    return np.column_stack([held[:2, 2], held[:2, 1], np.zeros(2)])


def notch_filter(dt: float, tuning: TrackingTuning) -> Floats:
    """The numerator and denominator, shaped (2, 3), of a second-order filter with unit gain at rest."""
    above, below = (
        np.poly(np.exp(dt * np.roots([1.0, 2.0 * damping * frequency, frequency**2]))).real
        for frequency, damping in (tuning.notch, tuning.roll_off)
    )
    return np.array([above * below.sum() / above.sum(), below])
