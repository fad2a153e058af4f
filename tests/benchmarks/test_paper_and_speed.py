import json
from pathlib import Path

import pytest

from swarm_benchmarks.speed import timing, workloads
from swarm_benchmarks.studies import reproduction
from swarm_env import Scenario


def test_bench_paper_puts_ours_beside_the_papers(cli):
    result = cli("swarm-bench", "paper", "--seeds", 2, "--out", "paper.json")
    assert result.returncode == 0 and "0.54 m" in result.stdout
    stored = json.loads(Path("paper.json").read_text(encoding="utf-8"))
    assert stored["readings"].keys() == reproduction.READINGS.keys()
    flight = {row["figure"]: row["by_seed"] for row in stored["experiments"]["paper-flight on quadrotor"]}
    # Evenly spaced points of this curve are 1.116 to 1.290 m apart.
    assert max(flight["nearest neighbours, steady"]) == pytest.approx(1.116, abs=0.08)
    assert max(flight["farthest neighbours, steady"]) == pytest.approx(1.290, abs=0.08)


def test_a_figure_counts_never_as_the_worst():
    assert reproduction.Figure("", "", [1.0, None, 2.0], "{:.0f} s").ours() == "2 s (1 s to never)"


def test_throughput_is_work_over_time(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(timing.time, "perf_counter", lambda: clock[0])

    def taking(seconds):
        def work():
            clock[0] += seconds
            return 5

        return work

    row = timing.compare("case", "unit", 1.0, taking(0.01), "peer", taking(0.25))
    assert (row.ours, row.theirs, row.ratio) == pytest.approx((500, 20, 25))


def test_workloads_count_agent_steps_across_episode_ends():
    scenario = Scenario.load(workloads.big_swarm(100), duration=0.3)
    single, batch = workloads.parallel_steps(scenario), workloads.batch_steps(scenario, 3)
    assert [(single(), batch()) for _ in range(7)] == [(100, 300)] * 7
