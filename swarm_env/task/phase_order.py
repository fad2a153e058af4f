"""Keeping the drones of a world in order of phase."""

import math

from swarm_env.backends.base import FLYING
from swarm_env.support.arrays import Floats, Ints, Statuses
from swarm_env.support.kernels import inlined

_BEHIND_ALL = 2.0 * math.tau


@inlined
def sort_ring(order: Ints, phase: Floats, status: Statuses, keys: Floats) -> int:
    """Update `order` to list the flying drones counter-clockwise, then the others; count the former.

    All four arrays have one entry per drone, and `keys` is scratch space. Phases count from the drone that
    came first last time, so a swarm that only turns stays sorted and the cost is linear.
    """
    size, flying = len(order), 0
    origin = phase[order[0]]
    in_order = True
    for place in range(size):
        key = phase[order[place]] - origin
        key += math.tau if key < 0.0 else 0.0
        if status[order[place]] == FLYING:
            flying += 1
        else:
            key = _BEHIND_ALL
        keys[place] = key
        if place > 0 and key < keys[place - 1]:
            in_order = False
    if in_order:
        return flying
    # Shell's sort needs no memory, and is close to linear on a list that is nearly sorted.
    stride = 1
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
    return flying


@inlined
def measure_gaps(
    order: Ints, phase: Floats, status: Statuses, keys: Floats, above: Floats, below: Floats
) -> int:
    """`sort_ring`, then each flying drone's radians to the next phase `above` and `below`."""
    count = sort_ring(order, phase, status, keys)
    for place in range(count):
        closes_ring = place == count - 1
        following = 0 if closes_ring else place + 1
        gap = (math.tau if closes_ring else 0.0) + keys[following] - keys[place]
        above[order[place]] = below[order[following]] = gap
    return count
