"""The backend's part of a step, and the drones that join or leave at its end."""

from collections import defaultdict

from swarm_env.scenarios.roster import Change
from swarm_env.task.stages.base import BatchStage, Plan
from swarm_env.task.stages.shield import Shield
from swarm_env.task.state import State


class Fly(BatchStage[None]):
    def run(self, state: State, memory: None) -> None:
        state.backend.step(state.sent)
        state.steps += 1
        state.running = state.steps < state.limit


class Events(BatchStage[None]):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._changes: dict[int, list[Change]] = defaultdict(list)
        for change in plan.scenario.changes:
            self._changes[change.step].append(change)

    @classmethod
    def needed(cls, plan: Plan) -> bool:
        return bool(plan.scenario.events)

    def run(self, state: State, memory: None) -> None:
        # The shield holds a drone back until the air is free for it.
        shielding = state.memory.get(Shield)
        for change in self._changes.get(state.steps, ()):
            if change.joins:
                (shielding or state.backend).join(change.drone)
            else:
                state.backend.leave(change.drone)
        if shielding is not None:
            shielding.admit()
