"""A full disk, a policy that hangs, and labels that a spreadsheet would run."""

import csv
import ctypes
import os
import signal
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import pytest
from numba.core import event

from swarm_benchmarks.comparison import heartbeat
from swarm_benchmarks.results import spreadsheet_text
from swarm_env import Scenario, evaluate, load_run
from swarm_env.kernels.compiling import kernel

POLICIES = """
import time, swarm_env
class Slow(swarm_env.Policy):
    def compute(self, observations):
        time.sleep(0.2)
        return observations[:, :3]
class Stuck(swarm_env.Policy):
    steps = 0
    def compute(self, observations):
        self.steps += 1
        time.sleep(1000 * (self.steps > 2))
        return observations[:, :3]
"""


@contextmanager
def largest_file(size):
    """As `ulimit -f` sets it."""
    resource = pytest.importorskip("resource")
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        # A command turns bytecode off under a limit. That is undone here.
        with mock.patch.dict(os.environ), mock.patch.object(sys, "dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    ("command", "file"),
    [
        ("swarm-env run paper-flight", "trajectory.csv"),
        ("swarm-bench compare --policy hover --scenario paper-flight --seeds 2 --workers 1", ".png"),
        ("swarm-bench train paper-flight --steps 100 --worlds 1 --episode-seconds 2", "state.npz"),
    ],
)
def test_a_file_that_cannot_grow_is_one_line(cli, command, file):
    if "train" in command:
        pytest.importorskip("stable_baselines3")
    # Under the limit no kernel can be cached, and each worker would compile its own.
    evaluate("hover", Scenario.load("paper-flight", duration=0.2))
    with largest_file(8000):
        sys.dont_write_bytecode = False
        result = cli(*command.split(), "--out=out")
        assert sys.dont_write_bytecode
    last = result.stderr.splitlines()[-1]
    assert (
        result.returncode == 2 and last.startswith("error: out") and last.endswith(f"{file}: File too large")
    )
    assert not list(Path("out").glob("*.partial"))
    if file == "trajectory.csv":
        assert len(load_run("out").time) > 5


def test_a_kernel_that_cannot_be_cached_still_runs(tmp_path):
    (tmp_path / "source.py").write_text(source := "def double(x):\n    return 2 * x")
    names = {"__name__": __name__}
    exec(compile(source, str(tmp_path / "source.py"), "exec"), names)  # noqa: S102
    with largest_file(1500):
        assert kernel(names["double"])(2) == 4


def test_a_hung_job_fails_a_long_one_does_not_and_labels_stay_text(cli):
    Path("slow_ones.py").write_text(POLICIES)
    Path("@ring.toml").write_text("duration = 3")
    policies = ["--policy=@stuck=slow_ones:Stuck", "--policy=+slow=slow_ones:Slow"]
    flags = ["--scenario=@ring.toml", "--seeds=1", "--workers=2", "--step-limit=5", "--out=out"]
    assert cli("swarm-bench", "compare", *policies, *flags).returncode == 0
    stuck, slow = csv.DictReader(Path("out/episodes.csv").read_text().splitlines())
    assert "time limit of 5 s" in stuck["error"] and slow["error"] == ""
    assert (slow["scenario"], stuck["policy"], slow["policy"]) == ("'@ring.toml", "'@stuck", "'+slow")


def test_a_formula_is_defused_wherever_a_cell_may_begin():
    assert [*map(spreadsheet_text, ["=1+1", " -2", "a;=B1", "a-b+c=d"])] == [
        "'=1+1",
        "' -2",
        "a;'=B1",
        "a-b+c=d",
    ]


def test_on_a_clusters_worker_a_hung_job_is_given_up_and_stopped():
    stopped = threading.Event()

    def spin():
        heartbeat.beat(), heartbeat.beat()
        try:
            while True:
                time.sleep(0.01)
        except SystemExit:
            stopped.set()

    assert heartbeat.run_in_thread(spin, 0.1) is None and stopped.wait(30)
    assert heartbeat.run_in_thread(lambda: 7, 30.0) == 7


def test_a_job_that_compiles_is_not_hung(monkeypatch):
    clock, beats = [0.0], ctypes.c_int64()
    monkeypatch.setattr(heartbeat.time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(heartbeat._job, "beats", beats, raising=False)
    monitor = heartbeat.Monitor(beats, 1.0)

    def stopped_after_an_hour():
        monitor.stopped()
        clock[0] += 3600
        return monitor.stopped()

    with event.trigger_event("numba:compile", data={}):
        assert not stopped_after_an_hour()
    assert stopped_after_an_hour()
