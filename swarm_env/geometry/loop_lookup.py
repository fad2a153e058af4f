"""Kernels that invert the table of a waypoint loop.

The positions of one phase form a half-plane that ends at the loop's axis. So the phase of a position is that
of the curve's point with the same azimuth, and it is continuous everywhere but on the axis.
"""

import math

import numpy as np

from swarm_env.geometry.lookup import FORWARD, OUTWARD, POINT, narrow, slope_at, vector_at, wrap_positive
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import cross, dot
from swarm_env.support.arrays import Floats, Floats32, Vector

# rad. The search for the nearest point takes a stretch this short to hold one minimum at most.
_SHORTEST_STEP = math.tau / 256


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
    """`coordinates.locate` for a waypoint loop. On the axis the phase is 0."""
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
            distances[k] = radius * _least_distance(table, x, phases[k])


@inlined
def _distance(table: Floats, x: Vector, phase: float) -> tuple[float, float]:
    """From x to the curve's point at a phase, and half the derivative of its square."""
    point = vector_at(table, POINT, phase)
    offset = (point[0] - x[0], point[1] - x[1], point[2] - x[2])
    return math.sqrt(dot(offset, offset)), dot(offset, slope_at(table, POINT, phase))


@kernel
def _least_distance(table: Floats, x: Vector, start: float) -> float:
    """Walk once round the loop. Where it is further than the best so far, that much of it can be skipped."""
    tangent = slope_at(table, POINT, start)
    per_length = 1.0 / math.sqrt(dot(tangent, tangent))
    distance, slope = _distance(table, x, start)
    phase, best = start, distance
    while phase < start + math.tau and best < math.inf:
        safe = (distance - best) * per_length
        after = phase + (safe if safe > _SHORTEST_STEP else _SHORTEST_STEP)
        distance, next_slope = _distance(table, x, after)
        if safe < _SHORTEST_STEP and slope < 0.0 <= next_slope:
            best = min(best, _dip(table, x, phase, after, slope, next_slope))
        phase, slope, best = after, next_slope, min(best, distance)
    return best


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
