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

_FEW_DRONES = 12
_CHORDS = 12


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
    """Colliding pairs as rows of (world, drone, drone). `count[0]` goes on counting when `rows` is full."""

    rows: Ints
    count: Ints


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
def _offset(a: Floats, b: Floats, t: float) -> Vector:
    s = 1.0 - t
    w0, w1, w2, w3 = s * s * s, 3.0 * s * s * t, 3.0 * s * t * t, t * t * t
    x = y = z = 0.0
    for point, weight in enumerate((w0, w1, w2, w3)):
        x += weight * (a[0, point] - b[0, point])
        y += weight * (a[1, point] - b[1, point])
        z += weight * (a[2, point] - b[2, point])
    return x, y, z


@kernel
def _closest(a: Floats, b: Floats, only_at_end: bool) -> float:
    """The least distance between two cubics, each followed as a chain of chords."""
    x, y, z = _offset(a, b, 1.0)
    least = x * x + y * y + z * z
    if only_at_end:
        return math.sqrt(least)
    # The paths stray from a straight relative motion by at most three quarters of this.
    bend = 0.0
    for axis in range(3):
        start, end = a[axis, 0] - b[axis, 0], a[axis, 3] - b[axis, 3]
        bend += abs(a[axis, 1] - b[axis, 1] - (2.0 * start + end) * (1.0 / 3.0))
        bend += abs(a[axis, 2] - b[axis, 2] - (start + 2.0 * end) * (1.0 / 3.0))
    # The error falls with the square of the number of chords; this many keep it near a millimetre.
    chords = 1 + int(math.sqrt(750.0 * bend)) if bend < _CHORDS**2 / 750.0 else _CHORDS
    for chord in range(chords - 1, -1, -1):
        px, py, pz = _offset(a, b, chord / chords)
        dx, dy, dz = px - x, py - y, pz - z
        along = min(1.0, max(0.0, -(x * dx + y * dy + z * dz) / (dx * dx + dy * dy + dz * dz + 1e-300)))
        least = min(least, (x + along * dx) ** 2 + (y + along * dy) ** 2 + (z + along * dz) ** 2)
        x, y, z = px, py, pz
    return math.sqrt(least)


@inlined
def _meet(
    work: Workspace, i: int, j: int, drones: Ints, limit: float, world: int, nearest: Floats, pairs: Pairs
) -> None:
    leaves = len(work.arrived)
    distance = _closest(work.low[leaves + i], work.low[leaves + j], work.arrived[i] or work.arrived[j])
    a, b = min(drones[i], drones[j]), max(drones[i], drones[j])
    nearest[a], nearest[b] = min(nearest[a], distance), min(nearest[b], distance)
    if distance < limit and len(pairs.rows) > 0:
        row = pairs.count[0]
        if row < len(pairs.rows):
            pairs.rows[row, 0], pairs.rows[row, 1], pairs.rows[row, 2] = world, a, b
        pairs.count[0] = row + 1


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
                    _meet(work, a - leaves, b - leaves, drones, limit, world, nearest, pairs)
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
    leaves = len(work.arrived)
    for i in range(len(drones)):
        a = work.low[leaves + i]
        for j in range(i + 1, len(drones)):
            b = work.low[leaves + j]
            if not _apart(a, a, b, b, reach):
                _meet(work, i, j, drones, limit, world, nearest, pairs)
