"""How close drones come to each other during a step.

Within a step a drone is taken to follow the cubic that matches its positions and velocities at both ends,
which is exact for the double integrator. A cubic stays inside the hull of its four Bézier points. So if,
on some axis, all four points of one drone lie far beyond the matching points of another, the two are never
close, however fast they travel together. The same test on boxes clears whole groups at once: the groups are
the nodes of a binary tree over the drones in order of phase, which keeps the cost about linear.
"""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.support.arrays import Bools, Floats, Ints, Vector
from swarm_env.support.kernels import inlined, kernel
from swarm_env.support.maths import dot

_FEW_DRONES = 12
_MOST_CHORDS = 16


class Workspace(NamedTuple):
    """Scratch space for one thread. Node 1 is the root; node k has the children 2k and 2k + 1."""

    low: Floats
    """(nodes, axis, Bézier point). A leaf is a point, not a box, so it uses `low` for both sides."""
    high: Floats
    arrived: Bools
    """(leaves,) Whether the drone is there only at the end of the step."""
    stack: Ints
    keys: Floats
    drones: Ints


class Pairs(NamedTuple):
    """Colliding pairs as rows of (world, drone, drone). `found[0]` goes on counting when `rows` is full."""

    rows: Ints
    found: Ints


def make_workspace(drones: int) -> Workspace:
    leaves = 1 << (drones - 1).bit_length()
    return Workspace(
        low=np.full((2 * leaves, 3, 4), math.nan),
        high=np.full((leaves, 3, 4), math.nan),
        arrived=np.zeros(leaves, dtype=np.bool_),
        stack=np.zeros((128, 3), dtype=np.int64),
        keys=np.zeros(drones),
        drones=np.zeros(drones, dtype=np.int64),
    )


def make_pairs(capacity: int) -> Pairs:
    return Pairs(np.zeros((capacity, 3), dtype=np.int64), np.zeros(1, dtype=np.int64))


@inlined
def set_path(work: Workspace, leaf: int, x0: Floats, v0: Floats, x1: Floats, v1: Floats, dt: float) -> None:
    points = work.low[len(work.arrived) + leaf]
    for axis in range(3):
        points[axis, 0] = x0[axis]
        points[axis, 1] = x0[axis] + v0[axis] * (dt / 3.0)
        points[axis, 2] = x1[axis] - v1[axis] * (dt / 3.0)
        points[axis, 3] = x1[axis]


@inlined
def _beyond(low: Floats, high: Floats, axis: int, reach: float) -> bool:
    return bool(
        (low[axis, 0] - high[axis, 0] >= reach)
        & (low[axis, 1] - high[axis, 1] >= reach)
        & (low[axis, 2] - high[axis, 2] >= reach)
        & (low[axis, 3] - high[axis, 3] >= reach)
    )


@inlined
def _apart(low_a: Floats, high_a: Floats, low_b: Floats, high_b: Floats, reach: float) -> bool:
    apart = False
    for axis in range(3):
        apart |= _beyond(low_a, high_b, axis, reach) | _beyond(low_b, high_a, axis, reach)
    return apart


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
def _meet(
    work: Workspace,
    i: int,
    j: int,
    drones: Ints,
    reach: float,
    limit: float,
    world: int,
    nearest: Floats,
    pairs: Pairs,
) -> None:
    leaves = len(work.arrived)
    distance = _closest(work.low[leaves + i], work.low[leaves + j], work.arrived[i] or work.arrived[j], reach)
    if distance == math.inf:
        return
    a, b = min(drones[i], drones[j]), max(drones[i], drones[j])
    nearest[a], nearest[b] = min(nearest[a], distance), min(nearest[b], distance)
    if distance < limit and len(pairs.rows) > 0:
        row = pairs.found[0]
        if row < len(pairs.rows):
            pairs.rows[row, 0], pairs.rows[row, 1], pairs.rows[row, 2] = world, a, b
        pairs.found[0] = row + 1


@kernel
def _search_tree(
    work: Workspace, drones: Ints, reach: float, limit: float, world: int, nearest: Floats, pairs: Pairs
) -> None:
    low, high, stack, leaves = work.low, work.high, work.stack, len(work.arrived)
    # At each level, the nodes from `first` to `last` hold drones, and the others are never looked at.
    last_leaf = leaves + len(drones) - 1
    first, last, level = leaves, last_leaf, 0
    while first < last:
        for left in range(first, last + 1, 2):
            right = min(left + 1, last)
            top = high if level > 0 else low
            for axis in range(3):
                for point in range(4):
                    low[left // 2, axis, point] = min(low[left, axis, point], low[right, axis, point])
                    high[left // 2, axis, point] = max(top[left, axis, point], top[right, axis, point])
            stack[0, 0], stack[0, 1], stack[0, 2] = left, right, level
            depth = int(right > left)
            while depth > 0:
                depth -= 1
                a, b, height = stack[depth, 0], stack[depth, 1], stack[depth, 2]
                top = high if height > 0 else low
                if _apart(low[a], top[a], low[b], top[b], reach):
                    continue
                if height == 0:
                    _meet(work, a - leaves, b - leaves, drones, reach, limit, world, nearest, pairs)
                    continue
                for child in range(2 * b, min(2 * b + 1, last_leaf >> (height - 1)) + 1):
                    for own in range(2 * a, 2 * a + 2):
                        stack[depth, 0], stack[depth, 1], stack[depth, 2] = own, child, height - 1
                        depth += 1
        first, last, level = first // 2, last // 2, level + 1


@inlined
def find_nearest(
    work: Workspace, drones: Ints, reach: float, limit: float, world: int, nearest: Floats, pairs: Pairs
) -> None:
    """Lower `nearest[drone]` to the drone's least distance from another, wherever that is under `reach`.

    Leaf k of `work` holds the path of `drones[k]`. Pairs that come within `limit` are added to `pairs`.
    """
    if len(drones) > _FEW_DRONES:
        _search_tree(work, drones, reach, limit, world, nearest, pairs)
        return
    for i in range(len(drones)):
        for j in range(i + 1, len(drones)):
            _meet(work, i, j, drones, reach, limit, world, nearest, pairs)
