"""A view, at both ends of a step."""

from swarm_env.task.stages.base import BatchStage, Plan, Viewing
from swarm_env.task.state import State


class Features(BatchStage[Viewing]):
    """Raw observations to what the learner sees."""

    @classmethod
    def needed(cls, plan: Plan) -> bool:
        return plan.view is not None

    def begin(self, state: State) -> Viewing | None:
        return self.plan.view and self.plan.view.started(state.backend.status.size)

    def run(self, state: State, memory: Viewing) -> None:
        active = state.truth.flying
        # A view may write into what it is given.
        features = memory.features(state.raw.reshape(active.size, -1).copy(), active)
        state.observations = features.reshape(*active.shape, *features.shape[1:])


class Translate(BatchStage[None]):
    """The learner's actions to raw ones."""

    @classmethod
    def needed(cls, plan: Plan) -> bool:
        return Features.needed(plan)

    def run(self, state: State, memory: None) -> None:
        state.actions = state.memory[Features].setpoints(state.actions, state.truth.flying)
