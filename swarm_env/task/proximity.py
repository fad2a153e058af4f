"""How close drones come to each other during a step.

Within a step a drone is taken to follow the cubic that matches its positions and velocities at both ends,
which is exact for the double integrator. A cubic stays inside the hull of its four Bézier points, so those
are its path in the neighbour search. In a swarm of a few drones it is quicker to try every pair, in many
worlds at once.
"""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import dot
from swarm_env.kernels.neighbour_search import PATH, Tree, build, close_pairs, make_tree
from swarm_env.kernels.simd import flat
from swarm_env.support.arrays import Floats, Ints, Record, Vector
from swarm_env.task.state import Contacts

_MOST_CHORDS = 16
# Drones come in order of phase. For up to this many, grouping them better takes longer than it saves.
_GROUPED_BY_PHASE = 64

FEW_DRONES, LANES = 12, 32
SMALL_WORLDS = np.dtype(
    [
        ("points", np.float64, (FEW_DRONES, 3, PATH, LANES)),
        ("presence", np.int64, (FEW_DRONES, LANES)),
        ("reach", np.float64, (LANES,)),
        ("near", np.int64, (LANES,)),
        ("lanes", np.int64, (LANES,)),
    ]
)
"""The paths in some worlds of a few drones. Each world has a lane, so a loop over them becomes SIMD."""
ABSENT, ARRIVED, PRESENT = range(3)
"""Whether a drone is there at no time of the step, only at its end, or throughout."""


class Workspace(NamedTuple):
    """Scratch space for one thread."""

    tree: Tree
    presence: Ints
    drones: Ints
    regroup: bool | None


def make_workspace(drones: int) -> Workspace | None:
    """A few drones need none."""
    if drones <= FEW_DRONES:
        return None
    return Workspace(
        tree=make_tree(drones, PATH),
        presence=np.zeros(drones, dtype=np.int64),
        drones=np.zeros(drones, dtype=np.int64),
        regroup=drones > _GROUPED_BY_PHASE or None,
    )


@inlined
def bezier_points(x0: float, v0: float, x1: float, v1: float, dt: float) -> tuple[float, float, float, float]:
    """A path along one axis, from the position and velocity at both ends of a step."""
    return x0, x0 + v0 * (dt / 3.0), x1 - v1 * (dt / 3.0), x1


@inlined
def _difference(a: Floats, b: Floats, point: int, lane: np.uint64) -> Vector:
    return (
        a[0, point, lane] - b[0, point, lane],
        a[1, point, lane] - b[1, point, lane],
        a[2, point, lane] - b[2, point, lane],
    )


@inlined
def _differences(a: Floats, b: Floats, lane: np.uint64) -> tuple[Vector, Vector, Vector, Vector]:
    """The path of one drone as another sees it. `a` and `b` are (axis, point, lane)."""
    return (
        _difference(a, b, 0, lane),
        _difference(a, b, 1, lane),
        _difference(a, b, 2, lane),
        _difference(a, b, 3, lane),
    )


@inlined
def _blend(p: Vector, q: Vector, t: float) -> Vector:
    return p[0] + t * (q[0] - p[0]), p[1] + t * (q[1] - p[1]), p[2] + t * (q[2] - p[2])


@inlined
def _square_to(p: Vector, q: Vector) -> float:
    return (p[0] - q[0]) ** 2 + (p[1] - q[1]) ** 2 + (p[2] - q[2]) ** 2


@inlined
def _nearest_on_chord(p: Vector, q: Vector) -> Vector:
    along = (dot(p, p) - dot(p, q)) / (_square_to(p, q) + 1e-300)
    return _blend(p, q, min(1.0, max(0.0, along)))


@inlined
def _cubic_at(p0: float, p1: float, p2: float, p3: float, t: float) -> float:
    return p0 + t * (3.0 * (p1 - p0) + t * (3.0 * (p0 - 2.0 * p1 + p2) + t * (p3 - p0 + 3.0 * (p1 - p2))))


@inlined
def _on_cubic(p0: Vector, p1: Vector, p2: Vector, p3: Vector, t: float) -> Vector:
    return (
        _cubic_at(p0[0], p1[0], p2[0], p3[0], t),
        _cubic_at(p0[1], p1[1], p2[1], p3[1], t),
        _cubic_at(p0[2], p1[2], p2[2], p3[2], t),
    )


@inlined
def _stays_clear(p0: Vector, p1: Vector, p2: Vector, p3: Vector, reach: float) -> bool:
    """The search's test again, on the direction in which two drones would pass if they flew straight."""
    passing = _nearest_on_chord(p0, p3)
    clearance = min(min(dot(passing, p0), dot(passing, p1)), min(dot(passing, p2), dot(passing, p3)))
    return (clearance > 0.0) & (clearance * clearance >= reach * reach * dot(passing, passing))


@kernel
def _closest(p0: Vector, p1: Vector, p2: Vector, p3: Vector, presence: int) -> float:
    """The least length of the cubic with these Bézier points, followed as a chain of chords."""
    if presence == ARRIVED:
        return math.sqrt(dot(p3, p3))
    bend = math.sqrt(max(_square_to(p1, _blend(p0, p2, 0.5)), _square_to(p2, _blend(p1, p3, 0.5))))
    # The chain strays by at most 1.5 bend / chords², so this many keep it within a millimetre.
    chords = 1 + int(math.sqrt(1500.0 * bend)) if 1500.0 * bend < _MOST_CHORDS**2 else _MOST_CHORDS
    share, least = 1.0 / chords, np.float64(math.inf).view(np.int64)
    # All chords at once, as SIMD; the spare ones are the end point. The compiler will only take the least of
    # whole numbers like that, but the bits of positive floats are in the same order as their values.
    for chord in range(_MOST_CHORDS):
        start = _on_cubic(p0, p1, p2, p3, min(chord * share, 1.0))
        nearest = _nearest_on_chord(start, _on_cubic(p0, p1, p2, p3, min((chord + 1) * share, 1.0)))
        least = min(least, np.float64(abs(dot(nearest, nearest))).view(np.int64))
    return math.sqrt(np.int64(least).view(np.float64))


@inlined
def _note(world: int, a: int, b: int, distance: float, limit: float, contacts: Contacts) -> None:
    """For drones a < b."""
    nearest, counted = contacts.nearest, contacts.counted
    nearest[world, a], nearest[world, b] = min(nearest[world, a], distance), min(nearest[world, b], distance)
    if distance < limit and counted.shape[1] > 0:
        pair = b * (b - 1) // 2 + a
        byte, bit = pair >> 3, 1 << (pair & 7)
        contacts.collisions[world] += counted[world, byte] & bit == 0
        counted[world, byte] |= bit
    elif distance < limit:
        contacts.collisions[world] = 1


@inlined
def find_nearest(work: Workspace, drones: Ints, limit: float, world: int, contacts: Contacts) -> None:
    """Bring a world's `contacts` up to date. `work` has the paths of `drones`. Under `limit` they collide."""
    reach = contacts.reach[world]
    tree, points = work.tree, flat(work.tree.points, 0, len(work.tree.points), 3, PATH, 1)
    for cell in range(build(tree, drones, PATH, work.regroup)):
        for pair in tree.pairs[: close_pairs(tree, drones, cell, (reach, reach, reach), PATH)]:
            a, b = min(pair[0], pair[1]), max(pair[0], pair[1])
            p0, p1, p2, p3 = _differences(points[a], points[b], np.uint64(0))
            presence = min(work.presence[a], work.presence[b])
            if presence == ARRIVED or not _stays_clear(p0, p1, p2, p3, reach):
                _note(world, a, b, _closest(p0, p1, p2, p3, presence), limit, contacts)


@inlined
def find_nearest_of_few(small: Record, first: int, count: int, limit: float, contacts: Contacts) -> None:
    """`find_nearest` in the `count` worlds from `first` on, whose paths are in `small`."""
    points, presence = small.points, small.presence
    for b in range(contacts.nearest.shape[1]):
        for a in range(b):
            for lane in range(count):
                p0, p1, p2, p3 = _differences(points[a], points[b], np.uint64(lane))
                both = min(presence[a, lane], presence[b, lane])
                clear = _stays_clear(p0, p1, p2, p3, small.reach[lane])
                small.near[lane] = ABSENT if clear & (both == PRESENT) else both
            # Listed first, so that no branch stands between one pair and the next.
            found = 0
            for lane in range(count):
                small.lanes[np.uint64(found)] = lane
                found += small.near[lane] != ABSENT
            for place in range(found):
                lane = small.lanes[place]
                p0, p1, p2, p3 = _differences(points[a], points[b], np.uint64(lane))
                _note(first + lane, a, b, _closest(p0, p1, p2, p3, small.near[lane]), limit, contacts)
