"""A sweep's results as pictures."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swarm_benchmarks.comparison.statistics import Estimate
from swarm_benchmarks.comparison.summary import COLUMNS, Summary
from swarm_env.viz import style

# Baselines and controllers differ by orders of magnitude in these.
_LOGARITHMIC = ("gap_error_deg", "path_error_m")
_PANELS = ("episode_return", "gap_error_deg", "settling_time_s", "path_error_m", "rate")


def plot_overall(summary: Summary, baseline: str, path: Path) -> None:
    names, complete = [contender.name for contender in summary.plan.contenders], summary.complete()
    with style.figure(11.0, 1.3 + 0.3 * len(names)) as figure:
        success, reward, odds = figure.subplots(1, 3, sharey=True)
        _draw(success, names, [summary.success(name) if name in complete else "failed" for name in names])
        success.set(title="Share of successes, over all cases", xlim=(-0.02, 1.02))
        _draw(reward, names, [summary.overall(name) if name in complete else "failed" for name in names])
        reward.set(title="Reward per step", xlim=(-0.02, 1.02))
        beats = [
            summary.improvement(name, baseline, summary.plan.cases)
            if name != baseline and {name, baseline} <= set(complete)
            else ""
            for name in names
        ]
        _draw(odds, names, beats)
        odds.axvline(0.5, color=style.MUTED, linewidth=0.8, linestyle="--")
        odds.set(title=f"Probability of beating {style.one_line(baseline, 30)}", xlim=(-0.02, 1.02))
        _say_extent(figure, summary)
        style.save(figure, path)


def plot_labs(summary: Summary, path: Path) -> None:
    """A panel for the labs without the shield, and one for the same labs with it."""
    names, cases = summary.by_success(), summary.plan.cases
    with style.figure(9.0, 1.3 + 0.3 * len(names)) as figure:
        for case, axes in zip(
            cases, figure.subplots(1, len(cases), sharey=True, squeeze=False)[0], strict=True
        ):
            standings = [summary.standings.get((case.title, name)) for name in names]
            _draw(axes, names, [each.succeeded if each else "failed" for each in standings])
            shield = "with" if case.shielded else "without"
            axes.set(title=f"Share of successes, {shield} the shield", xlim=(-0.02, 1.02))
        _say_extent(figure, summary)
        style.save(figure, path)


def plot_cases(summary: Summary, path: Path) -> None:
    """A row of panels for each case."""
    names, cases = [contender.name for contender in summary.plan.contenders], summary.plan.cases
    height = len(cases) * (0.9 + 0.17 * len(names))
    with style.figure(13.0, height, dpi=min(100.0, 30_000 / height)) as figure:
        for case, row in zip(cases, figure.subfigures(len(cases), 1, squeeze=False)[:, 0], strict=True):
            row.suptitle(
                textwrap.fill(case.title, 150, max_lines=2),
                x=0.005,
                horizontalalignment="left",
                fontsize=10.5,
            )
            success, *panels, collided = row.subplots(1, len(_PANELS) + 2, sharey=True)
            standings = [summary.standings.get((case.title, name)) for name in names]
            for metric, axes in zip(_PANELS, panels, strict=True):
                if metric in _LOGARITHMIC:
                    axes.set_xscale("symlog", linthresh=0.001 if metric == "path_error_m" else 0.1)
                    axes.xaxis.set_major_formatter("{x:g}")
                _draw(axes, names, [each.estimates[metric] if each else "failed" for each in standings])
                axes.set_xlabel(COLUMNS[metric].title)
            _draw(success, names, [each.succeeded if each else "failed" for each in standings])
            success.set(xlabel="Share of successes", xlim=(-0.04, 1.04))
            _draw(collided, names, [each.collided if each else "failed" for each in standings])
            collided.set(xlabel="Share with a collision", xlim=(-0.04, 1.04))
        style.save(figure, path)


def _say_extent(figure: Figure, summary: Summary) -> None:
    text = textwrap.fill(f"{summary.plan.extent}. Bars are 95% intervals.", 140, max_lines=3)
    figure.supxlabel(text, color=style.MUTED, fontsize=8.5)


def _draw(axes: Axes, names: Sequence[str], estimates: Sequence[Estimate | str]) -> None:
    """A dot and a bar for each estimate; a word where there is none."""
    edge = axes.get_yaxis_transform()
    for row, estimate in enumerate(estimates):
        color = style.PALETTE[row % len(style.PALETTE)]
        if isinstance(estimate, str):
            axes.text(0.02, row, estimate, transform=edge, va="center", color=style.ALARM, fontsize=8)
            continue
        if math.isfinite(estimate.value):
            high = estimate.high if math.isfinite(estimate.high) else estimate.value
            axes.plot([estimate.low, high], [row, row], color=color, linewidth=2.5, alpha=0.5)
            axes.plot(estimate.value, row, "o", color=color, markersize=4.5)
        if math.isinf(estimate.high):
            axes.text(1.0, row, "∞", transform=edge, ha="right", va="center", color=color)
    axes.set_yticks(range(len(names)), [style.one_line(name, 30) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
