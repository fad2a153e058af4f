import contextlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarm_controllers.learned import read_weights
from swarm_env import Scenario, make_policy
from swarm_env.errors import FormatError, InputError
from swarm_env.task.learner import FEATURE_SIZE

SAMPLE = Path(__file__).with_name("policy_v1.npz")
OBSERVATION = [1.2, 0.3, 1.0, 0.2, 1.0, 5.5, 1.0]


def write(path, metadata=None, **arrays):
    """A file made from the docs' description, with NumPy alone."""
    header = {"format": "swarm-env policy", "format_version": 1, "view_version": 1, **(metadata or {})}
    layer = {"weight_0": np.zeros((FEATURE_SIZE, 3)), "bias_0": np.array([0.0, 0.0, 0.5])}
    np.savez(path, metadata=json.dumps(header), **layer | arrays)
    return path


def test_the_version_1_sample_flies_as_it_did():
    assert read_weights(SAMPLE).metadata["command"].startswith("swarm-bench train paper-flight")
    policy = make_policy(SAMPLE, Scenario.load("paper-flight", vehicle={"estimator_lag": 0.337}), "quadrotor")
    setpoints = [policy.act(OBSERVATION) for _ in range(3)]
    np.testing.assert_allclose(setpoints[-1], [0.93096, 0.79732, 1.12216], atol=1e-4)


def test_a_file_written_elsewhere_flies(tmp_path):
    policy = make_policy(write(tmp_path / "mine.npz"), "paper-flight")
    curve = policy.context.curve
    setpoint = policy.act([*curve.point(0.0), 0.0, 1.0, 5.0, 1.0])
    assert curve.phase(setpoint) == pytest.approx(0.08, abs=1e-4)
    assert curve.distance(setpoint) == pytest.approx(0.05, abs=0.005)


@pytest.mark.parametrize(
    ("metadata", "arrays", "cause"),
    [
        ({"format_version": 2}, {}, "format version 2.*Upgrade"),
        ({"view_version": 2}, {}, "view version 2.*Upgrade"),
        ({"view_version": "1"}, {}, "no valid learner's view version"),
        ({"format": "swarm-env training state"}, {}, "not a swarm-env policy file"),
        ({}, {"bias_0": np.array([0.0, np.nan, 0.0])}, "bias_0 must hold finite"),
        ({}, {"bias_0": np.array([{}, {}, {}])}, "not a swarm-env policy file"),
        ({}, {"weight_0": np.zeros((7, 3))}, "weight_0 must be shaped"),
        ({}, {"weight_1": np.zeros((3, 2)), "bias_1": np.zeros(2)}, "to 3 actions"),
        ({}, {"weight_2": np.zeros((3, 3))}, "its layers"),
        ({"residual": "checkpoint"}, {}, "residual must name"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, metadata, arrays, cause):
    with pytest.raises(FormatError, match=cause):
        make_policy(write(tmp_path / "bad.npz", metadata, **arrays), "paper-flight")


@given(st.integers(0, 10**6), st.integers(1, 255), st.booleans())
def test_a_damaged_file_is_refused_or_reads_the_same(tmp_path, place, flip, cut):
    content = bytearray(SAMPLE.read_bytes())
    place %= len(content)
    content[place] ^= flip
    (tmp_path / "damaged.npz").write_bytes(content[:place] if cut else content)
    with contextlib.suppress(FormatError):
        np.testing.assert_equal(read_weights(tmp_path / "damaged.npz").layers, read_weights(SAMPLE).layers)


@pytest.mark.parametrize(
    ("name", "cause"), [("no.npz", "cannot read"), (".", "policy.npz"), ("checkpoint", "give the path")]
)
def test_the_command_names_a_missing_checkpoint(cli, name, cause):
    done = cli("swarm-env", "run", "--policy", name)
    assert done.returncode == 2
    assert cause in done.stderr


def test_a_file_cannot_choose_what_is_imported(tmp_path, monkeypatch):
    (tmp_path / "my_base.py").write_text("from swarm_controllers.baselines import HoverPolicy as Base")
    monkeypatch.syspath_prepend(tmp_path)
    path = write(tmp_path / "residual.npz", {"residual": "my_base:Base"})
    with pytest.raises(InputError, match=r"policy\.checkpoint\.base"):
        make_policy(path, "paper-flight")
    assert "my_base" not in sys.modules
    shift = make_policy(path, "paper-flight", base="my_base:Base").act(OBSERVATION) - OBSERVATION[:3]
    assert np.linalg.norm(shift) == pytest.approx(0.1, abs=1e-5)


def test_flying_needs_no_torch():
    code = (
        "import sys, swarm_env\n"
        f"swarm_env.make_policy('mappo', 'paper-flight').act({OBSERVATION})\n"
        "print(sorted({'torch', 'stable_baselines3'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
