"""Two parts that make Stable-Baselines3's PPO a multi-agent one. Its losses and updates are untouched."""

from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import MlpExtractor

from swarm_benchmarks.training.shaping import ShapedVecEnv


class _LocalActor(MlpExtractor):
    own_features: int

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return super().forward_actor(features[:, : self.own_features])


class SharedPolicy(ActorCriticPolicy):
    """The critic reads a whole row, and the actor only the drone's `own_features` at its start."""

    def __init__(self, *arguments: Any, own_features: int, **keywords: Any) -> None:
        self._own_features = own_features
        super().__init__(*arguments, **keywords)

    def _build_mlp_extractor(self) -> None:
        layers = self.net_arch or []
        self.mlp_extractor = both = _LocalActor(self.features_dim, layers, self.activation_fn, self.device)
        both.own_features = self._own_features
        if len(both.policy_net):
            both.policy_net[0] = torch.nn.Linear(self._own_features, both.latent_dim_pi)
        else:
            both.latent_dim_pi = self._own_features

    def actor_layers(self) -> list[torch.nn.Linear]:
        modules = (*self.mlp_extractor.policy_net, self.action_net)
        return [module for module in modules if isinstance(module, torch.nn.Linear)]


class Bootstrap(BaseCallback):
    """Adds the discounted value of the last state to the reward of a drone that time or an event stopped.

    Stable-Baselines3 does that for `TimeLimit.truncated`, but with one call of the network for each row.
    """

    def __init__(self, env: ShapedVecEnv, discount: float) -> None:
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
