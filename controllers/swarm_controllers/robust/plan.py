"""What the kernels are told: the tuning, and all that follows from the curve, the step and the vehicle."""

import math
from dataclasses import asdict

import numpy as np

from swarm_controllers.robust.memory import HARMONICS, NORMAL, OUTWARD, POINT, SLOPE
from swarm_controllers.robust.response import notch_filter, response_of
from swarm_controllers.robust.tuning import Tuning
from swarm_env import Curve, PolicyContext
from swarm_env.geometry.phases import phase_grid
from swarm_env.support.arrays import Floats, Records

_SAMPLES = 1024
_AROUND = phase_grid(_SAMPLES, closed=True)
_WALL_MARGIN = 0.25  # m that a joining drone keeps from the arena's walls
_ASTRAY_TIME = 0.2  # s of flight that are added to `Tuning.astray`
_QUICKEST = 0.1  # s. A shorter step makes no vehicle react sooner.


def tabulate(curve: Curve) -> Floats:
    """By phase: the point, the outward and normal vectors, then their slopes. Shaped (samples, 6, 3)."""

    def vectors(phases: Floats) -> Floats:
        return np.concatenate([curve.point(phases)[:, None], curve.frame(phases)[:, 1:]], axis=1)

    step = _AROUND[1]
    slopes = (vectors(_AROUND + step) - vectors(_AROUND - step)) / (2.0 * step)
    return np.concatenate([vectors(_AROUND), slopes], axis=1)


def make_plan(context: PolicyContext, table: Floats, tuning: Tuning) -> Records:
    """One record of constants, in metres, seconds and radians."""
    curve, vehicle, dt = context.curve, context.vehicle, context.dt
    response = response_of(vehicle, dt, tuning)
    points, tangents = table[:, POINT], table[:, SLOPE + POINT]
    norm = math.inf if vehicle.limits_per_axis else 2
    stretch = np.linalg.norm(tangents, norm, axis=1).max()
    bend = np.linalg.norm(np.diff(tangents, axis=0), norm, axis=1).max() / _AROUND[1]
    max_speed, max_acceleration = vehicle.max_speed or math.inf, vehicle.max_acceleration or math.inf
    cruise = tuning.cruise_share * min(max_speed / stretch, math.sqrt(max_acceleration / bend))
    rate = min(abs(curve.rate), cruise)
    # A vehicle with no stated limits is asked for twice the curve's rate, or a radius in its settling time.
    settling = 1.0 + 4.0 * vehicle.lag
    top_speed = vehicle.max_speed or max(2.0 * rate * stretch, 1.5 * curve.radius / settling, 1.0)
    top_acceleration = vehicle.max_acceleration or 4.0 * max(rate**2 * bend, top_speed / settling)
    thrust = tuning.thrust_share * top_acceleration

    reaction = max(dt, _QUICKEST) + tuning.lag_share * vehicle.lag + 0.5 * response.latency
    gain = tuning.spacing_gain / reaction
    # Damping calls for a gentler gain, but takes nothing from what the vehicle can follow.
    undamped = reaction - tuning.lag_share * response.damping
    least_gap = _least_gap(points[:-1], 2.0 * context.safety_radius)
    # The more drones the curve can hold, the longer a crowd may take to loosen before the ring turns.
    hold = min(1.0 / (least_gap * gain), tuning.longest_hold)
    spin_up = max(tuning.spin_up, 2.0 * rate * curve.radius / thrust)
    loop = curve.waypoints is not None
    low, high = np.array(context.arena.low), np.array(context.arena.high)
    # Whatever the setpoint, x⁺ − x is a multiple of v plus lift × (v⁺ − v).
    step, lift = response.step, response.step[:, 0, 0] / response.step[:, 1, 0]
    constants = {
        **asdict(tuning),
        **response._asdict(),
        "dt": dt,
        "center": curve.center,
        "radius": curve.radius,
        "direction": math.copysign(1.0, curve.rate),
        "low": low,
        "high": high,
        "inner_low": np.clip(points.min(axis=0), low, low + _WALL_MARGIN),
        "inner_high": np.clip(points.max(axis=0), high - _WALL_MARGIN, high),
        "max_speed": max_speed,
        "max_acceleration": max_acceleration,
        "per_axis": vehicle.limits_per_axis,
        "rate": rate,
        "top_rate": tuning.sprint_share * min(top_speed / stretch, math.sqrt(top_acceleration / bend)),
        "top_speed": top_speed,
        "thrust": thrust,
        "gain": gain,
        "hold": hold,
        "smoothing": tuning.lag_share * vehicle.lag,
        "spin_up": spin_up,
        "youth": hold + spin_up + tuning.doubt_time,
        "clearance": 2.0 * context.safety_radius,
        "least_gap": least_gap,
        # m/rad, the curve's least advance through its planes.
        "least_lever": max((tangents * curve.frame(_AROUND)[:, 0]).sum(axis=1).min(), 0.1 * curve.radius),
        "twist": (table[:, SLOPE + OUTWARD] * table[:, NORMAL]).sum(axis=1).mean(),
        "lever_share": tuning.lever_shares[loop],
        "level": tuning.levels[loop],
        "approach_gain": tuning.approach_gain * min(gain, tuning.most_approach_gain),
        "can_queue": rate / gain * undamped / reaction < tuning.queue_limit * least_gap,
        "astray": tuning.astray + _ASTRAY_TIME * rate * curve.radius,
        "coast": step[:, 0, 1] + lift * (1.0 - step[:, 1, 1]) + response.horizon,
        "lift": lift + response.horizon,
        "notch": notch_filter(dt, tuning),
        "decay": math.exp(-dt / undamped),
        "learning": min(tuning.ripple_gain * rate, tuning.most_ripple_gain)
        * (rate * undamped * np.arange(1, HARMONICS + 1) < tuning.ripple_band),
    }
    layout = np.dtype([(name, "f8", np.shape(value)) for name, value in constants.items()])
    return np.array([tuple(constants.values())], dtype=layout)


def _least_gap(points: Floats, clearance: float) -> float:
    """The smallest gap at which two drones on the curve are always `clearance` apart."""
    near, far = 0, _SAMPLES // 2
    while far - near > 1:
        gap = (near + far) // 2
        close = np.linalg.norm(np.roll(points, gap, axis=0) - points, axis=1).min() < clearance
        near, far = (gap, far) if close else (near, gap)
    chord = np.linalg.norm(np.roll(points, far, axis=0) - points, axis=1).min()
    return float(_AROUND[far] * np.clip(clearance / chord, 0.1, 1.0))
