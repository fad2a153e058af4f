"""What our trainer adds to the shipped adapter: a penalty, each drone's end, and a critic's input."""

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn, VecEnvWrapper

from swarm_benchmarks.training.surroundings import PER_OTHER, survey_others
from swarm_env.adapters.sb3 import DroneVecEnv
from swarm_env.support.arrays import Floats, Floats32
from swarm_env.task.stages.reward import CLEAR_RADII

# Values of about 1 suit a freshly made network.
_REWARD_SCALE = 0.05
# A crash ends the penalty for a collision, so it is charged as this much more of one.
_CRASH_SECONDS = 1.0


class ShapedVecEnv(VecEnvWrapper):
    """A row holds a drone's features, then its view of the `others` nearest drones, for a central critic.

    A row is done when its drone becomes inactive, and at the time limit. Only a crash is a true end: after
    each step, `cut_short` holds the indices of the other rows that are done, and their last active rows.
    The batch must not restart by itself.
    """

    def __init__(self, drones: DroneVecEnv, scenarios: int, others: int, collision_penalty: float) -> None:
        self.drones, self.batch = drones, drones.batch
        self._sources, self._others, self._penalty = scenarios, others, collision_penalty
        self.features = self.batch.single_observation_space.shape[0]
        """The columns that the actor may read."""
        super().__init__(drones, Box(-np.inf, np.inf, (self.features + others * PER_OTHER,)))
        self._no_infos: list[dict[str, object]] = [{} for _ in range(self.num_envs)]

    def reset(self) -> Floats32:
        self._standard_sum = self._own_sum = 0.0
        self._steps = 0
        self._collided = np.zeros(self.batch.num_worlds, dtype=np.bool_)
        features, scenarios = self.drones.reset(), self.batch.scenarios
        self._flown = scenarios[: self._sources]
        by_row = [scenarios[world] for world in self.drones.worlds]
        self._crash_steps = np.array([_CRASH_SECONDS / scenario.dt for scenario in by_row])
        self._radii = np.array([max(scenario.safety_radius, 1e-9) for scenario in by_row])
        self._rows = self._describe(features, self.batch.state())[0]
        return self._rows

    def step_wait(self) -> VecEnvStepReturn:
        features, rewards, ended = self.drones.advance()
        batch, infos, acted = self.batch, self.drones.infos, self.drones.acted
        self._standard_sum += float(batch.standard_rewards.sum(dtype=np.float64))
        self._own_sum += float(rewards.sum(dtype=np.float64, where=acted))
        self._collided[self.drones.worlds[infos["collided"] > 0.5]] = True
        finished = bool(ended.any())  # all worlds have one time limit here
        self._steps += 1
        rows, nearest = self._describe(features, batch.state())
        before, active, crashed = self._rows, infos["active"] > 0.5, infos["crashed"] > 0.5
        danger = self._crowding(nearest) + (acted & crashed) * self._crash_steps
        shaped = _REWARD_SCALE * (rewards - self._penalty * danger)
        dones = ~active | finished
        cut = np.flatnonzero(dones & acted & ~crashed)
        self.cut_short = cut, np.where(active[cut, None], rows[cut], before[cut])
        self._rows = rows
        return self._rows, shaped.astype(np.float32), dones, self._no_infos

    def tally(self) -> dict[str, float]:
        """Since `reset`: a drone's mean returns before the penalty, and the share of worlds that collide."""
        drones = int(self.batch.participants.sum())
        return {
            "episode_return": self._standard_sum / drones,
            "own_return": self._own_sum / drones,
            "collision_share": float(self._collided.mean()),
        }

    def _describe(self, features: Floats32, state: Floats32) -> tuple[Floats32, Floats]:
        shape, count = (self.batch.num_worlds, self.batch.num_drones), len(self._flown)
        views, nearest = np.empty((*shape, self._others * PER_OTHER), dtype=np.float32), np.empty(shape)
        for index, scenario in enumerate(self._flown):
            own = np.ascontiguousarray(state[index::count])
            seen, distances = survey_others(own, scenario.curve, self._others, self._steps * scenario.dt)
            views[index::count] = seen.reshape(len(own), *views.shape[1:])
            nearest[index::count] = distances.reshape(len(own), -1)
        rows = np.concatenate([features, self.drones.by_row(views)], axis=1, dtype=np.float32)
        return rows, self.drones.by_row(nearest)

    def _crowding(self, nearest: Floats) -> Floats:
        """0 where the reward's separation factor is 1, rising to 1 at a collision."""
        depth: Floats = (CLEAR_RADII - nearest / self._radii) / (CLEAR_RADII - 2.0)
        return depth.clip(0.0, 1.0)
