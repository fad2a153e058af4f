"""Three parts that make Stable-Baselines3's PPO a multi-agent one. Its losses and updates are untouched."""

from collections.abc import Generator

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import MlpExtractor
from stable_baselines3.common.type_aliases import RolloutBufferSamples

from swarm_benchmarks.training.swarm_vec_env import ACTIVE_FEATURE, SwarmVecEnv
from swarm_env.task.learner import FEATURE_SIZE


class _LocalActor(MlpExtractor):
    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return super().forward_actor(features[:, :FEATURE_SIZE])


class SharedPolicy(ActorCriticPolicy):
    """The critic reads a whole row, and the actor only the drone's own features at its start."""

    def _build_mlp_extractor(self) -> None:
        layers = self.net_arch or []
        self.mlp_extractor = _LocalActor(self.features_dim, layers, self.activation_fn, self.device)
        self.mlp_extractor.policy_net[0] = torch.nn.Linear(FEATURE_SIZE, self.mlp_extractor.latent_dim_pi)

    def actor_layers(self) -> list[torch.nn.Linear]:
        modules = (*self.mlp_extractor.policy_net, self.action_net)
        return [module for module in modules if isinstance(module, torch.nn.Linear)]


class ActiveRollouts(RolloutBuffer):
    """Leaves out the steps of inactive drones, whose actions were ignored."""

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        stored = (self.observations, self.actions, self.values, self.log_probs, self.advantages, self.returns)
        columns = [torch.from_numpy(array).flatten(0, 1) for array in stored]
        active = np.flatnonzero(self.observations[..., ACTIVE_FEATURE] > 0.5)
        # Equal shares, because a short last batch would take a full step on a noisy gradient.
        shares = max(1, len(active) // (batch_size or len(active)))
        for indices in torch.from_numpy(np.random.permutation(active)).tensor_split(shares):  # noqa: NPY002
            yield RolloutBufferSamples(*(column.index_select(0, indices) for column in columns))


class Bootstrap(BaseCallback):
    """Adds the discounted value of the last state to the reward of a drone that time or an event stopped.

    Stable-Baselines3 does that for `TimeLimit.truncated`, but with one call of the network for each row.
    """

    def __init__(self, env: SwarmVecEnv, discount: float) -> None:
        super().__init__()
        self._env, self._discount = env, discount

    def _on_step(self) -> bool:
        cut_short, rows = self._env.cut_short
        if len(cut_short):
            assert isinstance(self.model.policy, SharedPolicy)
            with torch.no_grad():
                values = self.model.policy.predict_values(torch.from_numpy(rows))
            self.locals["rewards"][cut_short] += self._discount * values.numpy().ravel()
        return True
