"""The figures that every form of the environment reports beside the reward."""

import math

from swarm_env.backends.base import CRASHED
from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.simd import flat
from swarm_env.support.arrays import Floats32
from swarm_env.task.ground_truth import GroundTruth, Swarm

INFO_KEYS = ("active", "crashed", "collided", "path_error_m", "gap_error_deg", "rate", "correction_m")
CORRECTION = INFO_KEYS.index("correction_m")


@kernel
def write_infos(
    first: int, stop: int, swarm: Swarm, truth: GroundTruth, safety_radius: float, infos: Floats32
) -> None:
    """Write `infos` (len(INFO_KEYS), worlds, drones), as they are without the shield."""
    flying, status = flat(truth.flying, first, stop), flat(swarm.status, first, stop)
    nearest, path_error = flat(truth.nearest, first, stop), flat(truth.path_error, first, stop)
    above, below = flat(truth.gap_above, first, stop), flat(truth.gap_below, first, stop)
    rate, drones = flat(truth.rate, first, stop), swarm.status.shape[1]
    # Few arrays to a loop, so that the compiler can check that they do not overlap, and use SIMD.
    active, crashed, collided = (
        flat(infos[0], first, stop),
        flat(infos[1], first, stop),
        flat(infos[2], first, stop),
    )
    for k in range(len(flying)):
        active[k], crashed[k], collided[k] = flying[k], status[k] == CRASHED, nearest[k] < 2.0 * safety_radius
    metres, share, correction = (
        flat(infos[3], first, stop),
        flat(infos[5], first, stop),
        flat(infos[CORRECTION], first, stop),
    )
    for k in range(len(flying)):
        off_path, pace = path_error[k], rate[k]
        metres[k], share[k], correction[k] = off_path if flying[k] else 0.0, pace if flying[k] else 0.0, 0.0
    degrees, in_air = flat(infos[4], first, stop), flat(truth.in_air, first, stop)
    for world in range(len(in_air)):
        even_gap = math.tau / max(in_air[world], 1)
        for k in range(world * drones, (world + 1) * drones):
            gap_error = max(abs(above[k] - even_gap), abs(below[k] - even_gap))
            degrees[k] = math.degrees(gap_error) if flying[k] else 0.0
