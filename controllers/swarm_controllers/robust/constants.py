"""Every constant of the law, worked out once from the curve, the step and the vehicle's profile."""

import math

import numpy as np

from swarm_controllers.robust.memory import HARMONICS
from swarm_controllers.robust.response import damping_lag, notch_filter, response_of
from swarm_env import Curve, PolicyContext
from swarm_env.backends.base import VehicleProfile
from swarm_env.support.arrays import Records
from swarm_env.task.feasibility import demand

_AROUND = np.linspace(0.0, math.tau, 360, endpoint=False)
# Shares of the vehicle's top rate: the most for cruising, and the most while catching up.
_CRUISE_SHARE, _SPRINT_SHARE = 0.93, 0.98
_WALL_MARGIN = 0.25
# A drone inside the curve gives up height in proportion to level_slope × its offset in radii + level_onset,
# and reckons with no less than lever_share of the least lever. A loop's planes can crowd together anywhere
# inside it, so there a drone goes all the way out first, and does not wait for room where there is none.
_ON_SPHERE = {"level_slope": 5.0, "level_onset": 2.5, "lever_share": 0.6}
_ON_LOOP = {"level_slope": 15.0, "level_onset": 1.2, "lever_share": 0.9}


def make_plan(context: PolicyContext) -> Records:
    """One record of constants, in metres, seconds and radians."""
    curve, vehicle, dt = context.curve, context.vehicle, context.dt
    response = response_of(vehicle, dt)
    needed = demand(curve, VehicleProfile(kind="unlimited", lag=0.0))
    # A vehicle with no stated limits is asked for no more than the curve and its size make natural.
    top_speed = vehicle.max_speed or max(
        2.0 * needed.speed, 1.5 * curve.radius / (1.0 + 4.0 * vehicle.lag), 1.0
    )
    top_acceleration = vehicle.max_acceleration or max(
        4.0 * needed.acceleration, 4.0 * top_speed / (1.0 + 4.0 * vehicle.lag)
    )
    limited = VehicleProfile(
        kind=vehicle.kind,
        lag=vehicle.lag,
        max_speed=top_speed,
        max_acceleration=top_acceleration,
        limits_per_axis=vehicle.limits_per_axis and vehicle.max_speed is not None,
    )
    top_rate = demand(curve, limited).top_rate
    rate = min(abs(curve.rate), _CRUISE_SHARE * demand(curve, vehicle).top_rate)
    reaction = max(dt, 0.1) + 0.4 * vehicle.lag + 0.5 * response.latency
    gain = 0.22 / reaction
    # Damping calls for a gentler gain, but takes nothing from what the vehicle can follow.
    undamped = reaction - 0.4 * damping_lag(vehicle)
    least_gap = _least_gap(curve, 2.0 * context.safety_radius)
    # The more drones the curve can hold, the longer a crowd may take to loosen before the ring turns.
    hold = min(1.0 / (least_gap * gain), 6.0)
    spin_up = max(5.0, 6.0 * rate * curve.radius / top_acceleration)
    least_lever, mean_climb = _plane_motion(curve)
    step = response.step
    # Whatever the setpoint, x⁺ − x is a multiple of v plus lift × (v⁺ − v).
    lift = step[:, 0, 0] / step[:, 1, 0]
    points = curve.point(_AROUND)
    low, high = np.array(context.arena.low), np.array(context.arena.high)
    constants = {
        "dt": dt,
        "center": curve.center,
        "radius": curve.radius,
        "direction": math.copysign(1.0, curve.rate),
        "low": low,
        "high": high,
        "inner_low": np.clip(points.min(axis=0), low, low + _WALL_MARGIN),
        "inner_high": np.clip(points.max(axis=0), high - _WALL_MARGIN, high),
        "rate": rate,
        "top_rate": max(_SPRINT_SHARE * top_rate, rate / _CRUISE_SHARE),
        "top_speed": top_speed,
        "thrust": 0.3 * top_acceleration,
        "hold": hold,
        "spin_up": spin_up,
        "creep": min(max(0.02 * rate, 0.002), rate),
        "per_dt": 1.0 / dt,
        "per_radius": 1.0 / curve.radius,
        "half_second": dt / (dt + 0.5),
        "least_lever": least_lever,
        **(_ON_SPHERE if curve.waypoints is None else _ON_LOOP),
        "gain": gain,
        "timing_end": hold + spin_up + 12.0 / gain,
        "clearance": 2.0 * context.safety_radius,
        # In a fast, dense ring, braking for a leader would grow from drone to drone into a pile-up.
        "can_queue": rate / gain * undamped / reaction < 2.3 * least_gap,
        "astray": 0.4 + 0.2 * rate * curve.radius,
        "least_gap": least_gap,
        "max_speed": vehicle.max_speed or math.inf,
        "max_acceleration": vehicle.max_acceleration or math.inf,
        "per_axis": vehicle.limits_per_axis,
        "decay": math.exp(-dt / undamped),
        "notch": notch_filter(dt),
        "second": dt / (dt + 1.0),
        "coast": step[:, 0, 1] + lift * (1.0 - step[:, 1, 1]) + response.horizon,
        "per_lift": 1.0 / (lift + response.horizon),
        "per_command": 1.0 / (step[:, 1, 0] + step[:, 1, 2]),
        # Harmonics that come too fast for the vehicle are left alone.
        "learning": dt * min(0.15 * rate, 0.1) * (rate * np.arange(1, HARMONICS + 1) * undamped < 0.8),
        "mean_climb": mean_climb,
        "trail_share": response.latency / (response.latency + dt),
        **response._asdict(),
    }
    layout = np.dtype([(name, "f8", np.shape(value)) for name, value in constants.items()])
    return np.array([tuple(constants.values())], dtype=layout)


def _plane_motion(curve: Curve) -> tuple[float, float]:
    """The curve's least advance through its planes in m/rad, and its mean climb within them in rad/rad."""
    forward, _, normal = np.moveaxis(curve.frame(_AROUND), 1, 0)
    tangent = curve.tangent(_AROUND)
    lever, climb = (tangent * forward).sum(axis=-1), (tangent * normal).sum(axis=-1)
    return max(float(lever.min()), 0.1 * curve.radius), float(climb.mean()) / curve.radius


def _least_gap(curve: Curve, clearance: float) -> float:
    """The smallest gap at which two drones on the curve are always `clearance` apart.

    No scenario has an even gap below it.
    """
    points = curve.point(_AROUND)
    low, high = 0.0, math.pi
    for _ in range(24):
        gap = 0.5 * (low + high)
        if np.linalg.norm(curve.point(_AROUND + gap) - points, axis=-1).min() < clearance:
            low = gap
        else:
            high = gap
    return high
