"""The figures that every form of the environment reports beside the reward."""

import math

from swarm_env.backends.base import CRASHED
from swarm_env.support.arrays import Floats32
from swarm_env.support.kernels import kernel
from swarm_env.task.ground_truth import GroundTruth, Swarm

INFO_KEYS = ("active", "crashed", "collided", "path_error_m", "gap_error_deg", "rate", "correction_m")
CORRECTION = INFO_KEYS.index("correction_m")


@kernel
def write_infos(
    first: int, stop: int, swarm: Swarm, truth: GroundTruth, safety_radius: float, infos: Floats32
) -> None:
    """Write `infos` (len(INFO_KEYS), worlds, drones), as they are without the shield."""
    for world in range(first, stop):
        even_gap = math.tau / max(truth.in_air[world], 1)
        for drone in range(swarm.status.shape[1]):
            flying = truth.flying[world, drone]
            above, below = truth.gap_above[world, drone], truth.gap_below[world, drone]
            gap_error = max(abs(above - even_gap), abs(below - even_gap))
            infos[0, world, drone] = flying
            infos[1, world, drone] = swarm.status[world, drone] == CRASHED
            infos[2, world, drone] = truth.nearest[world, drone] < 2.0 * safety_radius
            infos[3, world, drone] = truth.path_error[world, drone] if flying else 0.0
            infos[4, world, drone] = math.degrees(gap_error) if flying else 0.0
            infos[5, world, drone] = truth.rate[world, drone] if flying else 0.0
            infos[CORRECTION, world, drone] = 0.0
