"""`[sensing] nearby`: the measured offsets of the nearest drones."""

import math

import numpy as np

from swarm_env.columns import ACTIVE, PER_NEARBY, POSITION, SIZE
from swarm_env.scenarios.sections import Sensing
from swarm_env.support.arrays import Floats, Floats32, Ints
from swarm_env.support.kernels import inlined, kernel

# Drones are sorted along this unit vector. It is oblique, so that no ring is likely to lie flat across it.
_SWEEP = np.array([6.0, 2.0, 3.0]) / 7.0
# The sweep goes this many metres too far, so that rounding never hides a drone at the very edge.
_SLACK = 1e-6


def sense_nearby(sensing: Sensing, observations: Floats32) -> None:
    """Fill the columns after the first seven of `observations` (worlds, drones, columns), from those."""
    depth = observations[..., POSITION] @ _SWEEP
    found, squares = np.zeros(sensing.nearby + 1, dtype=np.int64), np.zeros(sensing.nearby + 1)
    _sweep(sensing.range or math.inf, depth, np.argsort(depth, axis=1), found, squares, observations)


@inlined
def _insert(other: int, square: float, count: int, found: Ints, squares: Floats) -> None:
    """Keep `found` sorted by distance and then by number. Its last place is scratch."""
    place = count
    while place > 0 and (
        squares[place - 1] > square or (squares[place - 1] == square and found[place - 1] > other)
    ):
        found[place], squares[place] = found[place - 1], squares[place - 1]
        place -= 1
    found[place], squares[place] = other, square


@inlined
def _find(
    sight: float, depth: Floats, order: Ints, place: int, swarm: Floats32, found: Ints, squares: Floats
) -> int:
    """Look outwards from `order[place]` until the depth alone rules a drone out. Returns the count seen."""
    drone, wanted, count, reach = order[place], len(found) - 1, 0, sight
    for distance in range(1, len(order)):
        in_reach = False
        for at in (place - distance, place + distance):
            if not 0 <= at < len(order) or abs(depth[order[at]] - depth[drone]) > reach + _SLACK:
                continue
            in_reach, other, square = True, order[at], 0.0
            for axis in range(3):
                square += (np.float64(swarm[other, axis]) - np.float64(swarm[drone, axis])) ** 2
            if swarm[other, ACTIVE] > 0.5 and square <= sight * sight:
                _insert(other, square, count, found, squares)
                count = min(count + 1, wanted)
                if count == wanted:
                    reach = math.sqrt(squares[wanted - 1])
        if not in_reach:
            break
    return count


@kernel
def _sweep(
    sight: float, depth: Floats, order: Ints, found: Ints, squares: Floats, observations: Floats32
) -> None:
    for world in range(len(observations)):
        swarm = observations[world]
        for place in range(len(swarm)):
            own, count = swarm[order[world, place]], 0
            if own[ACTIVE] > 0.5:
                count = _find(sight, depth[world], order[world], place, swarm, found, squares)
            for rank in range(len(found) - 1):
                first = SIZE + PER_NEARBY * rank
                for axis in range(3):
                    own[first + axis] = swarm[found[rank], axis] - own[axis] if rank < count else 0.0
                own[first + 3] = rank < count
