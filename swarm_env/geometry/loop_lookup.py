"""Kernels that invert the table of a waypoint loop.

If the loop winds around an axis, the positions of one phase form a half-plane that ends there. A position
has the phase of the curve's point with the same azimuth, which is continuous everywhere but on the axis.

On any other loop it is the phase of the nearest point, which jumps between branches. So there it is followed:
it slides on from a drone's last phase, and leaves that branch only for one that is clearly nearer.
"""

import math

import numpy as np

from swarm_env.geometry.lookup import (
    FORWARD,
    OUTWARD,
    POINT,
    narrow,
    slope_at,
    vector_at,
    wrap,
    wrap_positive,
)
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import cross, dot
from swarm_env.support.arrays import Floats, Floats32, Vector

# rad. The search for the nearest point takes a stretch this short to hold one minimum at most.
_SHORTEST_STEP = math.tau / 256
SEGMENTS_IN_A_STEP = 8
"""The same where the phase is followed, in segments of the table. They are made to suit the tightest bend."""

CLEARLY_NEARER = 0.5
"""Metres by which another branch must be nearer for a followed phase to jump there."""
# Near by, this share of the way along the loop is enough. Otherwise a drone that cuts a tight corner would
# leave its phase stuck before it.
_NEARER_BY_THE_WAY = 1.0 / 3.0
# Metres. A drone that turns short of a hairpin's tip seems to fly back the way it came. Its phase then goes
# over to the way out, if that is at most so far along the loop and so near to the drone.
_ROUND_THE_TIP, _ON_THE_WAY_OUT = 1.2, 0.25
_QUARTER_LAP = math.tau / 4


@kernel
def locate_on_loop(
    table: Floats,
    brackets: Floats32,
    center: Vector,
    radius: float,
    positions: Floats,
    phases: Floats,
    distances: Floats,
) -> None:
    """`coordinates.follow` for a loop that winds around an axis. On the axis the phase is 0."""
    outward, forward = vector_at(table, OUTWARD, 0.0), vector_at(table, FORWARD, 0.0)
    axis, scale = cross(outward, forward), 1.0 / radius
    for k in range(len(positions)):
        x = (
            scale * (positions[k, 0] - center[0]),
            scale * (positions[k, 1] - center[1]),
            scale * (positions[k, 2] - center[2]),
        )
        sine, cosine = dot(x, forward), dot(x, outward)
        phases[k] = 0.0
        if 1e-12 < abs(sine) + abs(cosine) < math.inf:
            share = wrap_positive(math.atan2(sine, cosine)) / math.tau
            low, high = brackets[min(int(share * len(brackets)), len(brackets) - 1)]
            found = narrow(table, POINT, cross(x, axis), float(np.float64(low)), float(np.float64(high)))
            phases[k] = wrap_positive(found)
        if len(distances) > 0:
            distances[k] = radius * _nearest(table, x, phases[k], _SHORTEST_STEP)[0]


@kernel
def follow_on_loop(
    table: Floats,
    center: Vector,
    radius: float,
    rate: float,
    positions: Floats,
    phases: Floats,
    distances: Floats,
) -> None:
    """`coordinates.follow` for a loop that winds around no axis."""
    scale, step = 1.0 / radius, SEGMENTS_IN_A_STEP * math.tau / len(table)
    tangent = slope_at(table, POINT, 0.0)
    per_radian = math.sqrt(dot(tangent, tangent))
    for k in range(len(positions)):
        x = (
            scale * (positions[k, 0] - center[0]),
            scale * (positions[k, 1] - center[1]),
            scale * (positions[k, 2] - center[2]),
        )
        known = math.isfinite(phases[k])
        phase, least = wrap_positive(phases[k]) if known else 0.0, math.sqrt(dot(x, x))
        if least < math.inf:
            before = phase
            own, phase = _slide(table, x, phase, step)
            if known and (phase - before) * rate < 0.0:
                ahead = math.copysign(min(_ROUND_THE_TIP * scale / per_radian, _QUARTER_LAP), rate)
                distance, beyond = _slide(table, x, phase + ahead, step)
                if distance < _ON_THE_WAY_OUT * scale and 0.0 < (beyond - phase) / ahead < 1.0:
                    own, phase = distance, beyond
            least, nearest = _nearest(table, x, phase, step)
            margin = min(CLEARLY_NEARER * scale, _NEARER_BY_THE_WAY * per_radian * abs(wrap(nearest - phase)))
            if least + (margin if known else 0.0) < own:
                phase = _slide(table, x, nearest, step)[1]
        phases[k] = wrap_positive(phase)
        if len(distances) > 0:
            distances[k] = radius * least


@kernel
def is_nearest(table: Floats, x: Vector, phase: float) -> bool:
    """Whether no point of a followed loop is nearer to x than that of this phase. x is in radii."""
    least = _nearest(table, x, phase, SEGMENTS_IN_A_STEP * math.tau / len(table))[0]
    return least > _distance(table, x, phase)[0] - 1e-6


@inlined
def _distance(table: Floats, x: Vector, phase: float) -> tuple[float, float]:
    """From x to the curve's point at a phase, and half the derivative of its square."""
    point = vector_at(table, POINT, phase)
    offset = (point[0] - x[0], point[1] - x[1], point[2] - x[2])
    return math.sqrt(dot(offset, offset)), dot(offset, slope_at(table, POINT, phase))


@kernel
def _slide(table: Floats, x: Vector, phase: float, step: float) -> tuple[float, float]:
    """The distance and the phase at which the loop stops getting nearer to x, going from a phase."""
    distance, slope = _distance(table, x, phase)
    step = -math.copysign(step, slope)
    other, other_slope = phase, slope
    for _ in range(len(table)):
        if slope * other_slope <= 0.0:
            break
        other, other_slope, phase = phase, slope, phase + step
        distance, slope = _distance(table, x, phase)
    # False position in the Illinois form, which halves the value at an end that stays.
    for _ in range(30):
        change = (other - phase) * slope / (slope - other_slope)
        if not (slope * other_slope < 0.0 and abs(change) > 1e-13):
            break
        distance, next_slope = _distance(table, x, phase + change)
        other, other_slope = (phase, slope) if next_slope * slope < 0.0 else (other, 0.5 * other_slope)
        phase, slope = phase + change, next_slope
    return distance, phase


@kernel
def _nearest(table: Floats, x: Vector, start: float, step: float) -> tuple[float, float]:
    """The least distance, and a phase within a step of where it is.

    It walks once round the loop. Where that is further than the best so far, so much of it can be skipped.
    """
    tangent = slope_at(table, POINT, start)
    per_length = 1.0 / math.sqrt(dot(tangent, tangent))
    distance, slope = _distance(table, x, start)
    phase, best, at = start, distance, start
    while phase < start + math.tau and best < math.inf:
        safe = (distance - best) * per_length
        after = phase + (safe if safe > step else step)
        distance, next_slope = _distance(table, x, after)
        least = distance
        if safe < step and slope < 0.0 <= next_slope:
            least = min(least, _dip(table, x, phase, after, slope, next_slope))
        if least < best:
            best, at = least, after
        phase, slope = after, next_slope
    return best, at


@kernel
def _dip(table: Floats, x: Vector, low: float, high: float, falling: float, rising: float) -> float:
    """The least distance between two phases, by false position on its derivative."""
    best = math.inf
    for _ in range(4):
        phase = low + (high - low) * falling / (falling - rising)
        distance, slope = _distance(table, x, phase)
        best = min(best, distance)
        if slope < 0.0:
            low, falling = phase, slope
        else:
            high, rising = phase, slope
    return best
