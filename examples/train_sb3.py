"""Parameter-shared PPO with Stable-Baselines3: every drone of every world is one of its environments.

python examples/train_sb3.py
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from swarm_env import BatchEnv


class DroneVecEnv(VecEnv):
    render_mode = None

    def __init__(self, batch: BatchEnv) -> None:
        self.batch = batch
        drones = batch.num_worlds * batch.num_drones
        super().__init__(drones, batch.single_observation_space, batch.single_action_space)

    def reset(self) -> np.ndarray:
        observations, _ = self.batch.reset(seed=self._seeds[0])
        self._reset_seeds()
        return observations.reshape(self.num_envs, -1)

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions.reshape(self.batch.num_worlds, -1, 3)

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, _, truncations, infos = self.batch.step(self.actions)
        last = infos["final_observation"].reshape(self.num_envs, -1)
        # Without these two keys the time limit is taken for a true end, and is not bootstrapped.
        ends = [
            {"terminal_observation": row, "TimeLimit.truncated": True} if ended else {}
            for row, ended in zip(last, truncations.flat, strict=True)
        ]
        return observations.reshape(self.num_envs, -1), rewards.ravel(), truncations.ravel(), ends

    def close(self) -> None:
        self.batch.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def set_attr(self, *arguments: Any) -> None:
        raise NotImplementedError

    def env_method(self, *arguments: Any) -> list[Any]:
        raise NotImplementedError


def make_env(worlds: int, steps: int) -> VecMonitor:
    return VecMonitor(
        DroneVecEnv(BatchEnv("paper-flight", num_worlds=worlds, normalized=True, max_cycles=steps))
    )


def mean_return(model: PPO, steps: int) -> float:
    env = make_env(20, steps)
    env.seed(0)
    return float(np.mean(evaluate_policy(model, env, env.num_envs, return_episode_rewards=True)[0]))


def main(episodes: int = 20, worlds: int = 32, steps: int = 100) -> tuple[PPO, float, float]:
    torch.set_num_threads(1)
    env = make_env(worlds, steps)
    model = PPO(
        "MlpPolicy",
        env,
        n_steps=steps,
        batch_size=env.num_envs * steps // 10,
        n_epochs=4,
        learning_rate=3e-3,
        gamma=0.95,
        gae_lambda=0.8,
        policy_kwargs={"log_std_init": -1.0, "activation_fn": torch.nn.ReLU},
        seed=1_000_000,  # world k takes this seed + k, well away from those of `mean_return`
        device="cpu",
    )
    before = mean_return(model, steps)
    model.learn(episodes * steps * env.num_envs)
    after = mean_return(model, steps)
    print(f"return in {steps} steps: {before:.1f} before training, {after:.1f} after")
    return model, before, after


if __name__ == "__main__":
    _, before, after = main()
    assert after > before
