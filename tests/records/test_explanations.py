"""What a run says of its failures and its faults."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core import event

from swarm_env import Metrics, Scenario, load_run
from swarm_env.backends import Status
from swarm_env.cli import output
from swarm_env.records import explaining
from swarm_env.records.incidents import IncidentLog
from swarm_env.task.replay import Sample, measure
from swarm_env.task.state import Swarm

RING = Scenario.from_data({"curve": {"shape": "circle", "radius": 30.0}})


@given(st.sampled_from([4, 12, 40]), st.integers(0, 999))
def test_the_first_pair_and_every_crash_are_named_with_their_times(drones, seed):
    a, b, c, d = np.random.default_rng(seed).permutation(drones)[:4].tolist()
    # A row 2 m apart. Drone a goes round the others, and comes down on b at 0.3 s; c later does on d.
    position = np.tile(np.arange(drones)[:, None] * [2.0, 0, 0] + [0, 9, 0], (8, 1, 1))
    for mover, target, step in ((a, b, 3), (c, d, 5)):
        position[:, mover] = position[0, target]
        position[:step, mover, 2] = 5.0
    status = np.ones((8, drones), np.int8)
    status[4:, a], status[6:, [c, d]] = Status.CRASHED, Status.CRASHED
    scenario, log = Scenario.load(RING, drones=drones), IncidentLog(0.1)
    samples = [Sample(Swarm(x, 0 * x, s), np.zeros(drones)) for x, s in zip(position, status, strict=True)]
    words = explaining.misses(measure(scenario, samples, log.note), scenario, log.incidents)
    assert words["collision"].startswith(f"2 pairs, first drone_{min(a, b)} and drone_{max(a, b)} at 0.3 s;")
    assert words["crash"] == f"drone_{a} at 0.4 s, drone_{min(c, d)} and drone_{max(c, d)} at 0.6 s"


@pytest.mark.parametrize(
    ("figures", "words"),
    [
        ({"gap_error_share": 0.345}, "34.5% of an even gap, 14.5 points over the limit of 20%"),
        ({"gap_error_share": None}, "too few drones"),
        ({"path_error_m": 0.30002}, "0.300 m from the curve, 2e-05 m over the limit of 0.300 m"),
        ({"path_error_m": float("nan")}, "no position"),
        ({"rate": 0.912}, "91.2% of the nominal rate, 3.8 points under the limit of 95%"),
        ({"rate": 1.0512}, "0.120 points over the limit of 105%"),
        ({"rate": None}, "no rate"),
    ],
)
def test_a_miss_says_by_how_much(figures, words):
    fine = dict.fromkeys([field.name for field in dataclasses.fields(Metrics)], 0)
    metrics = Metrics(**fine | {"success": False, "rate": 1.0, "path_limit_m": 0.3} | figures)
    (said,) = explaining.misses(metrics, RING, []).values()
    assert words in said
    assert {*explaining.missed_figures(metrics)} < metrics.describe().keys()


def test_every_kind_of_fault_is_shown_and_no_other():
    assert explaining.faults(RING) == {}
    scenario = Scenario.load(
        RING,
        faults={"delay": 0.2, "loss": 0.35, "position_noise": 0.01, "wind": [0.3, 0.4, 0], "gust": 0.25},
        radio={"range": 3, "burst": 0.4},
        vehicle={"mass_spread": 0.2, "latency_spread": 0.15},
        events=[{"time": 20, "leave": "drone_1"}, {"time": 28, "join": 1}, {"time": 99, "join": 1}],
    )
    assert explaining.faults(scenario) == {
        "link": "0.2 s of delay, 35% loss, fades of 0.4 s",
        "noise": "0.01 m",
        "wind": "0.5 m/s, gusts of 0.25 m/s",
        "untold vehicle": "mass ±20%, up to 0.15 s more latency",
        "radio": "16 slots, a range of 3 m",
        "events": "drone_1 leaves at 20 s, drone_5 joins at 28 s",
    }


def test_run_explains_itself_and_a_run_stored_without_that_is_explained_alike(cli):
    settings = ("--set", "duration=6", "--set", "faults.loss=0.5", "--set", "drones=8")
    printed = cli("swarm-env", "run", "paper-flight", "--policy", "random", *settings, "--out", "a").stdout
    run = load_run("a")
    assert "collision" in run.metrics.failures and printed.count("missed") == len(run.metrics.failures)
    for cause, text in explaining.misses(run.metrics, run.scenario, run.incidents).items():
        assert f"{cause}: {text}" in printed
    assert "link: 50% loss" in printed and "with duration=6, faults.loss=0.5, drones=8" in printed
    header = json.loads(Path("a/run.json").read_text())
    del header["incidents"], header["overrides"]
    del header["metrics"]["gap_error_share"], header["metrics"]["path_limit_m"]
    for stored in (header, {**header, "metrics": None, "complete": False}):
        Path("a/run.json").write_text(json.dumps(stored))
        again = load_run("a")
        assert (again.incidents, again.metrics.failures) == (run.incidents, run.metrics.failures)
        assert again.metrics.path_limit_m == run.metrics.path_limit_m


@pytest.mark.parametrize("kind", ["lab", "hard-lab"])
def test_a_lab_that_is_not_flown_as_its_suite_flies_it_says_how_that_does(cli, kind):
    def told(*arguments):
        done = cli("swarm-env", "run", f"{kind}-3", "--policy=hover", "--set=duration=0.2", *arguments)
        return f"the suite {kind}s flies. That one has --seed 3 --backend quadrotor" in done.stderr

    assert told("--backend=quadrotor") and told("--seed=3") and not told("--seed=3", "--backend=quadrotor")


def test_progress_speaks_of_compiling_and_never_of_0_percent(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(output.time, "monotonic", lambda: clock[0])
    with output.progress("flying", 600) as advance:
        with event.trigger_event("numba:compile", data={}):
            clock[0] += 15
        advance()
        clock[0] += 15
        advance()
    assert capsys.readouterr().err.splitlines() == [
        "flying: still compiling kernels after 15 s",
        "flying: 2 of 600 done after 30 s",
    ]
