"""Many worlds as a Stable-Baselines3 `VecEnv`, in which every drone is one environment."""

from collections.abc import Generator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarm_env.adapters.standing_in import with_stand_ins
from swarm_env.backends.registry import DEFAULT_BACKEND, BackendLike
from swarm_env.envs.arguments import DEFAULT_SCENARIO
from swarm_env.envs.batch import BatchEnv
from swarm_env.envs.info_dicts import info_dicts
from swarm_env.envs.many_worlds import ManyWorlds
from swarm_env.envs.sources import ScenariosLike
from swarm_env.errors import ActionError, InputError
from swarm_env.support.arrays import Bools, Floats32
from swarm_env.support.extras import require
from swarm_env.task.step import RewardLike
from swarm_env.task.view import ViewLike

try:
    import torch
    from stable_baselines3.common.buffers import RolloutBuffer
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
    from stable_baselines3.common.type_aliases import RolloutBufferSamples
    from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn
except ModuleNotFoundError:
    require("stable_baselines3", "train")  # says how to install it
    raise

__all__ = ["DroneVecEnv", "SkipInactive"]


class DroneVecEnv(ManyWorlds, VecEnv):
    """One policy, shared by all drones, learns on this. It takes the arguments of `swarm_env.BatchEnv`.

    Row i of every array is drone `drones[i]` of world `worlds[i]`. A row's episode is its world's, so a
    monitor's returns are those of `swarm-bench compare`. It ends at the time limit only, with the
    `TimeLimit.truncated` and `terminal_observation` that make Stable-Baselines3 bootstrap. After `seed(s)`,
    the next `reset` gives world k the seed s + k.

    A monitor averages over all rows. So a row whose drone takes no part, being padding or due to join after
    the end, is given the mean reward of those that do. The last info of each world's first row has
    `is_success`, from which Stable-Baselines3 logs `success_rate`; in the other rows that is None.

    It does what SuperSuit's `pettingzoo_env_to_vec_env_v1` and `concat_vec_envs_v1` do, without these faults,
    each of which was seen with SuperSuit 3.11:

    - `PPO(seed=0)` raises `AttributeError`, and a seed given before the environment is copied is lost. There,
      seed NumPy and torch yourself, and call `vec.venv.reset(seed=0)` once.
    - `TimeLimit.truncated` is never set, so values are learned too low. There, add it in a wrapper.
    - `black_death_v3` hides the time limit, and the next step raises `EpisodeError`. Leave it out: inactive
      drones stay in `agents`.
    - The infos of an episode's last step are overwritten with those of the next start.

    Attributes:
        batch: The `BatchEnv` behind it.
        worlds: (num_envs,) Each row's world.
        drones: (num_envs,) Each row's drone. Drones that only pad a small swarm have no row, unless a
            function draws the scenarios: then each world has `max_drones` rows.
        acted: (num_envs,) Whether the row's last action counted: its drone was active when it took it.
        infos: The last step's infos as `BatchEnv` gave them, but by row.

    Examples:
        >>> env = DroneVecEnv("churn", num_worlds=32, normalized=True)
        >>> PPO("MlpPolicy", env, n_steps=100).learn(100_000, SkipInactive())
    """

    render_mode = None
    _FORM, _WRAPPED, _SAVED = (
        "DroneVecEnv",
        "batch",
        ("acted", "infos", "reset_infos", "_seeds", "_options", "_taking_part"),
    )

    def __init__(
        self,
        scenario: ScenariosLike = DEFAULT_SCENARIO,
        backend: BackendLike = DEFAULT_BACKEND,
        num_worlds: int | None = None,
        normalized: bool = False,
        max_cycles: int | None = None,
        backend_options: Mapping[str, Any] | None = None,
        view: ViewLike | None = None,
        reward: RewardLike | None = None,
        max_drones: int | None = None,
    ) -> None:
        self.batch = batch = BatchEnv(
            scenario,
            backend,
            num_worlds,
            normalized,
            max_cycles,
            backend_options,
            view,
            reward,
            max_drones=max_drones,
        )
        self._worlds = batch._worlds
        self.worlds, self.drones = np.nonzero(batch.in_roster | self._worlds.drawn)
        self._rows = self.worlds * batch.num_drones + self.drones
        self.acted: Bools = np.zeros(len(self._rows), dtype=np.bool_)
        self.infos: dict[str, Floats32] = {}
        self._note_who_takes_part()
        super().__init__(len(self._rows), batch.single_observation_space, batch.single_action_space)

    def by_row(self, array: NDArray[Any]) -> NDArray[Any]:
        """An `array` shaped (worlds, drones, ...) as a new one shaped (num_envs, ...)."""
        return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:]).take(self._rows, axis=0)

    def raw_observations(self) -> NDArray[Any]:
        """(num_envs, 7 or more) What the view made the latest observations from."""
        return self.by_row(super().raw_observations())

    def reset(self) -> Floats32:
        """Start an episode in every world, with any `seed` and `set_options` given since the last call."""
        observations, infos = self.batch.reset(self._seeds[0], self._options[0])
        self._reset_seeds()
        self._reset_options()
        self.acted = np.zeros_like(self.acted)
        self.infos = {key: self.by_row(values) for key, values in infos.items()}
        self.reset_infos = self._info_dicts(self.infos, self.acted)
        self._note_who_takes_part()
        return self.by_row(observations)

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """The options of the next `reset`, as `BatchEnv.reset` takes them: one dict for all rows."""
        if not isinstance(options, Mapping | None):
            raise InputError("the rows share their worlds, so set_options takes one dict, not a list")
        super().set_options(options)

    def step_async(self, actions: NDArray[Any]) -> None:
        """Take actions shaped (num_envs, *action_space.shape)."""
        actions, shape = self._worlds.actions.filled(np.asarray(actions)), self.action_space.shape or ()
        if actions.shape != (self.num_envs, *shape):
            raise ActionError(f"actions must be shaped {(self.num_envs, *shape)}, not {actions.shape}")
        self._actions = np.zeros((self.batch.num_worlds, self.batch.num_drones, *shape), actions.dtype)
        self._actions.reshape(-1, *shape)[self._rows] = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Observations, rewards, dones and infos. An info has `BatchEnv`'s keys, and `acted`."""
        taking_part = self._taking_part
        observations, rewards, dones = self.advance()
        if taking_part is not None:
            by_world = np.zeros(taking_part.shape, rewards.dtype)
            by_world.flat[self._rows] = rewards
            rewards = self.by_row(with_stand_ins(by_world, taking_part))
        infos = self._info_dicts(self.infos, self.acted)
        for row in np.flatnonzero(dones):
            # Stable-Baselines3 skips None, so each world counts once, whatever its swarm's size.
            infos[row]["is_success"] = infos[row]["success"] > 0.5 if self.drones[row] == 0 else None
            infos[row]["terminal_observation"] = self.infos["final_observation"][row]
            infos[row]["TimeLimit.truncated"] = True
        return observations, rewards, dones, infos

    def advance(self) -> tuple[Floats32, Floats32, Bools]:
        """`step_wait` for a wrapper that reads the arrays in `infos`. It makes no dicts, and no stand-ins."""
        acted = self.by_row(self.batch.active)
        observations, rewards, _, truncations, infos = self.batch.step(self._actions)
        self.acted, self.infos = acted, {key: self.by_row(values) for key, values in infos.items()}
        dones = self.by_row(truncations)
        if self.batch.autoreset and dones.any():
            first = {key: self.by_row(values)[dones] for key, values in self.batch._first_infos.items()}
            rows = np.flatnonzero(dones).tolist()
            for row, info in zip(rows, self._info_dicts(first, ~dones[dones]), strict=True):
                self.reset_infos[row] = info
            self._note_who_takes_part()
        return self.by_row(observations), self.by_row(rewards), dones

    def close(self) -> None:
        self.batch.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """This object's attribute, once for each row."""
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise NotImplementedError("the rows share one BatchEnv: set the attribute on `.batch`")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise NotImplementedError("the rows share one BatchEnv: call the method on `.batch`")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _note_who_takes_part(self) -> None:
        taking_part = self._worlds.taking_part
        self._taking_part = None if self.by_row(taking_part).all() else taking_part

    def _info_dicts(self, infos: dict[str, Floats32], acted: Bools) -> list[dict[str, Any]]:
        keys = self._worlds.info_keys
        return info_dicts((*keys, "acted"), [*(infos[key].tolist() for key in keys), acted.tolist()])


class SkipInactive(BaseCallback):
    """A callback for PPO or A2C on a `DroneVecEnv`. Steps in which a drone was inactive are not learned from.

    Such a drone's action is ignored, so its samples would only add noise to the gradient.
    """

    def _init_callback(self) -> None:
        model = self.model
        plain = (RolloutBuffer, _ActiveRollouts)
        if not isinstance(model, OnPolicyAlgorithm) or type(model.rollout_buffer) not in plain:
            raise InputError("SkipInactive is for PPO and A2C, with their own rollout buffer")
        env = self.training_env.unwrapped
        if not isinstance(env, DroneVecEnv):
            raise InputError(f"SkipInactive is for a DroneVecEnv, not a {type(env).__name__}")
        spaces = model.observation_space, model.action_space
        self._env = env
        self._buffer = model.rollout_buffer = _ActiveRollouts(
            model.n_steps, *spaces, model.device, model.gae_lambda, model.gamma, model.n_envs
        )

    def _on_step(self) -> bool:
        self._buffer.acted[self._buffer.pos] = self._env.acted
        return True


class _ActiveRollouts(RolloutBuffer):
    def reset(self) -> None:
        super().reset()
        self.acted = np.ones((self.buffer_size, self.n_envs), dtype=np.bool_)

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        stored = (self.observations, self.actions, self.values, self.log_probs, self.advantages, self.returns)
        columns = [torch.from_numpy(array).flatten(0, 1).to(self.device, torch.float32) for array in stored]
        acted = np.flatnonzero(self.acted)
        # PPO needs a batch with a spread, even from a rollout in which nobody flew.
        acted = acted if len(acted) > 1 else np.arange(self.acted.size)
        # Equal shares, because a short last batch would take a full step on a noisy gradient.
        shares = max(1, len(acted) // (batch_size or len(acted)))
        order = torch.from_numpy(np.random.permutation(acted)).to(self.device)  # noqa: NPY002 - SB3 seeds it
        for indices in order.tensor_split(shares):
            yield RolloutBufferSamples(*(column.index_select(0, indices) for column in columns))
