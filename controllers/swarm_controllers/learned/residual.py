"""Learning a correction to another policy."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarm_env import LearnerView, Policy, PolicyContext, columns
from swarm_env.support.arrays import Floats, Floats32


class ResidualView(LearnerView):
    """The learner's features. An action shifts the setpoint of `base`, by up to 0.2 m on each axis."""

    def __init__(self, context: PolicyContext, base: Policy) -> None:
        super().__init__(context)
        self.base, self.needs_radio = base, getattr(base, "needs_radio", False)

    def start(self, rows: int) -> None:
        super().start(rows)
        self.base.reset()

    def features(self, observations: Floats32) -> Floats32:
        self._observations = observations
        return super().features(observations)

    def setpoints(self, actions: NDArray[Any]) -> Floats:
        sent = self.base.act(self._observations).astype(np.float64)
        sent[:, columns.SETPOINT] += self.corrections(actions)
        return sent
