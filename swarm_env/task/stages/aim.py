"""From actions to setpoints inside the arena."""

from swarm_env.kernels.compiling import SameTypes, kernel
from swarm_env.kernels.maths import clip
from swarm_env.kernels.simd import flat
from swarm_env.support.arrays import Bools, Floats, Vector
from swarm_env.task.actions import for_kernels
from swarm_env.task.layout import SETPOINT, SETPOINT_SIZE
from swarm_env.task.stages.base import BatchStage, Plan
from swarm_env.task.state import State


class Aim(BatchStage[None]):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._clip, self._columns = SameTypes(_clip), plan.layout.action[SETPOINT]

    def begin(self, state: State) -> None:
        state.sent = state.setpoints = for_kernels(state.backend.position).copy()

    def run(self, state: State, memory: None) -> None:
        wanted, arena = state.actions, state.backend.setup.arena
        if wanted.shape[2] != SETPOINT_SIZE:
            wanted = for_kernels(wanted[..., self._columns])
        if state.lead is not None:
            wanted = wanted + state.lead
        position = for_kernels(state.backend.position)
        self._clip.run(wanted, state.truth.flying, position, arena.low, arena.high, state.setpoints)


@kernel
def _clip(
    wanted: Floats, active: Bools, position: Floats, low: Vector, high: Vector, setpoints: Floats
) -> None:
    """An inactive drone's setpoint is its own position."""
    worlds = len(active)
    asked, acting = flat(wanted, 0, worlds, 3), flat(active, 0, worlds)
    own, sent = flat(position, 0, worlds, 3), flat(setpoints, 0, worlds, 3)
    for k in range(len(acting)):
        x, y, z = asked[k, 0], asked[k, 1], asked[k, 2]
        if not acting[k]:
            x, y, z = own[k, 0], own[k, 1], own[k, 2]
        sent[k, 0] = clip(x, low[0], high[0])
        sent[k, 1] = clip(y, low[1], high[1])
        sent[k, 2] = clip(z, low[2], high[2])
