"""A scenario, a run or a weight file never chooses what is imported or called."""

import sys
from pathlib import Path

import numpy as np
import pytest

from swarm_controllers.learned.weights import Weights, write_weights
from swarm_env import Scenario, load_run, make_policy
from swarm_env.errors import InputError

MODULE = """
import pathlib, swarm_env
pathlib.Path("imported").touch()
from swarm_controllers.baselines import HoverPolicy as Base
class Seeing(Base):
    def __init__(self, context, view=None):
        super().__init__(context)
"""


@pytest.fixture(autouse=True)
def folder(cli, monkeypatch):
    Path("theirs.py").write_text(MODULE)
    monkeypatch.syspath_prepend(Path.cwd())
    weights("plain.npz"), weights("residual.npz", residual="theirs:Base")
    yield
    sys.modules.pop("theirs", None)


def weights(name, **header):
    write_weights(Path(name), Weights(((np.zeros((23, 3)), np.zeros(3)),), header))


@pytest.mark.parametrize(
    ("policy", "line"),
    [
        ("residual.npz", 'base = "theirs:Base"'),
        ("plain.npz", 'view = "theirs:Base"'),
        # Imported already, but functions that would be called.
        ("residual.npz", 'base = "builtins:print"'),
        ("plain.npz", 'view = "os.path:abspath"'),
    ],
)
def test_a_scenario_file_cannot(cli, policy, line):
    Path("shared.toml").write_text(f"duration = 0.2\n[policy.checkpoint]\n{line}")
    result = cli("swarm-env", "run", "shared.toml", "--policy", policy, "--set=policy.paper.phase_gain=1")
    assert result.returncode == 2 and "may not import code" in result.stderr
    assert not Path("imported").exists()


def test_the_command_line_can_but_not_the_run_that_it_stores(cli):
    arguments = ["--set=duration=0.2", "--set=policy.checkpoint.base=theirs:Base", "--policy=residual.npz"]
    assert cli("swarm-env", "run", "paper-flight", *arguments, "--out=run").returncode == 0
    del sys.modules["theirs"]
    Path("imported").unlink()
    run = load_run("run")
    with pytest.raises(InputError, match="may not import code"):
        make_policy(run.policy, run.scenario)
    assert not Path("imported").exists()
    typed = Scenario.load(run.scenario, policy={"checkpoint": {"base": "theirs:Base"}})
    make_policy(run.policy, Scenario.load(typed, drones=3))


def test_a_weight_files_parameters_cannot():
    weights("view.npz", residual="theirs:Seeing", residual_parameters={"view": "other:View"})
    with pytest.raises(InputError, match=r"view\.npz names the view"):
        make_policy("view.npz", "paper-flight", base="theirs:Seeing")
    weights("chain.npz", residual="x", residual_parameters={"path": "residual.npz", "base": "other:Base"})
    with pytest.raises(InputError, match="not another file"):
        make_policy("chain.npz", "paper-flight", base="checkpoint")
