"""A `BatchEnv` as Stable-Baselines3 wants it: every drone of every world is one environment."""

from typing import Any

import numpy as np
from gymnasium import Wrapper
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from swarm_benchmarks.training.surroundings import PER_OTHER, survey_others
from swarm_controllers.learned.steering import Steering
from swarm_env import BatchEnv, Policy, PolicyContext
from swarm_env.support.arrays import Floats, Floats32
from swarm_env.task.actions import ACTION_SIZE
from swarm_env.task.learner import FEATURE_SIZE
from swarm_env.task.reward import CLEAR_RADII
from swarm_env.task.sensing import OBSERVATION_SIZE

ACTIVE_FEATURE = FEATURE_SIZE - 1
# Values of about 1 suit a freshly made network.
_REWARD_SCALE = 0.05
# A crash ends the penalty for a collision, so it is charged as this much more of one.
_CRASH_SECONDS = 1.0


class SwarmVecEnv(VecEnv):
    """A row holds a drone's features, then its view of the `others` nearest drones, for a central critic.

    A row is done when its drone becomes inactive, and at the time limit. Only a crash is a true end: after
    each step, `cut_short` holds the indices of the other rows that are done, and their last active rows.
    """

    render_mode = None

    def __init__(
        self,
        batch: BatchEnv,
        context: PolicyContext,
        base: Policy | None,
        others: int,
        collision_penalty: float,
    ) -> None:
        self.batch = batch
        self.first_seed = 0
        """The next `reset` gives world k the seed `first_seed + k`."""
        self._context, self._base, self._others, self._penalty = context, base, others, collision_penalty
        rows = Box(-2.0, 2.0, (FEATURE_SIZE + others * PER_OTHER,), dtype=np.float32)
        actions = Box(-1.0, 1.0, (ACTION_SIZE,), dtype=np.float32)
        super().__init__(batch.num_worlds * batch.num_drones, rows, actions)
        self._no_infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]

    def reset(self) -> Floats32:
        self._reward_sum = 0.0
        self._collided = np.zeros(self.batch.num_worlds, dtype=np.bool_)
        self._rows = self._begin(self.batch.reset(seed=self.first_seed)[0])
        return self._rows

    def step_async(self, actions: Floats32) -> None:
        self._setpoints = self._steering.setpoints(np.ascontiguousarray(actions, dtype=np.float64))

    def step_wait(self) -> VecEnvStepReturn:
        batch = self.batch
        first, rewards, _, truncations, infos = batch.step(self._setpoints.reshape(batch.num_worlds, -1, 3))
        self._reward_sum += float(rewards.sum(dtype=np.float64))
        self._collided |= infos["collided"].any(axis=1)
        finished = bool(truncations.any())
        state = batch.final_state if finished and batch.final_state is not None else batch.state()
        rows, nearest = self._describe(infos["final_observation"], state)
        before, active = self._rows, rows[:, ACTIVE_FEATURE] > 0.5
        acted, crashed = before[:, ACTIVE_FEATURE] > 0.5, infos["crashed"].ravel() > 0.5
        danger = self._crowding(nearest) + (acted & crashed) * (_CRASH_SECONDS / self._context.dt)
        shaped = _REWARD_SCALE * (rewards.ravel() - self._penalty * danger)
        dones = ~active | finished
        cut = np.flatnonzero(dones & acted & ~crashed)
        self.cut_short = cut, np.where(active[cut, None], rows[cut], before[cut])
        self._rows = self._begin(first) if finished else rows
        return self._rows, shaped.astype(np.float32), dones, self._no_infos

    def tally(self) -> tuple[float, float]:
        """Since `reset`: a drone's mean return, without the penalty, and the share of worlds that collide."""
        return self._reward_sum / self.num_envs, float(self._collided.mean())

    def _begin(self, observations: Floats32) -> Floats32:
        self._steering = Steering(self._context, self.num_envs, self._base)
        return self._describe(observations, self.batch.state())[0]

    def _describe(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats]:
        features = self._steering.features(observations.reshape(-1, OBSERVATION_SIZE))
        views, nearest = survey_others(state, self._context.curve, self._others)
        return np.concatenate([features, views], axis=1), nearest

    def _crowding(self, nearest: Floats) -> Floats:
        """0 where the reward's separation factor is 1, rising to 1 at a collision."""
        radius = max(self._context.safety_radius, 1e-9)
        return np.clip((CLEAR_RADII - nearest / radius) / (CLEAR_RADII - 2.0), 0.0, 1.0)

    def close(self) -> None:
        self.batch.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise NotImplementedError("the rows share one environment")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise NotImplementedError("the rows share one environment")

    def env_is_wrapped(
        self, wrapper_class: type[Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
