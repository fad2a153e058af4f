"""The figures that every form of the environment reports beside the reward."""

import math

from swarm_env.backends.base import CRASHED
from swarm_env.kernels.compiling import SameTypes, kernel
from swarm_env.kernels.simd import flat
from swarm_env.support.arrays import Floats, Floats32, Statuses
from swarm_env.task.layout import INFO_KEYS
from swarm_env.task.stages.base import Plan, WorldStage
from swarm_env.task.state import Ring, State

_ACTIVE, _CRASHED, _COLLIDED, _PATH_ERROR, _GAP_ERROR, _RATE, _CORRECTION, _SUCCESS = range(len(INFO_KEYS))


class Infos(WorldStage[None]):
    drone_ns = 5.0

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._write, self._limit = SameTypes(_write), 2.0 * plan.scenario.safety_radius

    def run(self, first: int, stop: int, state: State, memory: None) -> None:
        self._write.run(
            first, stop, state.swarm.status, state.truth, state.contacts.nearest, self._limit, state.infos
        )
        if state.corrections is not None:
            state.infos[_CORRECTION, first:stop] = state.corrections[first:stop]


@kernel
def _write(
    first: int, stop: int, statuses: Statuses, truth: Ring, distances: Floats, limit: float, infos: Floats32
) -> None:
    flying, status = flat(truth.flying, first, stop), flat(statuses, first, stop)
    nearest, path_error = flat(distances, first, stop), flat(truth.path_error, first, stop)
    above, below = flat(truth.gap_above, first, stop), flat(truth.gap_below, first, stop)
    rate, drones = flat(truth.rate, first, stop), statuses.shape[1]
    # Few arrays to a loop, so that the compiler can check that they do not overlap, and use SIMD.
    active, crashed, collided = (
        flat(infos[_ACTIVE], first, stop),
        flat(infos[_CRASHED], first, stop),
        flat(infos[_COLLIDED], first, stop),
    )
    for k in range(len(flying)):
        active[k], crashed[k], collided[k] = flying[k], status[k] == CRASHED, nearest[k] < limit
    metres, share, correction = (
        flat(infos[_PATH_ERROR], first, stop),
        flat(infos[_RATE], first, stop),
        flat(infos[_CORRECTION], first, stop),
    )
    for k in range(len(flying)):
        off_path, pace = path_error[k], rate[k]
        metres[k], share[k], correction[k] = off_path if flying[k] else 0.0, pace if flying[k] else 0.0, 0.0
    success = flat(infos[_SUCCESS], first, stop)  # until the tally knows better, at the last step
    for k in range(len(success)):
        success[k] = 0.0
    degrees, in_air = flat(infos[_GAP_ERROR], first, stop), flat(truth.in_air, first, stop)
    for world in range(len(in_air)):
        even_gap = math.tau / max(in_air[world], 1)
        for k in range(world * drones, (world + 1) * drones):
            gap_error = max(abs(above[k] - even_gap), abs(below[k] - even_gap))
            degrees[k] = math.degrees(gap_error) if flying[k] else 0.0
