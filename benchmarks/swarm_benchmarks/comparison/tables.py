"""A sweep's results as raw rows and as tables."""

import csv
import dataclasses
import io
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from swarm_benchmarks.comparison.plan import Case
from swarm_benchmarks.comparison.statistics import Estimate
from swarm_benchmarks.comparison.summary import COLUMNS, Summary
from swarm_benchmarks.comparison.sweep import Entry
from swarm_benchmarks.reports import FORMAT_VERSION, markdown_table, markdown_text
from swarm_env import Metrics

METHOD = (
    "Interquartile means, with 95% bootstrap intervals over training seeds and starts. Collided and crashed "
    "are shares of episodes, with exact binomial intervals. ∞: never settled, or nothing to measure."
)


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def raw_rows(entries: Sequence[Entry]) -> str:
    """CSV with one row per episode. A failed one has its error and no metrics."""
    metrics = [field.name for field in dataclasses.fields(Metrics)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["format_version", "scenario", "backend", "policy", "run", "seed", *metrics, "error"])
    for entry in entries:
        run = _settings(entry.parameters) or entry.run
        for index, seed in enumerate(entry.seeds):
            episode = entry.result.episodes[index] if entry.result.episodes else {}
            values = ["" if episode.get(name) is None else f"{episode[name]:.6g}" for name in metrics]
            where = [entry.case.name, entry.case.backend, entry.contender, run, seed]
            writer.writerow([FORMAT_VERSION, *where, *values, entry.result.error or ""])
    return text.getvalue()


def tables(summary: Summary, baseline: str, intervals: bool = True) -> Iterator[Table]:
    """Each case, then all cases together, then the failures. Return always comes with its interval."""
    for case in summary.plan.cases:
        yield _case_table(summary, case, baseline, intervals)
    names = summary.complete()
    if names:
        overall = {name: summary.overall(name) for name in names}
        names.sort(key=lambda name: -overall[name].value)
        others = names if intervals else [name for name in names if name == baseline]
        rows = [
            [
                name,
                _show(overall[name], "{:.3f}"),
                *(_odds(summary, name, each, summary.plan.cases) for each in others),
            ]
            for name in names
        ]
        yield Table(
            "All cases", ["Policy", "Reward per step", *(f"P(beats {name})" for name in others)], rows
        )
    if summary.failures:
        yield Table(
            "Failures", ["Case", "Policy", "Error"], [[*key, text] for key, text in summary.failures.items()]
        )


def markdown(summary: Summary, baseline: str) -> str:
    parts = [f"# Comparison\n\n{len(summary.plan.seeds)} starts for each case and run. {METHOD}\n"]
    for table in tables(summary, baseline):
        parts.append(f"## {markdown_text(table.title)}\n\n{markdown_table(table.header, table.rows)}")
    return "\n".join(parts)


def _case_table(summary: Summary, case: Case, baseline: str, intervals: bool) -> Table:
    header = ["Policy", "Runs", *(column.title for column in COLUMNS.values()), "Collided", "Crashed"]
    header.append(f"P(beats {baseline})")
    rows = []
    for contender in summary.plan.contenders:
        standing = summary.standings.get((case.title, contender.name))
        if standing is None:
            rows.append([contender.name, "failed", *[""] * (len(header) - 2)])
            continue
        settings = _settings(standing.parameters) if intervals else ""
        row = [f"{contender.name} ({settings})" if settings else contender.name, str(standing.runs)]
        for name, column in COLUMNS.items():
            row.append(_show(standing.estimates[name], column.form, intervals or name == "episode_return"))
        row += [_show(share, "{:.0%}", intervals) for share in (standing.collided, standing.crashed)]
        has_baseline = (case.title, baseline) in summary.standings
        rows.append(
            [*row, _odds(summary, contender.name, baseline, [case], intervals) if has_baseline else ""]
        )
    return Table(case.title, header, rows)


def _odds(summary: Summary, name: str, other: str, cases: Sequence[Case], interval: bool = True) -> str:
    return "" if name == other else _show(summary.improvement(name, other, cases), "{:.2f}", interval)


def _settings(parameters: dict[str, object]) -> str:
    return " ".join(f"{name}={value}" for name, value in parameters.items())


def _show(estimate: Estimate, form: str, interval: bool = True) -> str:
    # Rounding a tiny negative number would print as -0.00.
    value, low, high = (
        "∞" if math.isinf(each) else form.replace(":", ":z").format(each) for each in estimate
    )
    return f"{value} ({low} to {high})" if interval and low != high else value
