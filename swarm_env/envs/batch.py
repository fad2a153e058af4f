"""Many worlds at once, as arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.utils import EzPickle
from numpy.typing import ArrayLike

from swarm_env.backends.registry import DEFAULT_BACKEND, BackendLike
from swarm_env.envs import spaces
from swarm_env.envs.parallel import DEFAULT_SCENARIO, ScenarioLike
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Bools, Floats32
from swarm_env.task.core import Outcome, Task
from swarm_env.task.reward import INFO_KEYS


class BatchEnv(EzPickle):
    """Returns what the parallel environment does, as arrays shaped (worlds, drones, ...).

    All worlds reach the time limit in the same step, and restart in it. That step returns the first
    observations of the new episodes, with the rewards and infos of the old ones. The last observations are
    in `infos["final_observation"]`, which on other steps is the returned array, and the last state is in
    `final_state`. Reset a policy that has memory whenever the worlds restart.
    """

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        backend: BackendLike = DEFAULT_BACKEND,
        num_worlds: int = 1,
        normalized: bool = False,
        max_cycles: int | None = None,
        backend_options: Mapping[str, Any] | None = None,
    ) -> None:
        self.scenario = Scenario.load(scenario)
        EzPickle.__init__(self, self.scenario, backend, num_worlds, normalized, max_cycles, backend_options)
        self._task = Task(self.scenario, backend, num_worlds, normalized, backend_options)
        if max_cycles is not None:
            self._task.max_steps = max_cycles
        self.num_worlds, self.num_drones = self._task.shape
        self.single_observation_space = spaces.observation_space(self._task)
        self.single_action_space = spaces.action_space(self._task)
        self.final_state: Floats32 | None = None

    def reset(
        self, seed: int | Sequence[int] | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Floats32]]:
        """World k flies the episode that a single environment would with `seed + k`, or with `seed[k]`.

        `options={"positions": ...}`, shaped (drones, 3) or (worlds, drones, 3), sets this episode's start.
        """
        outcome = self._task.reset(seed, (options or {}).get("positions"))
        self.final_state = None
        return outcome.observations, _infos(outcome)

    def step(self, actions: ArrayLike) -> tuple[Floats32, Floats32, Bools, Bools, dict[str, Floats32]]:
        """Actions (worlds, drones, 3) in; observations, rewards, terminations, truncations and infos out."""
        outcome = self._task.step(actions)
        observations, finished = outcome.observations, self._task.finished
        if finished:
            self.final_state = self._task.state()
            observations = self._task.reset().observations
        terminations, truncations = np.zeros(self._task.shape, np.bool_), np.full(self._task.shape, finished)
        return observations, outcome.rewards, terminations, truncations, _infos(outcome)

    def state(self) -> Floats32:
        """(worlds, drones × 7) True x, y, z, vx, vy, vz and active."""
        return self._task.state()

    def close(self) -> None:
        self._task.close()


def _infos(outcome: Outcome) -> dict[str, Floats32]:
    return dict(zip(INFO_KEYS, outcome.infos, strict=True), final_observation=outcome.observations)
