import dataclasses
import json
from pathlib import Path

import pytest

from swarm_env import evaluate, load_run

SHORT = ("paper-join", "--set", "duration=2")


def test_run_prints_and_stores_what_evaluate_measures(cli):
    result = cli(
        "swarm-env", "run", *SHORT, "--set", "curve.shape=circle", "--seed", 3, "--out", "a", "--json"
    )
    run = load_run("a")
    assert (run.scenario.curve.shape, run.seed, run.complete) == ("circle", 3, True)
    assert run.metrics == evaluate("paper", run.scenario, seeds=[3])[0]
    assert json.loads(result.stdout)["metrics"] == dataclasses.asdict(run.metrics)


def test_a_run_is_never_overwritten(cli):
    assert "steady gap error" in cli("swarm-env", "run", *SHORT, "--out", "a").stdout
    stored = Path("a/trajectory.csv").read_bytes()
    again = cli("swarm-env", "run", *SHORT, "--seed", 1, "--out", "a")
    assert again.returncode == 2 and "already exists" in again.stderr
    assert Path("a/trajectory.csv").read_bytes() == stored
    cli("swarm-env", "run", *SHORT), cli("swarm-env", "run", *SHORT)
    assert len(list(Path("runs").iterdir())) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["paper50"], "Did you mean 'paper-50'"),
        (["missing.toml"], "cannot read missing.toml"),
        (["--policy", "papr"], "Did you mean 'paper'"),
        (["--backend", "quadroter"], "Did you mean 'quadrotor'"),
        (["--set", "curve.radus=2"], "Did you mean 'radius'"),
        (["--set", "drones"], "KEY=VALUE"),
        (["--set", "drones=many"], "'many'"),
        (["--set", "name_or_path=x"], "unknown key"),
        (["--set", "drones=5000"], "do not fit"),
        (["--set", "curve.omega_x=[bold]phi"], "[bold]phi"),
        (["--set", "start.separation=50"], "no start"),
    ],
)
def test_a_mistake_is_one_message_and_leaves_nothing(cli, arguments, message):
    result = cli("swarm-env", "run", *arguments, "--out", "a")
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr and result.stderr.count("\n") == 1
    assert not Path("a").exists()


def test_a_users_policy_is_found_in_the_current_folder(cli):
    Path("my_own_policy.py").write_text(
        "import swarm_env\n"
        "class Still(swarm_env.Policy):\n"
        "    def compute(self, observations):\n"
        "        return observations[:, :3]\n"
    )
    result = cli("swarm-env", "run", *SHORT, "--policy", "my_own_policy:Still", "--json")
    assert json.loads(result.stdout)["metrics"]["rate"] == pytest.approx(0.0, abs=1e-4)


def test_list_names_everything_and_all_of_it_loads(cli):
    listing = json.loads(cli("swarm-env", "list", "--json").stdout)
    assert {"paper-50", "paper-join", "paper-flight"} <= listing["scenarios"].keys()
    shipped = {
        "paper",
        "robust",
        "flock",
        "ippo",
        "mappo",
        "generalist",
        "generalist-radio",
        "hover",
        "random",
    }
    assert shipped == listing["policies"].keys()
    text = cli("swarm-env", "list").stdout
    assert "double-integrator" in text and "cannot be loaded" not in text
