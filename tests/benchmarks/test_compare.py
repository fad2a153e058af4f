import csv
import itertools
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from swarm_benchmarks.comparison import plan
from swarm_env import Scenario, evaluate, labs

POLICIES = """
import os, pathlib, time
import swarm_env

class Raises(swarm_env.Policy):
    def compute(self, observations):
        raise RuntimeError("out of | ideas")

class Dies(swarm_env.Policy):
    def compute(self, observations):
        os._exit(1)

class Waits(swarm_env.Policy):
    '''Holds its process for as long as the file `hold` is there.'''
    def compute(self, observations):
        while pathlib.Path("hold").exists():
            pathlib.Path(f"held-{os.getpid()}").touch()
            time.sleep(0.05)
        return observations[:, :3]
"""
SMALL = ("--scenario", "paper-flight+drones=3", "--set", "duration=4", "--seeds", "3")
BENCH = (sys.executable, "-m", "swarm_benchmarks", "compare", *SMALL)


@pytest.fixture(autouse=True)
def policies(tmp_path, monkeypatch):
    (tmp_path / "own_policies.py").write_text(POLICIES)
    monkeypatch.chdir(tmp_path)


def rows(folder):
    with Path(folder, "episodes.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


def held_process():
    return int(until(lambda: list(Path().glob("held-*")))[0].name.removeprefix("held-"))


def test_a_sweep_reports_failures_and_goes_on(cli):
    names = ["own_policies:Dies", "<b>=own_policies:Raises", "paper", "paper-tuned", "hover"]
    result = cli("swarm-bench", "compare", *SMALL, *(f"--policy={name}" for name in names), "--out", "a")
    assert result.returncode == 0 and "its process died" in result.stdout
    by_policy = {name: [row for row in rows("a") if row["policy"] == name] for name in [*names, "<b>"]}
    assert [row["error"] for row in by_policy["<b>"]] == ["RuntimeError: out of | ideas"] * 3
    expected = evaluate("paper", Scenario.load("paper-flight", drones=3, duration=4), seeds=range(3))
    found = [float(row["episode_return"]) for row in by_policy["paper"]]
    assert found == pytest.approx([metrics.episode_return for metrics in expected], rel=1e-5)
    assert "phase_gain=" in by_policy["paper-tuned"][0]["run"]
    table = Path("a/table.md").read_text(encoding="utf-8")
    assert r"| \<b\> | failed |" in table and r"out of \| ideas" in table
    assert json.loads(Path("a/sweep.json").read_text())["format_version"] == 1
    assert all(Path("a", name).stat().st_size > 5000 for name in ("overall.png", "cases.png"))


def test_the_labs_suite_flies_each_lab_with_its_own_seed_with_and_without_the_shield(cli):
    chosen = ("--policy=hover", "--policy=robust", "--policy=own_policies:Raises", "--workers=1")
    result = cli(
        "swarm-bench", "compare", "--suite=labs", "--seeds=2", "--set=duration=45", *chosen, "--out=a"
    )
    assert result.returncode == 0 and result.stdout.startswith("Labs") and "validation labs" in result.stdout
    flown = [row for row in rows("a") if row["policy"] == "robust"]
    for row, (shield, seed) in zip(flown, itertools.product((False, True), labs.VALIDATION[:2]), strict=True):
        lab = labs.lab(seed, duration=45, safety={"shield": shield})
        (expected,) = evaluate("robust", lab, "quadrotor", [seed])
        assert (int(row["seed"]), "shield" in row["scenario"], row["success"]) == (seed, shield, "1")
        assert float(row["episode_return"]) == pytest.approx(expected.episode_return, rel=1e-5)
    header, _, first, second, third = Path("a/table.md").read_text(encoding="utf-8").split("\n")[6:11]
    assert header.startswith("| Policy | Success | Collided | Crashed | Success, with the shield |")
    # Two successes of two: the exact interval begins at √0.025.
    assert first.startswith("| robust | 100.0% (15.8% to 100.0%) |")
    assert second.startswith("| hover | 0.0% (0.0% to 84.2%) |") and "| failed |" in third
    assert rows("a")[-1]["error"].startswith("in lab-1000000: RuntimeError")


def test_labs_are_chosen_by_range_or_seed_and_the_shield_by_a_setting():
    assert [plan.lab_seeds(start, 2)[0] for start in ("test", "17")] == [labs.TEST[0], 17]
    for chosen in ("true", "false"):
        (case,) = plan.lab_cases([f"safety.shield={chosen}"])
        assert case.scenario.safety.shield == (chosen == "true")


def test_a_killed_sweep_resumes_with_nothing_lost():
    command = [*BENCH, "--policy=paper", "--policy=own_policies:Waits", "--policy=hover", "--workers=1"]
    Path("hold").touch()
    with subprocess.Popen(command) as sweep:
        held_process()
        sweep.kill()
    (finished,) = Path("runs").glob("*/jobs/*.json")
    stored = finished.stat().st_mtime_ns
    Path("hold").unlink()
    subprocess.run(command, check=True)
    assert finished.stat().st_mtime_ns == stored
    episodes = rows(finished.parent.parent)
    assert len(episodes) == 9 and not any(row["error"] for row in episodes)


def test_a_cluster_that_loses_a_worker_gives_the_local_results(cli):
    distributed = pytest.importorskip("distributed")
    chosen = ["--policy=own_policies:Waits", "--policy=paper", "--policy=random"]
    cli("swarm-bench", "compare", *SMALL, *chosen, "--workers=1", "--out=local")
    Path("hold").touch()
    quiet = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=0, protocol="tcp", **quiet) as cluster:
        address = cluster.scheduler_address
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host=127.0.0.1"]
        worker += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        workers = [
            subprocess.Popen(worker, env={**os.environ, "PYTHONPATH": str(Path.cwd())}) for _ in range(2)
        ]
        sweep = subprocess.Popen([*BENCH, *chosen, "--scheduler", address, "--out=cluster"])
        try:
            busy = held_process()
            (victim,) = (each for each in workers if each.pid == busy)
            victim.kill(), victim.wait()
            Path("hold").unlink()
            assert sweep.wait(120) == 0
        finally:
            for process in (*workers, sweep):
                process.kill(), process.wait()
    assert rows("cluster") == rows("local")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--policy", "robsut"], "Did you mean 'robust'"),
        (["--policy", "runs/none*.npz"], "no checkpoint"),
        (["--policy", "paper", "--policy", "paper"], "twice"),
        (["--policy", "paper", "--baseline", "hover"], "unknown baseline"),
        (["--scenario", "paper-flight+drone=3"], "Did you mean 'drones'"),
        (["--backend", "crazyflie"], "real drones"),
        (["--suite", "quick", "--scenario", "lossy"], "either"),
        (["--labs", "test"], "goes with --suite labs"),
        (["--suite", "labs", "--labs", "tset"], "Did you mean 'test'"),
        (["--policy", "paper", *SMALL, "--out", "."], "holds no sweep"),
    ],
)
def test_mistakes_are_refused_before_any_work(cli, arguments, message):
    result = cli("swarm-bench", "compare", *arguments)
    assert result.returncode == 2 and message in result.stderr
    assert not Path("runs").exists()


def test_a_further_reward_is_summed_and_set_against_success(cli):
    Path("own_reward.py").write_text("def contrary(step):\n    return step.active - step.reward\n")
    chosen = ("--scenario=paper-flight", "--policy=hover", "--policy=robust", "--seeds=2", "--workers=1")
    result = cli("swarm-bench", "compare", *chosen, "--reward=own_reward:contrary", "--out=a")
    assert result.returncode == 0, result.stderr
    for row in rows("a"):
        total = float(row["own_return"]) + float(row["episode_return"])
        assert total == pytest.approx(Scenario.load("paper-flight").steps, rel=1e-5)
    assert "on double-integrator | 2 | 100.0% | 0.0% |" in Path("a/table.md").read_text(encoding="utf-8")
    assert "unknown reward" in cli("swarm-bench", "compare", *chosen, "--reward=strikt").stderr
