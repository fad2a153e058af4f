"""What the kernels are told: the tuning, and all that follows from the curve, the step and the vehicle."""

import math

import numpy as np

from swarm_controllers.robust.memory import NORMAL, OUTWARD, POINT, SLOPE
from swarm_controllers.robust.tuning import Tuning
from swarm_controllers.tracking.constants import as_record, constants_for
from swarm_env import Curve, PolicyContext
from swarm_env.geometry.describing import has_even_pace, has_followed_phase
from swarm_env.geometry.phases import phase_grid
from swarm_env.support.arrays import Floats, Records

_SAMPLES = 1024
_AROUND = phase_grid(_SAMPLES, closed=True)
_WALL_MARGIN = 0.25  # m that a joining drone keeps from the arena's walls


def tabulate(curve: Curve) -> Floats:
    """By phase: the point, the outward and normal vectors, then their slopes. Shaped (samples, 6, 3)."""

    def vectors(phases: Floats) -> Floats:
        return np.concatenate([curve.point(phases)[:, None], curve.frame(phases)[:, 1:]], axis=1)

    step = _AROUND[1]
    slopes = (vectors(_AROUND + step) - vectors(_AROUND - step)) / (2.0 * step)
    return np.concatenate([vectors(_AROUND), slopes], axis=1)


def make_plan(context: PolicyContext, table: Floats, tuning: Tuning) -> Records:
    """One record of constants, in metres, seconds and radians."""
    curve, points, tangents = context.curve, table[:, POINT], table[:, SLOPE + POINT]
    tracking = constants_for(context, tangents, tuning)
    rate, reaction, top_acceleration = tracking["rate"], tracking["reaction"], tracking["top_acceleration"]
    top_rate = min(
        tracking["top_speed"] / tracking["stretch"], math.sqrt(top_acceleration / tracking["bend"])
    )
    thrust, gain = tuning.thrust_share * top_acceleration, tuning.spacing_gain / reaction
    least_gap = _least_gap(points[:-1], 2.0 * context.safety_radius)
    # The more drones the curve can hold, the longer a crowd may take to loosen before the ring turns.
    hold = min(1.0 / (least_gap * gain), tuning.longest_hold)
    loop, followed = has_even_pace(curve), has_followed_phase(curve)
    # With no axis, a radian is as long as on a ring of the same length.
    radius = curve.length / math.tau if followed else curve.radius
    spin_up = max(tuning.spin_up, 2.0 * rate * radius / thrust)
    low, high = np.array(context.arena.low), np.array(context.arena.high)
    constants = {
        **tracking,
        "center": curve.center,
        "radius": radius,
        "has_axis": not followed,
        "direction": math.copysign(1.0, curve.rate),
        "inner_low": np.clip(points.min(axis=0), low, low + _WALL_MARGIN),
        "inner_high": np.clip(points.max(axis=0), high - _WALL_MARGIN, high),
        "top_rate": tuning.sprint_share * top_rate,
        "thrust": thrust,
        "gain": gain,
        "hold": hold,
        "smoothing": tuning.lag_share * context.vehicle.lag,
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
        "can_queue": rate / gain * tracking["undamped"] / reaction < tuning.queue_limit * least_gap,
    }
    return as_record(constants)


def _least_gap(points: Floats, clearance: float) -> float:
    """The smallest gap at which two drones on the curve are always `clearance` apart."""
    near, far = 0, _SAMPLES // 2
    while far - near > 1:
        gap = (near + far) // 2
        close = np.linalg.norm(np.roll(points, gap, axis=0) - points, axis=1).min() < clearance
        near, far = (gap, far) if close else (near, gap)
    chord = np.linalg.norm(np.roll(points, far, axis=0) - points, axis=1).min()
    return float(_AROUND[far] * np.clip(clearance / chord, 0.1, 1.0))
