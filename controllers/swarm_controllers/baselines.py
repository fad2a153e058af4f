"""Policies that any real one must beat."""

import numpy as np

from swarm_env import Policy, PolicyContext
from swarm_env.columns import ACTIVE, POSITION
from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.streams import derive, uniform
from swarm_env.support.arrays import Floats, Floats32, Keys
from swarm_env.support.checks import whole_number


class HoverPolicy(Policy):
    """Stay where the drone first found itself."""

    def start(self, rows: int) -> None:
        self._held = np.zeros((rows, 3), dtype=np.float32)
        self._holding = np.zeros(rows, dtype=np.bool_)

    def compute(self, observations: Floats32) -> Floats32:
        self._held[~self._holding] = observations[~self._holding, POSITION]
        self._holding = observations[:, ACTIVE] > 0.5
        return self._held


class RandomPolicy(Policy):
    """A new setpoint at every step, uniform in the arena.

    Args:
        seed: Fixes the draws.
    """

    def __init__(self, context: PolicyContext, seed: int = 0) -> None:
        super().__init__(context)
        self.seed = whole_number("seed", seed, 0, 2**62)

    def start(self, rows: int) -> None:
        self._streams = np.zeros(rows, dtype=np.uint64)

    def compute(self, observations: Floats32) -> Floats:
        # A row's stream is stirred by its own position, so it is the same in any batch and unlike the others.
        for bits in observations[:, POSITION].view(np.uint32).T:
            self._streams = derive(self._streams ^ bits, self.seed)
        shares = np.empty((len(observations), 3))
        _draw(self._streams, shares)
        arena = self.context.arena
        return np.asarray(arena.low + shares * np.subtract(arena.high, arena.low))


@kernel
def _draw(streams: Keys, shares: Floats) -> None:
    for row in range(len(streams)):
        for axis in range(3):
            shares[row, axis] = uniform(streams, row)
