"""The task for BenchMARL."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from swarm_env.envs.sources import ScenariosLike, load_sources, name_of
from swarm_env.errors import InputError, MissingExtraError
from swarm_env.support.names import unknown_name

try:
    from benchmarl.environments import TaskClass
except ModuleNotFoundError as error:
    raise MissingExtraError(f"{error.name} is not installed. Run: pip install benchmarl") from error

from tensordict import TensorDictBase
from torchrl.data import Categorical, Composite
from torchrl.data.utils import CloudpickleWrapper
from torchrl.envs import EnvBase, Transform

from swarm_env.adapters.benchmarl_env import TAKES_PART, Episodes, ExperimentEnv, OneOf
from swarm_env.adapters.torchrl import GROUP, EncircleTorchEnv

__all__ = ["EncircleTask"]

_SET_BY_EXPERIMENT = {"num_worlds", "seed", "device"}


class EncircleTask(TaskClass):  # type: ignore[misc]
    """Give it to `benchmarl.experiment.Experiment` as the task. All drones form one group, `"drone"`.

    Training episodes have seeds from 2⁶¹ up, unrelated between experiment seeds. A resumed run takes new
    ones, but not with `collect_with_grad`, whose checkpoints hold nothing of the environment. The first
    evaluation flies seeds 0, 1, ..., as `swarm-bench compare` does, and with `evaluation_static` all do.

    Logged means are over the drones that take part: in the returns, and in an evaluation's rewards, each of
    the others is given that mean. `collection/drone/info/success` is the share of successes among the
    episodes that ended.

    Args:
        scenario: One scenario, a function of a seed with `max_drones`, or a list. Where the list is longer
            than the number of worlds, each episode takes the entry that its seed picks.
        name: What BenchMARL's logs call the task. By default, the scenarios' names.
        **arguments: Those of `EncircleTorchEnv`, but for `num_worlds`, `seed` and `device`, which the
            experiment sets. Without a `view`, `normalized` is True. With `return_state=True`, a central
            critic reads the true state in place of all drones' observations.

    Examples:
        >>> task = EncircleTask(["paper-flight", "paper-join"], backend="quadrotor", max_cycles=100)
    """

    def __init__(
        self,
        scenario: ScenariosLike = "paper-flight",
        *,
        name: str | None = None,
        **arguments: Any,
    ) -> None:
        known = inspect.signature(EncircleTorchEnv.__init__).parameters.keys() - {"self", *_SET_BY_EXPERIMENT}
        for key in arguments.keys() - known:
            if key in _SET_BY_EXPERIMENT:
                raise InputError(f"{key} is not the task's to set: BenchMARL's experiment does that")
            raise InputError(unknown_name("argument", key, known))
        sources = load_sources(scenario)
        names = dict.fromkeys(map(name_of, sources))
        # BenchMARL pickles its task, which a lambda would not survive.
        wrapped = {id(each): CloudpickleWrapper(each) for each in sources if callable(each)}
        sources = [wrapped.get(id(each), each) for each in sources]
        config = {
            "scenario": sources[0] if callable(scenario) else sources,
            "normalized": arguments.get("view") is None,
            **arguments,
        }
        # It becomes part of a folder's name, which may not be long.
        super().__init__(name or "+".join(names)[:80], config)
        env = EncircleTorchEnv(**config)
        actions = env.full_action_spec[GROUP, "action"]
        self._continuous, self._discrete = actions.dtype.is_floating_point, type(actions) is Categorical
        env.close(raise_if_closed=False)

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], EnvBase]:
        arguments = {**self.config, "num_worlds": num_envs, "seed": seed, "device": device}
        sources = load_sources(self.config["scenario"])
        if num_envs < len(sources):
            whole = EncircleTorchEnv(**self.config)
            sizes = {"max_drones": len(whole.group_map[GROUP]), "longest": whole.max_cycles}
            arguments |= {"scenario": OneOf(sources), **sizes}
            whole.close(raise_if_closed=False)
        return functools.partial(ExperimentEnv, **arguments)

    def get_env_transforms(self, env: EnvBase) -> list[Transform]:
        # BenchMARL makes its two environments alike. It shows only the one for evaluation here.
        env.evaluates = True
        env.set_seed(0)
        return []

    def get_reward_sum_transform(self, env: EnvBase) -> Transform:
        return Episodes(reset_keys=["_reset"])

    @staticmethod
    def log_info(batch: TensorDictBase) -> dict[str, float]:
        """In place of BenchMARL's own means, which take in padding and, for success, every step."""
        after = batch["next"]
        taking_part, infos = after[TAKES_PART] > 0.5, after[GROUP, "info"].exclude(TAKES_PART[-1])
        means = {key: values[taking_part].mean() for key, values in infos.items()}
        means["success"] = infos["success"][..., 0, :][after["done"]].mean()
        rewards = after[GROUP, "reward"][taking_part]
        return {f"collection/{GROUP}/info/{key}": mean.item() for key, mean in means.items()} | {
            f"collection/reward/reward_{kind}": getattr(rewards, kind)().item()
            for kind in ("min", "mean", "max")
        }

    def supports_continuous_actions(self) -> bool:
        return bool(self._continuous)

    def supports_discrete_actions(self) -> bool:
        return self._discrete

    def max_steps(self, env: EnvBase) -> int:
        return int(env.max_cycles)

    def has_render(self, env: EnvBase) -> bool:
        return False

    def group_map(self, env: EnvBase) -> dict[str, list[str]]:
        return dict(env.group_map)

    def observation_spec(self, env: EnvBase) -> Composite:
        return _of_group(env, "observation")

    def info_spec(self, env: EnvBase) -> Composite:
        return _of_group(env, "info")

    def state_spec(self, env: EnvBase) -> Composite | None:
        observed = env.full_observation_spec_unbatched
        return Composite(state=observed["state"].clone()) if self.config.get("return_state") else None

    def action_spec(self, env: EnvBase) -> Composite:
        return env.full_action_spec_unbatched

    def action_mask_spec(self, env: EnvBase) -> None:
        return None

    @staticmethod
    def env_name() -> str:
        return "swarm_env"


def _of_group(env: EnvBase, key: str) -> Composite:
    group = env.full_observation_spec_unbatched[GROUP]
    return Composite({GROUP: Composite({key: group[key].clone()}, shape=group.shape)})
