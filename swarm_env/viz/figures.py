"""The still figures of a stored run."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase, SubFigure
from matplotlib.lines import Line2D

from swarm_env.backends.base import CRASHED, LOST
from swarm_env.records import explaining
from swarm_env.records.reading import Run
from swarm_env.scenarios.roster import agent_name
from swarm_env.viz import charts, stage, style
from swarm_env.viz.headings import Note, add_heading

OVERVIEW = "overview"
_MOST_LABELS = 8


def save_figure(run: Run, name: str, path: Path, drone: int | None = None) -> None:
    """Draw one of `FIGURES`. `drone` is the one whose path and position are shown."""
    drone = charts.choose_drone(run, drone)
    draw, width, height = FIGURES[name]
    facts, notes = (run.metrics.describe(), _notes(run)) if name == OVERVIEW else ({}, [])
    missed = explaining.missed_figures(run.metrics)
    with style.figure(width, height) as figure:
        draw(add_heading(figure, run.scenario.name, charts.caption(run), facts, missed, notes), run, drone)
        if name != "position":
            _add_drone_key(figure, run.scenario.roster_size)
        style.save(figure, path)


def _notes(run: Run) -> list[Note]:
    misses = explaining.misses(run.metrics, run.scenario, run.incidents)
    notes = [Note(f"{cause}: {text}", style.ALARM) for cause, text in misses.items()]
    faults = " · ".join(f"{kind}: {text}" for kind, text in explaining.faults(run.scenario).items())
    return [*notes, Note(faults or "no faults", style.MUTED)]


def _add_drone_key(figure: Figure, drones: int) -> None:
    if 1 < drones <= len(style.PALETTE):
        dots = [Line2D([], [], color=color, marker="o", linestyle="") for color in style.drone_colors(drones)]
        names = list(map(agent_name, range(drones)))
        figure.legend(
            dots, names, loc="upper right", ncols=math.ceil(drones / 2), fontsize=8.0, handlelength=0.8
        )


def _overview(figure: SubFigure, run: Run, drone: int) -> None:
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(1.0, 1.15)).flat
    above, below = left.subfigures(2, 1, squeeze=False, height_ratios=(1.5, 1.0)).flat
    _path(above, run, drone)
    _position(below, run, drone)
    _stack(right, run, charts.swarm_charts(run))


def _path(figure: Figure | SubFigure, run: Run, drone: int) -> None:
    curve, flew = run.scenario.curve, run.active[:, drone]
    colors = np.array(style.drone_colors(run.scenario.roster_size))
    flown = np.where(flew[:, None], run.position[:, drone], math.nan)
    last, down = run.position[-1], np.isin(run.status[-1], (CRASHED, LOST))
    moves = curve.displacement(run.time)
    extent = stage.extent_of(curve, flown, last[run.active[-1] | down], moves=moves)
    axes = stage.add_stage(figure, (0.05, 0.08, 0.84, 0.83), extent)
    outline, color = curve.point(stage.AROUND) + moves[-1], colors[drone]
    stage.add_path(axes, outline, color=style.INK, linestyle="--", linewidth=1.1, zorder=3, label="curve")
    if curve.travel is not None:
        stage.add_route(axes, stage.route_of(curve, run.time[-1]))
        furthest = moves[np.linalg.norm(moves - moves[-1], axis=1).argmax()]
        stage.add_path(axes, curve.point(stage.AROUND) + furthest, color=stage.SHADOW, linestyle="--")
    stage.add_path(axes, flown, color=color, linewidth=1.3, alpha=0.85, zorder=2, label=agent_name(drone))
    stage.add_projections(axes, flown, color=color, linewidth=0.8, alpha=0.2)
    stage.add_projections(axes, outline, color=style.MUTED, linestyle=":", linewidth=1.0, label="projections")
    area = 0.7 * stage.marker_area(len(colors))
    marks = {
        "its start": (flown[flew][:1], {"color": "white", "edgecolors": color, "s": 36.0}),
        "drones at the end": (
            last[run.active[-1]],
            {"color": colors[run.active[-1]], "edgecolors": "white", "linewidths": area / 70.0, "s": area},
        ),
        "down": (last[down], {"color": style.ALARM, "marker": "x", "s": max(area, 16.0)}),
    }
    for label, (points, look) in marks.items():
        if len(points):
            shown = stage.on_stage(axes, points).T
            axes.scatter(*shown, label=label, depthshade=False, zorder=4, clip_on=False, **look)
    figure.suptitle("Path", x=0.02, ha="left", fontsize=10.5)
    figure.legend(loc="upper right", ncols=6 if curve.travel is None else 4)


def _position(figure: FigureBase, run: Run, drone: int) -> None:
    flew, color = run.active[:, drone], style.drone_colors(run.scenario.roster_size)[drone]
    # A setpoint belongs to the step that ended at its sample, so the first sample in the air has none.
    commanded = flew & np.append(False, flew[:-1])
    curve = run.scenario.curve
    center = curve.center + curve.displacement(run.time)
    rows = figure.subplots(3, 1, sharex=True, squeeze=False)[:, 0]
    for axis, axes in enumerate(rows):
        flown = np.where(flew, run.position[:, drone, axis], math.nan)
        wanted = np.where(commanded, run.setpoint[:, drone, axis], math.nan)
        axes.plot(run.time, flown, color=color, label="flown", marker="o" if flew.sum() == 1 else "")
        axes.plot(run.time, wanted, color=style.INK, linestyle="--", linewidth=0.8, label="setpoint")
        if curve.travel is not None:
            axes.plot(run.time, center[:, axis], color=style.MUTED, linestyle="-.", label="centre")
        axes.set_ylabel(f"{'xyz'[axis]} (m)")
        _frame_time(axes, run, labelled=False)
    rows[0].set_title(f"Position of {agent_name(drone)}")
    style.add_legend(rows[0])
    rows[-1].set_xlabel("time (s)")
    figure.align_ylabels(rows)


def _stack(figure: FigureBase, run: Run, shown: list[charts.Chart]) -> None:
    rows = figure.subplots(len(shown), 1, squeeze=False)[:, 0]
    for axes, chart in zip(rows, shown, strict=True):
        _draw_chart(axes, run, chart)
        _frame_time(axes, run, labelled=axes is rows[0])
    rows[-1].set_xlabel("time (s)")
    figure.align_ylabels(rows)


def _draw_chart(axes: Axes, run: Run, chart: charts.Chart) -> None:
    axes.set_title(chart.title + ": missed" * chart.missed, color=style.ALARM if chart.missed else style.INK)
    axes.set_ylabel(chart.unit)
    if np.isnan(chart.values).all():
        axes.text(0.5, 0.5, chart.why_empty, ha="center", color=style.MUTED, transform=axes.transAxes)
        axes.set_yticks([])
        return
    drones, marker = chart.values.shape[1], "o" if len(run.time) == 1 else ""
    if drones > charts.MOST_LINES:
        least, median, largest = charts.spread(chart.values)
        color = style.PALETTE[0]
        axes.fill_between(run.time, least, largest, color=color, alpha=0.22, linewidth=0, label="all drones")
        axes.plot(run.time, median, color=color, marker=marker, label="median")
    else:
        few = drones <= len(style.PALETTE)
        axes.set_prop_cycle(color=style.drone_colors(drones))
        axes.plot(
            run.time, chart.values, linewidth=1.3 if few else 0.6, alpha=1 if few else 0.7, marker=marker
        )
    for label, values, color, dashed in chart.guides:
        look = {"linestyle": "--", "drawstyle": "steps-post"} if dashed else {}
        axes.plot(run.time, values, color=color, linewidth=1.1, label=label, **look)  # type: ignore[arg-type]
    if chart.span is not None:
        axes.set_ylim(chart.span)
    style.add_legend(axes)


def _frame_time(axes: Axes, run: Run, labelled: bool) -> None:
    """Span the run, and mark its joins, leaves, crashes and first collision."""
    end = max(run.time[-1], run.scenario.dt)
    axes.set_xlim(-0.006 * end, end)  # the start, often the largest error, stays clear of the axis
    happened = charts.happenings(run)
    times = [run.time[each.sample] for each in happened]
    colors = [style.ALARM if each.bad else style.MUTED for each in happened]
    across = axes.get_xaxis_transform()
    # Many lines would bury the chart, so they shrink to ticks along its top.
    bottom = 0.0 if len(happened) <= _MOST_LABELS else 0.95
    axes.vlines(times, bottom, 1.0, colors=colors, linewidth=0.8, alpha=0.6, transform=across)
    if not labelled or len(happened) > _MOST_LABELS:
        return
    for row, (each, time, color) in enumerate(zip(happened, times, colors, strict=True)):
        late = time > 0.8 * end
        axes.annotate(
            each.label,
            (time, 1.0),
            (-4 if late else 4, -3 - 11 * row),
            xycoords=across,
            textcoords="offset points",
            ha="right" if late else "left",
            va="top",
            color=color,
            fontsize=8.0,
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
        )


FIGURES: dict[str, tuple[Callable[[SubFigure, Run, int], None], float, float]] = {
    OVERVIEW: (_overview, 13.5, 10.5),
    "path": (_path, 7.5, 6.2),
    "position": (_position, 8.0, 5.5),
    "gaps": (lambda figure, run, _: _stack(figure, run, [charts.gap_chart(run)]), 8.0, 4.4),
    "distances": (lambda figure, run, _: _stack(figure, run, [charts.distance_chart(run)]), 8.0, 4.4),
    "rate": (lambda figure, run, _: _stack(figure, run, [charts.rate_chart(run)]), 8.0, 4.4),
}
"""How each is drawn, and its size in inches."""
