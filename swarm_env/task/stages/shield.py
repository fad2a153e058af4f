"""The shield, between the setpoints and a simulator."""

from swarm_env.task.shielding import Shielding
from swarm_env.task.stages.base import BatchStage, Plan
from swarm_env.task.state import State


class Shield(BatchStage[Shielding]):
    @classmethod
    def needed(cls, plan: Plan) -> bool:
        return bool(plan.scenario.safety.shield) and not plan.own_shield

    def begin(self, state: State) -> Shielding:
        shielding = Shielding(self.plan.scenario, state.backend, self.plan.vehicle)
        state.corrections = shielding.corrections()
        return shielding

    def run(self, state: State, memory: Shielding) -> None:
        curve, time = self.plan.scenario.curve, state.steps * self.plan.scenario.dt
        # It knows no more than the drones' own observations, but it works in the world's frame.
        measured = state.measured if curve.travel is None else state.measured + curve.displacement(time)
        state.sent = memory.filter(state.setpoints, measured, time)
        state.corrections = memory.corrections()
