"""Keeping the drones of a world in order of phase."""

import math

import numpy as np

from swarm_env.backends.base import FLYING
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.simd import scratch
from swarm_env.support.arrays import Floats, Ints, Statuses

_BEHIND_ALL = 2.0 * math.tau
_FEW = 8
_UNSORTED = np.dtype(
    [("keys", np.float64, (_FEW,)), ("drones", np.int64, (_FEW,)), ("ranks", np.uint64, (_FEW,))]
)


@inlined
def sort_ring(order: Ints, phase: Floats, status: Statuses, keys: Floats) -> int:
    """Update `order` to list the flying drones counter-clockwise, then the others; count the former.

    All four arrays have one entry per drone, and `keys` is scratch space. Phases count from the drone that
    came first last time, so a swarm that only turns stays sorted and the cost is linear.
    """
    size, flying = len(order), 0
    origin = phase[order[0]]
    in_order, last = True, 0.0
    for place in range(size):
        drone = np.uint64(order[place])
        key = phase[drone] - origin
        key += math.tau if key < 0.0 else 0.0
        flies = status[drone] == FLYING
        flying += flies
        # A key that is no number would get no place of its own.
        key = key if flies & (key < _BEHIND_ALL) else _BEHIND_ALL
        keys[place] = key
        in_order &= key >= last
        last = key
    if not in_order:
        if size <= _FEW:
            _sort_by_counting(order, keys)
        else:
            _sort_by_shell(order, keys)
    return flying


@inlined
def _sort_by_counting(order: Ints, keys: Floats) -> None:
    """Count for each drone how many come before it, which has no branch for the processor to guess wrong."""
    few = scratch(_UNSORTED)
    # Loops of a fixed length unroll.
    for place in range(_FEW):
        there = min(place, len(order) - 1)
        few.keys[place] = keys[there] if place == there else math.inf
        few.drones[place], few.ranks[place] = order[there], place
    for later in range(_FEW):
        for earlier in range(_FEW):
            if earlier < later:
                swapped = np.uint64(few.keys[later] < few.keys[earlier])
                few.ranks[earlier] += swapped
                few.ranks[later] -= swapped
    for place in range(_FEW):
        if place < len(order):
            keys[few.ranks[place]], order[few.ranks[place]] = few.keys[place], few.drones[place]


@kernel
def _sort_by_shell(order: Ints, keys: Floats) -> None:
    """Shell's sort needs no memory, and is close to linear on a list that is nearly sorted."""
    size, stride = len(order), 1
    while stride < size // 9:
        stride = 3 * stride + 1
    while stride > 0:
        for place in range(stride, size):
            key, drone, slot = keys[place], order[place], place
            while slot >= stride and keys[slot - stride] > key:
                keys[slot], order[slot] = keys[slot - stride], order[slot - stride]
                slot -= stride
            keys[slot], order[slot] = key, drone
        stride //= 3


@inlined
def measure_gaps(
    order: Ints, phase: Floats, status: Statuses, keys: Floats, above: Floats, below: Floats
) -> int:
    """`sort_ring`, then each flying drone's radians to the next phase `above` and `below`."""
    count = sort_ring(order, phase, status, keys)
    if count > 0:
        above[order[count - 1]] = below[order[0]] = math.tau + keys[0] - keys[count - 1]
    for place in range(1, count):
        above[np.uint64(order[place - 1])] = below[np.uint64(order[place])] = keys[place] - keys[place - 1]
    return count
