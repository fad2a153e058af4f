"""What a finished sweep leaves in its folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from swarm_benchmarks.comparison import plots, replays, tables
from swarm_benchmarks.comparison.summary import Summary
from swarm_benchmarks.comparison.sweep import Entry
from swarm_benchmarks.results import write_results
from swarm_env.files.text import write_atomically


def store(folder: Path, entries: Sequence[Entry], summary: Summary, baseline: str, seconds: float) -> None:
    plan = summary.plan
    write_atomically(folder / "episodes.csv", tables.raw_rows(entries))
    write_atomically(folder / replays.FILE, replays.as_file(list(replays.replays(entries))))
    results = list(tables.tables(summary, baseline))
    write_atomically(folder / "table.md", tables.markdown(plan.extent, results))
    described: dict[str, Any] = {
        "wall_seconds": round(seconds, 1),
        "seeds": len(plan.seeds),
        "baseline": baseline,
        "policies": {contender.name: contender.runs for contender in plan.contenders},
        "scenarios": {} if plan.flies_labs else {case.name: case.scenario.as_data() for case in plan.cases},
        "radio_switched_on": {
            case.title: [name for name, each in summary.on(case).items() if each.radio_switched_on]
            for case in plan.cases
        },
    }
    described["tables"] = [table._asdict() for table in results]
    if plan.flies_labs:
        settings = {case.name: case.settings for case in plan.cases}
        described["labs"] = {"kind": plan.cases[0].lab_kind, "first": plan.seeds[0], "settings": settings}
    write_results(folder / "sweep.json", described)
    if plan.flies_labs:
        plots.plot_labs(summary, folder / "overall.png")
    else:
        plots.plot_overall(summary, baseline, folder / "overall.png")
    plots.plot_cases(summary, folder / "cases.png")
