"""What `compare` says of failures: their causes, their replays, refusals, and paired successes."""

import csv
import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from swarm_benchmarks.comparison import executors, jobs, replays
from swarm_controllers.learned import read_weights
from swarm_env import Scenario, evaluate, labs

POLICIES = """
import numpy as np
import swarm_env
from swarm_env.errors import ScenarioError

class Jitters(swarm_env.Policy):
    '''Its draws depend on the size of the batch.'''
    def start(self, rows):
        self.rng = np.random.default_rng(0)
    def compute(self, observations):
        return observations[:, :3] + self.rng.normal(0, 1, (len(observations), 3))

def picky(context):
    if context.curve.rate < 0:
        raise ScenarioError("it flies only anticlockwise")
    return Jitters(context)
"""
RING = 'drones = 3\n[curve]\nwaypoints = "loop.csv"\nrate = 0.5\n[start]\nphases = "random"\n'


class InProcess:
    def __init__(self, *_):
        pass

    def run(self, waiting):
        return ((key, jobs.run_job(job)) for key, job in waiting.items())

    def close(self):
        pass


@pytest.fixture
def compare(cli, monkeypatch):
    monkeypatch.setattr(executors, "LocalProcesses", InProcess)
    for picture in ("plot_overall", "plot_labs", "plot_cases"):
        monkeypatch.setattr(f"swarm_benchmarks.comparison.plots.{picture}", lambda *_: None)
    Path("replayed.py").write_text(POLICIES)

    def run(*arguments):
        done = cli("swarm-bench", "compare", *arguments, "--out=a")
        assert done.returncode == 0, done.stderr
        rows = list(csv.DictReader(Path("a/episodes.csv").read_text(encoding="utf-8").splitlines()))
        return done.stdout, rows, json.loads(Path("a/sweep.json").read_text(encoding="utf-8"))

    yield run
    sys.modules.pop("replayed", None)


def table(sweep, title):
    (found,) = (each for each in sweep["tables"] if each["title"].startswith(title))
    return [dict(zip(found["header"], row, strict=True)) for row in found["rows"]]


def assert_replayed(cli, printed, rows):
    commands = [line for line in Path("a/replays.txt").read_text().splitlines() if not line.startswith("#")]
    failed = [row for row in rows if row["success"] == "0"]
    assert failed and {line for line in printed.splitlines() if line.startswith("swarm-env")} == {*commands}
    for command, row in zip(commands, failed, strict=True):
        done = cli(*shlex.split(command), "--json")
        if row["failures"] == "refused":
            assert done.returncode == 2 and row["error"] in done.stderr
            continue
        result = json.loads(done.stdout)
        assert result["failures"] == row["failures"].split() and "note:" not in done.stderr
        for name in ("episode_return", "path_error_m", "least_separation_m"):
            assert result["metrics"][name] == pytest.approx(float(row[name]), rel=2e-5), command


def test_every_printed_command_flies_the_same_episode(compare, cli):
    Path("it's $mine").mkdir()
    Path("it's $mine/ring one.toml").write_text(RING)
    Path("it's $mine/loop.csv").write_text("x,y,z\n2,0,1\n0,1.5,1\n-2,0,1.2\n0,-1.5,1\n")
    printed, rows, sweep = compare(
        "--scenario=it's $mine/ring one.toml+faults.wind=[0.5, 0, 0]+duration=2",
        *("--set=duration=9", "--set=faults.loss=0.3", '--set=name="a b"', "--seeds=2"),
        *("--policy=flock", "--policy=my own=replayed:Jitters", "--policy=paper-tuned", "--policy=ippo"),
    )
    assert_replayed(cli, printed, rows)
    assert [row["radio_switched_on"] for row in rows] == ["1"] * 2 + ["0"] * 6
    assert list(sweep["radio_switched_on"].values()) == [["flock"]] and "radio switched on" in printed
    for counts in table(sweep, "Failures by cause"):
        own = [row["failures"].split() for row in rows if row["policy"] == counts["Policy"]]
        for cause in ("collision", "crash", "gaps", "path", "rate"):
            assert int(counts[cause.capitalize()]) == sum(cause in each for each in own)


@pytest.mark.parametrize(("suite", "draw"), [("labs", labs.lab), ("hard-labs", labs.hard_lab)])
def test_labs_name_their_overrides_and_a_refusal_stops_nothing(compare, cli, suite, draw):
    settings = ("duration=2", "safety.shield=false")
    printed, rows, sweep = compare(
        f"--suite={suite}",
        "--labs=0",
        "--seeds=6",
        "--policy=replayed:picky",
        *(f"--set={s}" for s in settings),
    )
    clockwise = [draw(seed).curve.rate < 0 for seed in range(6)]
    assert [row["failures"] == "refused" for row in rows] == clockwise and 0 < sum(clockwise) < 6
    assert table(sweep, "Failures by cause")[0]["Refused"] == str(sum(clockwise))
    assert f"refused {sum(clockwise)} of 6" in printed
    titles = [each["title"] for each in sweep["tables"]] + [row["scenario"] for row in rows]
    titles += [line for line in printed.splitlines() if "training labs" in line]
    assert len(titles) == 10 and all(setting in title for setting in settings for title in titles)
    assert_replayed(cli, printed, rows)


def test_paired_successes_are_counted_start_by_start(compare):
    settings = {"duration": 12, "drones": 3}
    _, _, sweep = compare("--policy=robust", "--policy=hover", "--scenario=paper-flight+duration=12+drones=3")
    won = sum(
        each.success
        for each in evaluate("robust", Scenario.load("paper-flight", **settings), seeds=range(20))
    )
    (pair,) = table(sweep, "Paired successes")
    assert won and [pair[key] for key in ("A", "B", "Only A", "Only B")] == ["robust", "hover", str(won), "0"]
    assert float(pair["p"]) == pytest.approx(2 / 2**won, rel=0.05)


def test_of_hundreds_of_failures_a_few_are_shown_with_every_policy_and_cause():
    found = [replays.Replay("poor", ("gaps",), f"poor {seed}") for seed in range(300)]
    found += [replays.Replay("poor", ("crash",), "rare"), replays.Replay("good", ("rate",), "only")]
    shown = [each.command for each in replays.selection(found, ["good", "poor"])]
    assert len(shown) == 12 and shown[:3] == ["only", "poor 0", "rare"]


def test_a_network_as_onnx_ties_with_its_own_weight_file(compare):
    onnx = pytest.importorskip("onnx")
    pytest.importorskip("onnxruntime")
    from onnx import helper, numpy_helper

    path = Path(sys.modules[read_weights.__module__].__file__).parent / "shipped/ippo-quadrotor.npz"
    arrays, weights = dict(np.load(path)), read_weights(path)
    activation = {"relu": "Relu", "tanh": "Tanh"}[weights.metadata.get("activation", "relu")]
    nodes, last = [], len(weights.layers) - 1
    for k in range(last + 1):
        nodes.append(helper.make_node("Gemm", [f"x{k}", f"weight_{k}", f"bias_{k}"], [f"y{k}"]))
        nodes.append(helper.make_node(activation if k < last else "Identity", [f"y{k}"], [f"x{k + 1}"]))
    ends = [
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [None, size])]
        for name, size in (("x0", len(arrays["weight_0"])), (f"x{last + 1}", len(arrays[f"bias_{last}"])))
    ]
    del arrays["metadata"]
    constants = [numpy_helper.from_array(value.astype(np.float32), name) for name, value in arrays.items()]
    graph = helper.make_graph(nodes, "net", *ends, constants)
    onnx.save(helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)]), "net.onnx")
    _, _, sweep = compare(
        "--policy=net.onnx", f"--policy=npz={path}", "--backend=quadrotor", "--baseline=npz"
    )
    assert table(sweep, "paper-flight on")[0]["P(beats npz)"] == "0.50"
    assert [table(sweep, "Paired")[0][key] for key in ("Only A", "Only B", "p")] == ["0", "0", "1"]


def test_training_seeds_are_ranked_with_their_spread_and_paired_one_by_one(compare):
    shipped = Path(sys.modules[read_weights.__module__].__file__).parent / "shipped"
    arrays = dict(np.load(shipped / "mappo-double-integrator.npz"))
    np.savez("seed0.npz", **arrays)
    np.savez("seed1.npz", **{name: each if name == "metadata" else 0 * each for name, each in arrays.items()})
    _, rows, sweep = compare(
        "--policy=net=seed?.npz", "--policy=hover", "--scenario=paper-flight", "--seeds=4"
    )
    won = sum(row["success"] == "1" for row in rows if row["run"] == "seed0.npz")
    assert won and table(sweep, "All")[0]["Remarks"] == f"2 training seeds: 0.0% to {won / 4:.1%}"
    assert [table(sweep, "Paired")[0][key] for key in ("Only A", "p")] == [f"0 to {won}", "1"]
