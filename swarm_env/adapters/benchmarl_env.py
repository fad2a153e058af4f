"""What BenchMARL's experiment needs of an environment, beyond TorchRL's interface."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from tensordict import TensorDictBase
from torchrl.data import Unbounded
from torchrl.envs import RewardSum

from swarm_env.adapters.standing_in import with_stand_ins
from swarm_env.adapters.torchrl import GROUP, EncircleTorchEnv
from swarm_env.adapters.training_seeds import iteration_seeds
from swarm_env.envs.arguments import ScenarioLike
from swarm_env.envs.sources import Source
from swarm_env.task.core import Outcome

TAKES_PART = (GROUP, "info", "takes_part")
"""1 for a drone that starts or that joins before the end. BenchMARL keeps infos out of its buffers."""


@dataclass(frozen=True, eq=False)
class OneOf:
    """More scenarios than there are worlds, as a function that picks one at each reset."""

    sources: Sequence[Source]

    def __call__(self, seed: int) -> ScenarioLike:
        source = self.sources[seed % len(self.sources)]
        return source(seed) if callable(source) else source


class ExperimentEnv(EncircleTorchEnv):
    evaluates = False
    """If so, it always begins at seed 0, and its rewards, which are only logged, have stand-ins."""

    def __init__(self, *, seed: int | None, longest: int | None = None, **arguments: Any) -> None:
        super().__init__(seed=None if seed is None else iteration_seeds(seed, 0)[0], **arguments)
        self.experiment_seed, self.max_cycles = seed, longest or self.max_cycles
        observed = self.full_observation_spec.clone()
        observed[TAKES_PART] = Unbounded((*self._worlds.shape, 1))
        self.observation_spec = observed

    def _set_seed(self, seed: int | None) -> None:
        # With `evaluation_static`, BenchMARL gives the training's seed before each evaluation.
        super()._set_seed(0 if self.evaluates else seed)

    def _tensors(self, outcome: Outcome, **more: Any) -> TensorDictBase:
        taking_part = self._worlds.taking_part
        if self.evaluates and more:
            more["reward"] = with_stand_ins(outcome.earned, taking_part)[..., None]
        flags = torch.as_tensor(taking_part[..., None], dtype=torch.float32)
        return super()._tensors(outcome, **more).set(TAKES_PART, flags)


class Episodes(RewardSum):  # type: ignore[misc]
    """Sums the returns that are logged, and counts resets, since a checkpoint holds no environment."""

    resets = 0

    def _reset(self, tensordict: TensorDictBase, tensordict_reset: TensorDictBase) -> TensorDictBase:
        self.resets += 1
        self._shown = super()._reset(tensordict, tensordict_reset)
        return tensordict_reset

    def _step(self, tensordict: TensorDictBase, next_tensordict: TensorDictBase) -> TensorDictBase:
        after: TensorDictBase = super()._step(tensordict, next_tensordict)
        key = (GROUP, "episode_reward")
        returns, taking_part = (after[each][..., 0].detach().cpu().numpy() for each in (key, TAKES_PART))
        logged = with_stand_ins(returns, taking_part > 0.5)[..., None]
        return after.set(key, torch.as_tensor(logged, device=after[key].device))

    def _save_to_state_dict(self, destination: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        destination[f"{prefix}resets"] = torch.tensor(self.resets)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *_: Any) -> None:
        """Go on with new episodes. The checkpoint of an earlier release has no count."""
        self.resets = int(state_dict.get(f"{prefix}resets", 0)) + 1
        env = self.parent.base_env
        if env.experiment_seed is not None:
            env.set_seed(iteration_seeds(env.experiment_seed, self.resets)[0])
            # The collector has reset already, and will act on what it was given then.
            self._shown.update(env.reset())
