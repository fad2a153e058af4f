"""What stands between a network and the drones. Training and flying share it, so they cannot differ."""

from swarm_env import Policy, PolicyContext
from swarm_env.support.arrays import Floats, Floats32
from swarm_env.task.learner import LearnerView


class Steering:
    """One episode of the learner's view for `rows` drones. With a `base`, actions correct its setpoints."""

    def __init__(self, context: PolicyContext, rows: int, base: Policy | None) -> None:
        self._view = LearnerView(context)
        self._view.start(rows)
        self._base = base
        if base is not None:
            base.reset()

    def features(self, observations: Floats32) -> Floats32:
        self._observations = observations
        return self._view.features(observations)

    def setpoints(self, actions: Floats) -> Floats:
        if self._base is None:
            return self._view.setpoints(actions)
        return self._base.act(self._observations) + self._view.corrections(actions)
