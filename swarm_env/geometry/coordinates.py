"""The curve as kernels see it, whatever its kind: point, tangent, frame, phase and distance.

Each phase has a plane that holds the curve's point and every position of that phase. Its frame is three unit
vectors: `forward` is at right angles to the plane, and `outward` and `normal` lie in it. So a position has
three curve coordinates: its phase, and how far out and up it is from the curve's point.

`table` is `Curve.embedding.table`. Positions count from the curve's centre, except in `follow`.
"""

from swarm_env.geometry.lookup import FORWARD, OUTWARD, POINT, locate_on_sphere, slope_at, vector_at
from swarm_env.geometry.loop_lookup import follow_on_loop, is_nearest, locate_on_loop
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import cross, dot
from swarm_env.support.arrays import Floats, Floats32, Vector


@inlined
def is_loop(table: Floats) -> bool:
    """A curve on a sphere has no `POINT` in its table, because `OUTWARD` is the same."""
    return bool(table.shape[1] > POINT)


@inlined
def point_at(table: Floats, radius: float, phase: float) -> Vector:
    """The curve's point, in metres."""
    x, y, z = vector_at(table, POINT if is_loop(table) else OUTWARD, phase)
    return radius * x, radius * y, radius * z


@inlined
def tangent_at(table: Floats, radius: float, phase: float) -> Vector:
    """The derivative of `point_at`, in m/rad."""
    x, y, z = slope_at(table, POINT if is_loop(table) else OUTWARD, phase)
    return radius * x, radius * y, radius * z


@kernel
def frame_at(table: Floats, phase: float) -> tuple[Vector, Vector, Vector]:
    """Forward, outward and normal. A loop's normal points up, whichever way the loop runs."""
    forward, outward = vector_at(table, FORWARD, phase), vector_at(table, OUTWARD, phase)
    if is_loop(table) and _runs_clockwise(table):
        return forward, outward, cross(forward, outward)
    return forward, outward, cross(outward, forward)


@inlined
def _runs_clockwise(table: Floats) -> bool:
    first = table[0]
    return bool(first[OUTWARD, 0, 0] * first[FORWARD, 1, 0] < first[OUTWARD, 1, 0] * first[FORWARD, 0, 0])


@inlined
def offset_at(table: Floats, radius: float, phase: float, x: Vector) -> tuple[float, float]:
    """How many metres x is out and up from the curve's point at a phase."""
    _, outward, normal = frame_at(table, phase)
    if not is_loop(table):
        return dot(x, outward) - radius, dot(x, normal)
    point = point_at(table, radius, phase)
    offset = (x[0] - point[0], x[1] - point[1], x[2] - point[2])
    return dot(offset, outward), dot(offset, normal)


@inlined
def position_at(table: Floats, radius: float, phase: float, out: float, up: float) -> Vector:
    """The position with these curve coordinates: the inverse of `follow` and `offset_at`."""
    _, outward, normal = frame_at(table, phase)
    point = point_at(table, radius, phase)
    return (
        point[0] + out * outward[0] + up * normal[0],
        point[1] + out * outward[1] + up * normal[1],
        point[2] + out * outward[2] + up * normal[2],
    )


@inlined
def is_followed(guesses: Floats32) -> bool:
    """Whether a phase depends on the last one. Such a loop has no guesses, since it has no axis to go by."""
    return len(guesses) == 0


@inlined
def follow(
    table: Floats,
    guesses: Floats32,
    center: Vector,
    radius: float,
    rate: float,
    positions: Floats,
    phases: Floats,
    distances: Floats,
) -> None:
    """Write the phase of each of `positions` (n, 3) and, unless `distances` is empty, its path error.

    Beforehand `phases` holds their last ones, with NaN for none. A curve that winds around an axis reads
    neither those nor the curve's `rate`.
    """
    # Numba settles a test of `ndim` before it compiles, and leaves out the other branch.
    if guesses.ndim != 2:
        locate_on_sphere(table, guesses, center, radius, positions, phases, distances)
    elif is_followed(guesses):
        follow_on_loop(table, center, radius, rate, positions, phases, distances)
    else:
        locate_on_loop(table, guesses, center, radius, positions, phases, distances)


@inlined
def keeps_phase(table: Floats, guesses: Floats32, radius: float, phase: float, x: Vector) -> bool:
    """Whether x, which is a step across the curve from a phase, has that phase and no other branch's."""
    if guesses.ndim != 2:
        return True
    return not is_followed(guesses) or is_nearest(table, (x[0] / radius, x[1] / radius, x[2] / radius), phase)
