"""Parameter-shared PPO with Stable-Baselines3. It trains, exports the network, and compares it with ours.

pip install ".[train,onnx]" onnx
python examples/train_sb3.py
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

from swarm_env.adapters.sb3 import DroneVecEnv, SkipInactive


def make_env(worlds: int, steps: int) -> VecMonitor:
    """Every drone of every world is one of Stable-Baselines3's environments."""
    return VecMonitor(DroneVecEnv("paper-flight", num_worlds=worlds, normalized=True, max_cycles=steps))


def mean_return(model: PPO, steps: int, seeds: int = 20) -> float:
    """On seeds 0, 1, ..., which `swarm-bench compare` flies too."""
    env = make_env(seeds, steps)
    env.seed(0)
    return float(np.mean(evaluate_policy(model, env, env.num_envs, return_episode_rewards=True)[0]))


def train(episodes: int = 30, worlds: int = 32, steps: int = 100) -> tuple[PPO, float, float]:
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
        policy_kwargs={"log_std_init": -1.0},
        seed=1_000_000,  # world k takes this seed + k, well away from those of `mean_return`
        device="cpu",
    )
    before = mean_return(model, steps)
    model.learn(episodes * steps * env.num_envs, SkipInactive())
    after = mean_return(model, steps)
    print(f"return in {steps} steps: {before:.1f} before training, {after:.1f} after")
    return model, before, after


def export(model: PPO, path: Path) -> None:
    """The mean action, without the critic or the noise."""
    actor = torch.nn.Sequential(model.policy.mlp_extractor.policy_net, model.policy.action_net).eval()
    path.parent.mkdir(parents=True, exist_ok=True)
    features = torch.zeros(1, *model.observation_space.shape)
    rows = {"features": {0: "rows"}}
    torch.onnx.export(actor, (features,), path, input_names=["features"], dynamic_axes=rows, dynamo=False)


def compare(path: Path, *flags: str) -> None:
    command = [
        "compare",
        "--policy",
        f"sb3={path}",
        "--policy",
        "paper",
        "--scenario",
        "paper-flight",
        *flags,
    ]
    print("swarm-bench", *command, flush=True)
    subprocess.run([sys.executable, "-m", "swarm_benchmarks", *command], check=True)


if __name__ == "__main__":
    network = Path("runs/sb3.onnx")
    export(train()[0], network)
    compare(network)
