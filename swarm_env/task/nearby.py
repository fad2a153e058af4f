"""`[sensing] nearby`: the measured offsets of the nearest drones."""

import math

from swarm_env.columns import ACTIVE, PER_NEARBY, SIZE
from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.neighbour_search import rank_nearest
from swarm_env.scenarios.sections import Sensing
from swarm_env.support.arrays import Floats32, Ints


def sense_nearby(sensing: Sensing, observations: Floats32) -> None:
    """Fill the columns after the first seven of `observations` (worlds, drones, columns), from those."""
    _write_offsets(
        rank_nearest(observations, ACTIVE, sensing.nearby, sensing.range or math.inf), observations
    )


@kernel
def _write_offsets(nearest: Ints, observations: Floats32) -> None:
    for world in range(nearest.shape[0]):
        swarm = observations[world]
        for drone in range(nearest.shape[1]):
            own = swarm[drone]
            for rank in range(nearest.shape[2]):
                first, other = SIZE + PER_NEARBY * rank, nearest[world, drone, rank]
                for axis in range(3):
                    own[first + axis] = swarm[other, axis] - own[axis] if other >= 0 else 0.0
                own[first + 3] = other >= 0
