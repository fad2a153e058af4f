"""What a finished sweep leaves in its folder."""

from collections.abc import Sequence
from pathlib import Path

from swarm_benchmarks.comparison import plots, tables
from swarm_benchmarks.comparison.summary import Summary
from swarm_benchmarks.comparison.sweep import Entry
from swarm_benchmarks.results import write_results
from swarm_env.support.files import write_atomically


def store(folder: Path, entries: Sequence[Entry], summary: Summary, baseline: str, seconds: float) -> None:
    plan = summary.plan
    write_atomically(folder / "episodes.csv", tables.raw_rows(entries))
    write_atomically(folder / "table.md", tables.markdown(summary, baseline))
    described = {
        "wall_seconds": round(seconds, 1),
        "seeds": len(plan.seeds),
        "baseline": baseline,
        "policies": {contender.name: contender.runs for contender in plan.contenders},
        "scenarios": {case.name: case.scenario.as_data() for case in plan.cases},
    }
    write_results(folder / "sweep.json", described)
    plots.plot_overall(summary, baseline, folder / "overall.png")
    plots.plot_cases(summary, folder / "cases.png")
