"""How close drones come to each other during a step.

Within a step a drone is taken to follow the cubic that matches its positions and velocities at both ends,
which is exact for the double integrator. A cubic stays inside the hull of its four Bézier points, so those
are its path in the neighbour search.
"""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.support.arrays import Bools, Floats, Ints, Vector
from swarm_env.support.kernels import inlined, kernel
from swarm_env.support.maths import dot
from swarm_env.support.neighbour_search import PATH, Tree, build, close_pairs, make_tree

_MOST_CHORDS = 16
# Drones come in order of phase. For up to this many, grouping them better takes longer than it saves.
_GROUPED_BY_PHASE = 64


class Workspace(NamedTuple):
    """Scratch space for one thread."""

    tree: Tree
    arrived: Bools
    """(drones,) Whether the drone is there only at the end of the step."""
    keys: Floats
    drones: Ints


class Pairs(NamedTuple):
    """Colliding pairs as rows of (world, drone, drone). `found[0]` goes on counting when `rows` is full."""

    rows: Ints
    found: Ints


def make_workspace(drones: int) -> Workspace:
    return Workspace(
        tree=make_tree(drones, PATH),
        arrived=np.zeros(drones, dtype=np.bool_),
        keys=np.zeros(drones),
        drones=np.zeros(drones, dtype=np.int64),
    )


def make_pairs(capacity: int) -> Pairs:
    return Pairs(np.zeros((capacity, 3), dtype=np.int64), np.zeros(1, dtype=np.int64))


@inlined
def set_path(work: Workspace, drone: int, x0: Floats, v0: Floats, x1: Floats, v1: Floats, dt: float) -> None:
    points = work.tree.points[drone]
    for axis in range(3):
        points[axis, 0] = x0[axis]
        points[axis, 1] = x0[axis] + v0[axis] * (dt / 3.0)
        points[axis, 2] = x1[axis] - v1[axis] * (dt / 3.0)
        points[axis, 3] = x1[axis]


@inlined
def _difference(a: Floats, b: Floats, point: int) -> Vector:
    return a[0, point] - b[0, point], a[1, point] - b[1, point], a[2, point] - b[2, point]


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


@kernel
def _follow_chords(p0: Vector, p1: Vector, p2: Vector, p3: Vector) -> float:
    """The least length of the cubic with these Bézier points, followed as a chain of chords."""
    bend = math.sqrt(max(_square_to(p1, _blend(p0, p2, 0.5)), _square_to(p2, _blend(p1, p3, 0.5))))
    # The chain strays by at most 1.5 bend / chords², so this many keep it within a millimetre.
    chords = 1 + int(math.sqrt(1500.0 * bend)) if 1500.0 * bend < _MOST_CHORDS**2 else _MOST_CHORDS
    least, start = math.inf, p0
    for chord in range(1, chords + 1):
        t = chord / chords
        middle = _blend(p1, p2, t)
        end = _blend(_blend(_blend(p0, p1, t), middle, t), _blend(middle, _blend(p2, p3, t), t), t)
        nearest = _nearest_on_chord(start, end)
        least, start = min(least, dot(nearest, nearest)), end
    return math.sqrt(least)


@inlined
def _closest(a: Floats, b: Floats, only_at_end: bool, reach: float) -> float:
    """The least distance between two paths, or infinity if that is surely not under `reach`."""
    p0, p1, p2, p3 = _difference(a, b, 0), _difference(a, b, 1), _difference(a, b, 2), _difference(a, b, 3)
    if only_at_end:
        return math.sqrt(dot(p3, p3))
    # The test on the axes again, on the direction in which the two would pass if they flew straight.
    passing = _nearest_on_chord(p0, p3)
    clearance = min(dot(passing, p0), dot(passing, p1), dot(passing, p2), dot(passing, p3))
    if clearance > 0.0 and clearance * clearance >= reach * reach * dot(passing, passing):
        return math.inf
    return _follow_chords(p0, p1, p2, p3)


@inlined
def find_nearest(
    work: Workspace, drones: Ints, reach: float, limit: float, world: int, nearest: Floats, pairs: Pairs
) -> None:
    """Lower `nearest[drone]` to the drone's least distance from another, wherever that is under `reach`.

    `work` holds the paths of `drones`. Pairs that come within `limit` are added to `pairs`.
    """
    tree = work.tree
    for cell in range(build(tree, drones, PATH, len(drones) > _GROUPED_BY_PHASE)):
        for pair in tree.pairs[: close_pairs(tree, drones, cell, (reach, reach, reach), PATH)]:
            a, b = min(pair[0], pair[1]), max(pair[0], pair[1])
            distance = _closest(tree.points[a], tree.points[b], work.arrived[a] or work.arrived[b], reach)
            nearest[a], nearest[b] = min(nearest[a], distance), min(nearest[b], distance)
            if distance < limit and len(pairs.rows) > 0:
                row = pairs.found[0]
                if row < len(pairs.rows):
                    pairs.rows[row, 0], pairs.rows[row, 1], pairs.rows[row, 2] = world, a, b
                pairs.found[0] = row + 1
