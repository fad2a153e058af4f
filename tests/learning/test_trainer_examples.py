"""The examples learn, and what they export earns in `compare` what it earned where it was trained."""

import csv
import json
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from swarm_env import Scenario, evaluate

pytest.importorskip("onnx")
pytest.importorskip("onnxruntime")

pytestmark = [
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),
    pytest.mark.xdist_group("trainer examples"),
]
STEPS = 60
WRAPPED = """
import swarm_env
from stable_baselines3 import PPO

class Net(swarm_env.ViewPolicy):
    model = PPO.load("model.zip")

    def forward(self, features):
        return self.model.predict(features, deterministic=True)[0]
"""


@pytest.fixture(scope="module")
def sb3(tmp_path_factory):
    """Stable-Baselines3's default network, trained by the example, in the three forms that fly."""
    pytest.importorskip("stable_baselines3")
    script = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "examples/train_sb3.py")))
    model, before, after = script.train(episodes=10, worlds=24, steps=STEPS)
    folder = tmp_path_factory.mktemp("sb3")
    script.export(model, folder / "model.onnx")
    model.save(folder / "model.zip")
    (folder / "wrapped.py").write_text(WRAPPED)
    first, activation, second, _ = model.policy.mlp_extractor.policy_net
    assert type(activation).__name__ == "Tanh"
    arrays = {}
    for index, layer in enumerate((first, second, model.policy.action_net)):
        arrays[f"weight_{index}"] = layer.weight.detach().numpy().T
        arrays[f"bias_{index}"] = layer.bias.detach().numpy()
    header = {"format": "swarm-env policy", "format_version": 1, "view_version": 1, "activation": "tanh"}
    np.savez(folder / "model.npz", metadata=json.dumps(header), **arrays)
    return SimpleNamespace(script=script, model=model, before=before, after=after, folder=folder)


def test_stable_baselines3_learns_across_episode_ends(sb3):
    assert [episode["l"] for episode in sb3.model.ep_info_buffer] == [STEPS] * 100
    assert sb3.model.num_timesteps == 10 * STEPS * 120
    assert sb3.after > 1.2 * sb3.before


def test_its_tanh_network_earns_the_same_by_onnx_view_policy_and_weight_file(sb3, monkeypatch):
    monkeypatch.chdir(sb3.folder)
    flags = ["--policy=wrapped:Net", "--policy=model.npz", "--set=duration=6", "--workers=1", "--out=sweep"]
    sb3.script.compare(Path("model.onnx"), *flags)
    with Path("sweep/episodes.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    for policy in ("sb3", "wrapped:Net", "model.npz"):
        returns = [float(row["episode_return"]) for row in rows if row["policy"] == policy]
        assert len(returns) == 20 and np.mean(returns) == pytest.approx(sb3.after, rel=1e-3)


def test_its_network_flies_the_software_drones(sb3):
    pytest.importorskip("cflib")
    flight = [
        "paper-flight",
        "--virtual",
        "--policy=model.onnx",
        "--set=drones=2",
        "--set=duration=4",
        "--json",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "swarm_env", "fly", *flight], cwd=sb3.folder, capture_output=True, text=True
    )
    if starved := [line for line in done.stderr.splitlines() if "is overloaded" in line]:
        pytest.skip(f"the flight was starved: {starved[0]}")
    assert (done.returncode, done.stderr.count(" landed ")) == (0, 2), done.stderr
    metrics = json.loads(done.stdout)["metrics"]
    scenario = Scenario.load("paper-flight", drones=2, duration=4)
    (simulated,) = evaluate(sb3.folder / "model.onnx", scenario, "quadrotor")
    assert metrics["crashes"] == 0
    assert metrics["episode_return"] == pytest.approx(simulated.episode_return, rel=0.25)


def test_torchrl_learns_and_its_exported_network_earns_the_same(example, tmp_path):
    pytest.importorskip("torchrl")
    script = example("train_torchrl.py")
    mean, before, after = script.train(episodes=12, worlds=24, steps=STEPS)
    assert after > 1.2 * before
    script.export(mean, tmp_path / "model.onnx")
    flown = evaluate(tmp_path / "model.onnx", Scenario.load("paper-flight", duration=6), seeds=range(20))
    assert np.mean([metrics.episode_return for metrics in flown]) == pytest.approx(after, rel=1e-3)
