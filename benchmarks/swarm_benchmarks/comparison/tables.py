"""A sweep's results as raw rows and as tables."""

import csv
import dataclasses
import io
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from swarm_benchmarks.comparison.plan import Case
from swarm_benchmarks.comparison.statistics import Estimate
from swarm_benchmarks.comparison.summary import COLUMNS, Standing, Summary
from swarm_benchmarks.comparison.sweep import Entry
from swarm_benchmarks.results import FORMAT_VERSION, markdown_table, markdown_text, spreadsheet_text
from swarm_env import Metrics

METHOD = (
    "Interquartile means, with 95% bootstrap intervals over training seeds and starts. Success, collided "
    "and crashed are shares of episodes, with exact binomial intervals. ∞: never settled, or nothing to "
    "measure."
)
_SHARE = "{:.1%}"
_BRIEF = {
    "episode_return": "Return",
    "gap_error_deg": "Gap °",
    "path_error_m": "Path m",
    "rate": "Rate",
}


class ResultTable(NamedTuple):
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
            where = [
                *map(spreadsheet_text, (entry.case.name, entry.case.backend, entry.contender, run)),
                seed,
            ]
            writer.writerow([FORMAT_VERSION, *where, *values, spreadsheet_text(entry.result.error or "")])
    return text.getvalue()


def tables(summary: Summary, baseline: str, brief: bool = False) -> Iterator[ResultTable]:
    """The ranking, then each case, then the failures. Brief ones fit a terminal of 80 columns."""
    if summary.plan.flies_labs:
        yield _lab_ranking(summary, brief)
    elif summary.complete():
        yield _ranking(summary, baseline, brief)
    for case in summary.plan.cases:
        yield _brief_table(summary, case) if brief else _case_table(summary, case, baseline)
    if summary.failures:
        yield ResultTable(
            "Failures", ["Case", "Policy", "Error"], [[*key, text] for key, text in summary.failures.items()]
        )


def markdown(extent: str, results: Sequence[ResultTable]) -> str:
    parts = [f"# Comparison\n\n{extent} for each case and run. {METHOD}\n"]
    for table in results:
        parts.append(f"## {markdown_text(table.title)}\n\n{markdown_table(table.header, table.rows)}")
    return "\n".join(parts)


def _ranking(summary: Summary, baseline: str, brief: bool) -> ResultTable:
    overall = {name: (summary.success(name), summary.overall(name)) for name in summary.complete()}
    names = sorted(overall, key=overall.__getitem__, reverse=True)
    others = [name for name in names if name == baseline] if brief else names
    rows = [
        [
            name,
            _show(overall[name][0], _SHARE),
            _show(overall[name][1], "{:.3f}"),
            *(_odds(summary, name, each, summary.plan.cases) for each in others),
        ]
        for name in names
    ]
    header = ["Policy", "Success", "Reward per step", *(f"P(beats {name})" for name in others)]
    return ResultTable("All cases", header, rows)


def _lab_ranking(summary: Summary, brief: bool) -> ResultTable:
    """The same labs with and without the shield are not pooled, but stand side by side."""
    shares = {"succeeded": "Success"} | ({} if brief else {"collided": "Collided", "crashed": "Crashed"})
    columns = [(case, share) for case in summary.plan.cases for share in shares]

    def cell(name: str, case: Case, share: str) -> str:
        standing = summary.standings.get((case.title, name))
        return _show(getattr(standing, share), _SHARE) if standing else "failed"

    header = [shares[share] + ", with the shield" * case.shielded for case, share in columns]
    rows = [[name, *(cell(name, *column) for column in columns)] for name in summary.by_success()]
    return ResultTable("Labs", ["Policy", *header], rows)


def _case_table(summary: Summary, case: Case, baseline: str) -> ResultTable:
    header = ["Policy", "Runs", "Success", *(column.title for column in COLUMNS.values())]
    header += ["Collided", "Crashed", f"P(beats {baseline})"]

    def row(name: str, standing: Standing) -> list[str]:
        settings = _settings(standing.parameters)
        return [
            f"{name} ({settings})" if settings else name,
            str(standing.runs),
            _show(standing.succeeded, _SHARE),
            *(_show(standing.estimates[metric], column.form) for metric, column in COLUMNS.items()),
            *(_show(share, _SHARE) for share in (standing.collided, standing.crashed)),
            _odds(summary, name, baseline, [case]) if (case.title, baseline) in summary.standings else "",
        ]

    return _by_contender(summary, case, header, row)


def _brief_table(summary: Summary, case: Case) -> ResultTable:
    def row(name: str, standing: Standing) -> list[str]:
        return [
            name,
            f"{standing.succeeded.value:.0%}",
            *(_number(standing.estimates[metric].value, COLUMNS[metric].form) for metric in _BRIEF),
            *(f"{share.value:.0%}" for share in (standing.collided, standing.crashed)),
        ]

    return _by_contender(summary, case, ["Policy", "Success", *_BRIEF.values(), "Collided", "Crashed"], row)


def _by_contender(
    summary: Summary, case: Case, header: list[str], row: Callable[[str, Standing], list[str]]
) -> ResultTable:
    rows = []
    for name in (contender.name for contender in summary.plan.contenders):
        standing = summary.standings.get((case.title, name))
        rows.append(row(name, standing) if standing else [name, "failed", *[""] * (len(header) - 2)])
    return ResultTable(case.title, header, rows)


def _odds(summary: Summary, name: str, other: str, cases: Sequence[Case]) -> str:
    return "" if name == other else _show(summary.improvement(name, other, cases), "{:.2f}")


def _settings(parameters: dict[str, object]) -> str:
    return " ".join(f"{name}={value}" for name, value in parameters.items())


def _show(estimate: Estimate, form: str) -> str:
    value, low, high = (_number(each, form) for each in estimate)
    return f"{value} ({low} to {high})" if low != high else value


def _number(value: float, form: str) -> str:
    # Rounding a tiny negative number would print as -0.00.
    return "∞" if math.isinf(value) else form.replace(":", ":z").format(value)
