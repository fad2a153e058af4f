"""The Gymnasium environment, in which one learner commands the whole swarm."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

from swarm_env.backends.registry import DEFAULT_BACKEND, BackendLike
from swarm_env.envs import spaces
from swarm_env.envs.arguments import DEFAULT_SCENARIO, ScenarioLike
from swarm_env.envs.one_world import RENDER_MODES, WorldEnv
from swarm_env.support.arrays import Floats32
from swarm_env.task.actions import as_numbers
from swarm_env.task.core import Outcome
from swarm_env.task.step import RewardLike
from swarm_env.task.view import ViewLike


class EncircleEnv(WorldEnv, gymnasium.Env[Floats32, Floats32]):
    """`swarm_env/Encircle-v0`. It takes the arguments of `encircle_v0.parallel_env`.

    Observations are (drones, 7), actions (drones, 3) and each info (drones,).
    The reward is the mean over the drones that start or that join before the end. The last infos also have
    `is_success`, a bool, which Stable-Baselines3 logs.
    """

    metadata: dict[str, Any] = {"render_modes": list(RENDER_MODES)}  # noqa: RUF012 - Gymnasium declares it so
    """The render modes, as Gymnasium asks."""
    _FORM, _SAVED = "Gymnasium", ("_np_random", "_np_random_seed")

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        backend: BackendLike = DEFAULT_BACKEND,
        normalized: bool = False,
        max_cycles: int | None = None,
        render_mode: str | None = None,
        backend_options: Mapping[str, Any] | None = None,
        view: ViewLike | None = None,
        reward: RewardLike | None = None,
    ) -> None:
        super().__init__(
            scenario, backend, normalized, max_cycles, render_mode, backend_options, view, reward
        )
        drones = self.scenario.roster_size
        self.observation_space = spaces.stacked(self._task.observation_space, drones)
        """A drone's observation space, stacked: (drones, 7) without a view."""
        self.action_space = spaces.stacked(self._task.action_space, drones)
        """A drone's action space, stacked: (drones, 3) without a view."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode. `seed` and `options` are those of the parallel environment's `reset`."""
        outcome = self._reset_world(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        return outcome.observations[0], self._infos(outcome)

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """Fly for `dt` seconds. Without a view, `action` is (drones, 3): position setpoints in metres."""
        outcome = self._step_world([action] if (numbers := as_numbers(action)) is None else numbers[None])
        earners = self._task.participants
        reward = float(outcome.earned[0, :earners].sum(dtype=np.float64)) / earners
        infos, finished = self._infos(outcome), self._task.finished
        if finished:
            infos["is_success"] = bool(infos["success"][0])
        return outcome.observations[0], reward, False, finished, infos

    def _infos(self, outcome: Outcome) -> dict[str, Any]:
        return dict(zip(self._info_keys, outcome.infos[:, 0], strict=True))
