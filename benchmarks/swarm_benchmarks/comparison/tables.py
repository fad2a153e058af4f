"""A sweep's results as raw rows and as tables."""

import csv
import dataclasses
import io
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from swarm_benchmarks.comparison.jobs import REFUSED
from swarm_benchmarks.comparison.plan import Case
from swarm_benchmarks.comparison.statistics import Estimate, paired_successes, success_earns_more, wins_of
from swarm_benchmarks.comparison.summary import COLUMNS, Standing, Summary
from swarm_benchmarks.comparison.sweep import Entry
from swarm_benchmarks.results import FORMAT_VERSION, markdown_table, markdown_text, spreadsheet_text
from swarm_env import Metrics
from swarm_env.support.arrays import Ints
from swarm_env.task.metrics import CAUSES

METHOD = (
    "Interquartile means, with 95% bootstrap intervals over training seeds and starts. Success, collided "
    "and crashed are shares of episodes, with exact binomial intervals. ∞: never settled, or nothing to "
    "measure. An episode that a policy refused to fly is no success, and earns nothing. An episode may fail "
    "for several causes. Paired successes count the starts from which only one of two policies succeeded, "
    "and p is McNemar's exact test; with several training seeds, it is the largest of any pair of them."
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
    """CSV with one row per episode. One that was not flown has the reason in `error`."""
    metrics = [*(field.name for field in dataclasses.fields(Metrics)), "radio_switched_on", "own_return"]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        ["format_version", "scenario", "backend", "policy", "run", "seed", *metrics, "failures", "error"]
    )
    for entry in entries:
        run = _settings(entry.parameters) or entry.run
        where = [*map(spreadsheet_text, (entry.case.name, entry.case.backend, entry.contender, run))]
        for index, seed in enumerate(entry.seeds):
            episode = entry.result.episodes[index] if entry.result.episodes else {}
            values = ["" if episode.get(name) is None else f"{episode[name]:.6g}" for name in metrics]
            error = spreadsheet_text(entry.result.error or episode.get("refusal", ""))
            writer.writerow(
                [FORMAT_VERSION, *where, seed, *values, " ".join(episode.get("failures", ())), error]
            )
    return text.getvalue()


def tables(summary: Summary, baseline: str, brief: bool = False) -> Iterator[ResultTable]:
    """The ranking, then each case, then the errors. Brief ones fit a terminal of 80 columns."""
    if summary.plan.flies_labs:
        yield _lab_ranking(summary, brief)
    elif summary.complete():
        yield _ranking(summary, baseline, brief)
    for case in summary.plan.cases:
        yield _brief_table(summary, case) if brief else _case_table(summary, case, baseline)
        details = _causes(summary, case), _pairs(summary, case, baseline if brief else None)
        yield from (table for table in details if table.rows)
    if summary.plan.reward and summary.standings:
        yield _agreement(summary, summary.plan.reward)
    if summary.errors:
        rows = [[*key, text] for key, text in summary.errors.items()]
        yield ResultTable(summary.plan.titled("Errors"), ["Case", "Policy", "Error"], rows)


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
    return _with_remarks(summary, ResultTable(summary.plan.titled("All cases"), header, rows), brief)


def _lab_ranking(summary: Summary, brief: bool) -> ResultTable:
    """The same labs with and without the shield are not pooled, but stand side by side."""
    shares = {"succeeded": "Success"} | ({} if brief else {"collided": "Collided", "crashed": "Crashed"})
    columns = [(case, share) for case in summary.plan.cases for share in shares]

    def cell(name: str, case: Case, share: str) -> str:
        standing = summary.standings.get((case.title, name))
        return _show(getattr(standing, share), _SHARE) if standing else "failed"

    header = [shares[share] + ", with the shield" * case.shielded for case, share in columns]
    rows = [[name, *(cell(name, *column) for column in columns)] for name in summary.by_success()]
    title = summary.plan.titled(summary.plan.cases[0].source.replace("-", " ").capitalize())
    return _with_remarks(summary, ResultTable(title, ["Policy", *header], rows), brief)


def _with_remarks(summary: Summary, ranking: ResultTable, brief: bool) -> ResultTable:
    """A last column for what a policy's share of successes does not tell, if there is any such thing."""

    def remarks(name: str) -> str:
        standings = [each for (_, contender), each in summary.standings.items() if contender == name]
        found = ["radio switched on"] * any(each.radio_switched_on for each in standings)
        if refused := sum(each.causes[REFUSED] for each in standings):
            found.append(f"refused {refused:,} of {sum(each.successes.size for each in standings):,}")
        if not brief and len({each.runs for each in standings}) == 1 and standings[0].runs > 1:
            # Labs with the shield are not pooled with those without.
            pooled = standings[:1] if summary.plan.flies_labs else standings
            shares = np.mean([each.successes.mean(axis=1) for each in pooled], axis=0)
            found.append(f"{len(shares)} training seeds: {shares.min():.1%} to {shares.max():.1%}")
        return "; ".join(found)

    rows = [[*row, remarks(row[0])] for row in ranking.rows]
    return (
        ResultTable(ranking.title, [*ranking.header, "Remarks"], rows)
        if any(r[-1] for r in rows)
        else ranking
    )


def _causes(summary: Summary, case: Case) -> ResultTable:
    causes = (*CAUSES, REFUSED)
    rows = [
        [name, str((~each.successes).sum()), *(str(each.causes[cause]) for cause in causes)]
        for name, each in summary.on(case).items()
        if each.causes
    ]
    header = ["Policy", "Failed", *map(str.capitalize, causes)]
    return ResultTable(f"Failures by cause: {case.title}", header, rows)


def _pairs(summary: Summary, case: Case, baseline: str | None) -> ResultTable:
    """Every pair of policies. With a baseline, only each against that one and against the next best."""
    standings, rows = summary.on(case), []
    neighbours = set(itertools.pairwise(standings))
    for pair in itertools.combinations(standings, 2):
        if baseline is None or baseline in pair or pair in neighbours:
            a, b = (standings[name] for name in pair)
            only_a, only_b, p_value = paired_successes(a.successes, b.successes)
            earns_more = wins_of(a.returns, b.returns).mean()
            rows.append([*pair, _span(only_a), _span(only_b), f"{p_value:.2g}", f"{earns_more:.2f}"])
    header = ["A", "B", "Only A", "Only B", "p", "P(A earns more)"]
    return ResultTable(f"Paired successes: {case.title}", header, rows)


def _agreement(summary: Summary, reward: str) -> ResultTable:
    """Of all pairs of a success and a failure from one start, the share in which the success earns more."""
    rows = []
    for case in summary.plan.cases:
        if standings := summary.on(case).values():
            won = np.vstack([each.successes for each in standings])
            standard, own = (
                success_earns_more(won, np.vstack([getattr(each, key) for each in standings]))
                for key in ("returns", "own_returns")
            )
            shares = (f"{each.mean():.1%}" if len(each) else "n/a" for each in (standard, own))
            rows.append([case.title, f"{len(own):,}", *shares])
    return ResultTable(
        "A success out-earns a failure from the same start",
        ["Case", "Pairs", "Standard reward", reward],
        rows,
    )


def _span(counts: Ints) -> str:
    return str(counts.min()) if counts.min() == counts.max() else f"{counts.min()} to {counts.max()}"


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
