"""Parameter-shared PPO with TorchRL. It trains, exports the network, and compares it with ours.

pip install ".[torchrl,onnx]" onnx
python examples/train_torchrl.py
"""

import subprocess
import sys
from pathlib import Path

import torch
from tensordict import TensorDict
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.envs import ExplorationType, set_exploration_type
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss, ValueEstimators

from swarm_env.adapters.torchrl import EncircleTorchEnv


def make_env(worlds: int, steps: int, seed: int) -> EncircleTorchEnv:
    return EncircleTorchEnv("paper-flight", num_worlds=worlds, normalized=True, max_cycles=steps, seed=seed)


def make_actor_and_loss(mean: MLP) -> tuple[ProbabilisticActor, ClipPPOLoss]:
    gaussian = torch.nn.Sequential(mean, AddStateIndependentNormalScale(3, init_value=-1.0))
    actor = ProbabilisticActor(
        TensorDictModule(gaussian, ["observation"], ["loc", "scale"]),
        in_keys=["loc", "scale"],
        distribution_class=TanhNormal,
        return_log_prob=True,
        # `rollout`, unlike a collector, would not explore without this, and nothing would be learned.
        default_interaction_type=ExplorationType.RANDOM,
    )
    value = MLP(mean.in_features, 1, num_cells=[64, 64], activation_class=torch.nn.ReLU)
    critic = TensorDictModule(value, ["observation"], ["state_value"])
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False, normalize_advantage=True)
    loss.make_value_estimator(ValueEstimators.GAE, gamma=0.95, lmbda=0.8, vectorized=False, time_dim=1)
    return actor, loss


@torch.no_grad()
def fly(env: EncircleTorchEnv, actor: ProbabilisticActor) -> TensorDict:
    """One episode in every world, shaped (worlds, steps, drones), with each drone as an agent of its own."""

    def act(world: TensorDict) -> TensorDict:
        actor(world["drone"])
        return world

    rollout = env.rollout(env.max_cycles, act)
    drones = rollout["drone"].set("next", rollout["next", "drone"])
    # The time limit sets "done" and not "terminated", so values are bootstrapped across it.
    for flag in ("done", "terminated"):
        drones["next", flag] = rollout["next", flag].unsqueeze(-2).expand(*drones.shape, 1)
    return drones


@set_exploration_type(ExplorationType.DETERMINISTIC)
def mean_return(actor: ProbabilisticActor, steps: int, seeds: int = 20) -> float:
    """On seeds 0, 1, ..., which `swarm-bench compare` flies too."""
    return fly(make_env(seeds, steps, seed=0), actor)["next", "reward"].mean().item() * steps


def train(episodes: int = 30, worlds: int = 32, steps: int = 100) -> tuple[MLP, float, float]:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    env = make_env(worlds, steps, seed=1_000_000)
    features = env.observation_spec["drone", "observation"].shape[-1]
    mean = MLP(features, 3, num_cells=[64, 64], activation_class=torch.nn.ReLU)
    actor, loss = make_actor_and_loss(mean)
    optimiser = torch.optim.Adam(loss.parameters(), lr=3e-3)
    before = mean_return(actor, steps)
    for _ in range(episodes):
        with torch.no_grad():
            samples = loss.value_estimator(fly(env, actor))
        samples = samples[samples["mask"]]  # an inactive drone's action is ignored, and teaches nothing
        for _ in range(4):
            for indices in torch.randperm(len(samples)).chunk(8):
                terms = loss(samples[indices])
                optimiser.zero_grad()
                (terms["loss_objective"] + terms["loss_critic"]).backward()
                optimiser.step()
    after = mean_return(actor, steps)
    print(f"return in {steps} steps: {before:.1f} before training, {after:.1f} after")
    return mean, before, after


def export(mean: MLP, path: Path) -> None:
    """The action without its noise. `TanhNormal` squashes the network's output, so the file must too."""
    actor = torch.nn.Sequential(mean, torch.nn.Tanh()).eval()
    path.parent.mkdir(parents=True, exist_ok=True)
    features = torch.zeros(1, mean.in_features)
    rows = {"features": {0: "rows"}}
    torch.onnx.export(actor, (features,), path, input_names=["features"], dynamic_axes=rows, dynamo=False)


def compare(path: Path, *flags: str) -> None:
    policies = ["--policy", f"torchrl={path}", "--policy", "paper"]
    command = ["compare", *policies, "--scenario", "paper-flight", *flags]
    print("swarm-bench", *command, flush=True)
    subprocess.run([sys.executable, "-m", "swarm_benchmarks", *command], check=True)


if __name__ == "__main__":
    network = Path("runs/torchrl.onnx")
    export(train()[0], network)
    compare(network)
