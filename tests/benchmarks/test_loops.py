"""`swarm-bench loops`."""

import json

from swarm_benchmarks.studies import loop_suite
from swarm_env import evaluate


def test_the_stored_row_of_a_loop_is_the_worst_of_its_episodes(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(loop_suite, "_LARGER_SIZES", range(4, 5))
    done = cli("swarm-bench", "loops", "--policy", "hover", "--seeds", 1, "--out", "loops.json")
    assert done.returncode == 0, done.stderr
    stored = json.loads((tmp_path / "loops.json").read_text(encoding="utf-8"))
    rows = {row["loop"]: row for row in stored["rows"]}
    (alone,) = evaluate("hover", "patrol", "quadrotor", [loop_suite.FIRST_SEED])
    assert rows["patrol"]["path_error_m"] == round(alone.path_error_m, 5)
    assert rows["Saddle"]["episodes"] == len(loop_suite.SWARM_SIZES)
    assert all(row["successes"] == 0 and row["rate_error"] > 0.5 for row in rows.values())
    assert "0 of 3" in done.stdout


def test_a_mistyped_policy_is_named_before_anything_flies(cli):
    done = cli("swarm-bench", "loops", "--policy", "robust", "--policy", "robsut")
    assert done.returncode == 2 and "robsut" in done.stderr and not done.stdout
