"""Curves before anything flies them: a scenario's preview, and the gallery of shapes."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from mpl_toolkits.mplot3d import Axes3D

from swarm_env.backends.base import VehicleProfile
from swarm_env.geometry.curve import Curve
from swarm_env.geometry.describing import axis_of, fine_phases, form_of, has_even_pace, waypoints_of
from swarm_env.geometry.outline import Outline
from swarm_env.geometry.phases import phase_grid
from swarm_env.geometry.room import crossings, meeting
from swarm_env.geometry.shapes import SHAPES
from swarm_env.scenarios.curve_doubts import curve_doubts
from swarm_env.scenarios.roster import most_flying
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Floats
from swarm_env.task.feasibility import bends_of, demand, outside_arena
from swarm_env.viz import charts, stage, style
from swarm_env.viz.headings import add_heading
from swarm_env.viz.stage import AROUND

_GALLERY_COLUMNS = 3
_MOST_WAYPOINTS, _MOST_NUMBERS = 5_000, 24
# Enough to show the kink that a loop was refused for.
_REFUSAL_SAMPLES = 8_000
_LINE_HEIGHT = 0.2  # inches


def save_preview(scenario: Scenario, path: Path) -> None:
    """The curve with the swarm spread evenly over it, and what flying it demands."""
    curve, drones = scenario.curve, most_flying(scenario.drones, scenario.changes)
    ahead = curve.point(AROUND + math.copysign(math.tau, curve.rate) / drones)
    spacing = np.linalg.norm(ahead - curve.point(AROUND), axis=-1)
    met = meeting(curve, drones, 2.0 * scenario.safety_radius)
    needed = demand(curve, VehicleProfile(kind="any", lag=0.0), scenario.journey)
    lowest, highest = scenario.swept()[:, 2]
    facts = {
        "length": f"{curve.length:,.1f} m",
        "lap time": f"{math.tau / abs(curve.rate):,.1f} s",
        "top speed": f"{needed.speed:,.2f} m/s",
        "peak acceleration": f"{needed.acceleration:,.2f} m/s²",
        "height": f"{lowest:,.2f} to {highest:,.2f} m",
        "least spacing": f"{met.distance if met else spacing.min():,.2f} m" if drones > 1 else "n/a",
    }
    problems = _wrapped(filter(None, [*curve_doubts(scenario), outside_arena(scenario)]), 165)
    height, footer = 6.6 if curve.travel is None else 7.6, _LINE_HEIGHT * len(problems)
    form = ",  ".join(map(style.one_line, form_of(curve)))
    with style.figure(11.5, height + footer) as figure:
        body = add_heading(figure, scenario.name, f"{charts.count_drones(drones)} on {form}", facts)
        if problems:
            body, below = body.subfigures(2, 1, squeeze=False, height_ratios=(height - 1.0, footer)).flat
            _write_problems(below, problems)
        left, right = body.subfigures(1, 2, squeeze=False, width_ratios=(1.35, 1.0)).flat
        _draw_stage(left, scenario, drones)
        _draw_charts(right, scenario, spacing if drones > 1 else None)
        style.save(figure, path)


def save_refusal(name: str, problem: str, loop: Outline, phases: Sequence[float], path: Path) -> None:
    """A loop that cannot be flown, with its waypoints and the places to blame."""
    outline = loop.point(phase_grid(_REFUSAL_SAMPLES - 1, closed=True))
    margin = 0.08 * np.ptp(outline, axis=0).max()
    extent = stage.Extent(outline.min(axis=0) - np.multiply(margin, [1, 1, 3]), outline.max(axis=0) + margin)
    with style.figure(8.5, 6.6) as figure:
        body = add_heading(figure, name, "This loop cannot be flown", {})
        axes = stage.add_stage(body, (0.05, 0.17, 0.85, 0.8), extent)
        _draw_outline(axes, outline, style.MUTED)
        _draw_waypoints(axes, loop.waypoints)
        _ring(axes, loop.point(np.array(phases)))
        _write_problems(body, _wrapped([problem], 110))
        style.save(figure, path)


def _draw_stage(figure: SubFigure, scenario: Scenario, drones: int) -> None:
    curve, journey = scenario.curve, scenario.journey
    moves = journey[:, 1:]
    axes = stage.add_stage(figure, (0.05, 0.1, 0.83, 0.84), stage.extent_of(curve, moves=moves))
    _draw_outline(axes, curve.point(AROUND) + moves[0], style.MUTED)
    if len(waypoints := waypoints_of(curve)):
        _draw_waypoints(axes, waypoints + moves[0])
    if close := crossings(curve, 2.0 * scenario.safety_radius):
        _ring(axes, curve.point([each.phase for each in close]) + moves[0])
    if (direction := axis_of(curve)) is not None:
        axis = curve.center + moves[0] + np.linspace(-0.5, 0.5, 50)[:, None] * curve.radius * direction
        stage.add_path(axes, axis, color=style.MUTED, linestyle="--", linewidth=0.9, label="axis")
    if curve.travel is not None:
        stage.add_route(axes, stage.route_of(curve, journey[-1, 0]))
        furthest = np.linalg.norm(moves - moves[0], axis=1).argmax()
        label = f"the curve at {journey[furthest, 0]:g} s"
        stage.add_path(axes, curve.point(AROUND) + moves[furthest], color=stage.SHADOW, label=label)
    _draw_swarm(axes, curve, drones, moves[0])
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="upper left", ncols=4)


def _draw_charts(figure: SubFigure, scenario: Scenario, spacing: Floats | None) -> None:
    curve = scenario.curve
    rows = list(figure.subplots(2 + (spacing is not None) + (curve.travel is not None), 1))
    if curve.travel is not None:
        _draw_travel(rows.pop(), curve, max(scenario.duration, scenario.journey[-1, 0]))
    _along_curve(rows[0], "Height", "metres", curve.point(AROUND)[:, 2] + curve.displacement(0.0)[2])
    if not has_even_pace(curve):
        _along_curve(
            rows[1], "Speed", "m/s", abs(curve.rate) * np.linalg.norm(curve.tangent(AROUND), axis=-1)
        )
    else:
        # The speed is the same all round, so it is the bends that decide whether a loop can be flown.
        bends = np.linalg.norm(bends_of(curve.tangent(fine_phases(curve, len(AROUND)))), axis=-1)
        _along_curve(rows[1], "Acceleration", "m/s²", curve.rate**2 * bends)
    if spacing is not None:
        _along_curve(rows[2], "Distance to the drone ahead", "metres", spacing)
        limit = 2.0 * scenario.safety_radius
        rows[2].axhline(limit, color=style.ALARM, linestyle="--", linewidth=1.1, label="collision")
        style.add_legend(rows[2])
    rows[-1].set_xlabel("phase (degrees)")
    figure.align_ylabels()


def _draw_travel(axes: Axes, curve: Curve, end: float) -> None:
    times = np.linspace(0.0, end, len(AROUND))
    for name, color, moved in zip("xyz", style.PALETTE, curve.displacement(times).T, strict=False):
        axes.plot(times, moved, color=color, label=f"d{name}")
    axes.set(title="Travel", ylabel="metres", xlabel="time (s)", xlim=(0.0, end))
    style.add_legend(axes)


def _wrapped(problems: Iterable[str], columns: int) -> list[str]:
    sentences = (each if each.startswith("curve.") else each[0].upper() + each[1:] for each in problems)
    return [line for each in sentences for line in textwrap.wrap(each, columns)]


def _write_problems(figure: SubFigure, lines: list[str]) -> None:
    figure.text(0.02, 0.015, "\n".join(lines), color=style.ALARM, va="bottom")


def _ring(axes: Axes3D, places: Floats) -> None:
    look = {"facecolors": "none", "edgecolors": style.ALARM, "linewidths": 2.0, "s": 260.0}
    axes.scatter(*places.T, depthshade=False, zorder=5, clip_on=False, **look)


def save_gallery(path: Path) -> None:
    """Every named shape, at a radius of 1 m and its own distortion."""
    rows = math.ceil(len(SHAPES) / _GALLERY_COLUMNS)
    with style.figure(3.7 * _GALLERY_COLUMNS, 3.6 * rows, dpi=90.0) as figure:
        cells: list[SubFigure] = list(figure.subfigures(rows, _GALLERY_COLUMNS, squeeze=False).flat)
        curves = [Curve(shape=name, center=(0.0, 0.0, 1.0)) for name in SHAPES]
        extent = stage.extent_of(curves[0], *(curve.point(AROUND) for curve in curves))
        for cell, curve, color in zip(cells, curves, style.drone_colors(len(curves)), strict=False):
            cell.set_facecolor("none")
            cell.text(0.05, 0.93, str(curve.shape), size=12.0, weight="bold")
            cell.text(0.88, 0.93, f"s = {curve.distortion:g}", color=style.MUTED, ha="right")
            cell.text(
                0.05,
                0.905,
                "\n".join(map(style.one_line, form_of(curve)[:2])),
                size=8.5,
                color=style.MUTED,
                va="top",
            )
            axes = stage.add_stage(cell, (0.08, 0.06, 0.8, 0.74), extent, labelled=False)
            _draw_outline(axes, curve.point(AROUND), color)
        style.save(figure, path)


def _draw_outline(axes: Axes3D, outline: Floats, color: str) -> None:
    stage.add_projections(axes, outline, color=color, linewidth=1.0, linestyle=":", alpha=0.6)
    stage.add_path(axes, outline, color=color, linewidth=2.0)


def _draw_waypoints(axes: Axes3D, waypoints: Floats) -> None:
    """Numbered from 1, as messages number them."""
    shown = waypoints[:: math.ceil(len(waypoints) / _MOST_WAYPOINTS)]
    look = {"marker": "D", "color": style.INK, "linewidths": 0.0, "depthshade": False, "clip_on": False}
    axes.scatter(*shown.T, s=np.clip(400.0 / len(shown), 2.0, 14.0), zorder=4.5, label="waypoints", **look)
    seen = stage.project(axes, waypoints)
    for index in range(0, len(waypoints), math.ceil(len(waypoints) / _MOST_NUMBERS)):
        if index == 0 or not np.allclose(waypoints[index], waypoints[0]):
            inward = seen.mean(axis=0) - seen[index]
            offset = 11.0 * inward / max(float(np.linalg.norm(inward)), 1e-12)
            text = {"ha": "center", "va": "center", "size": 8.0, "annotation_clip": False, "zorder": 6}
            axes.annotate(str(index + 1), seen[index], offset, textcoords="offset points", **text)


def _draw_swarm(axes: Axes3D, curve: Curve, drones: int, moved: Floats) -> None:
    spread = curve.point(math.tau * np.arange(drones) / drones) + moved
    area = stage.marker_area(drones)
    look = {"edgecolors": "white", "linewidths": area / 70.0, "depthshade": False, "clip_on": False}
    axes.scatter(*spread.T, color=style.drone_colors(drones), s=area, zorder=4, **look)
    ahead = math.copysign(0.25, curve.rate) * curve.radius * math.tau / curve.length
    tail, head = stage.project(axes, curve.point([0.0, ahead]) + moved)
    beside = curve.point(0.0) + 0.12 * curve.radius * curve.frame(0.0)[1]
    aside = stage.project(axes, beside + moved) - tail
    arrow = {"arrowstyle": "-|>", "color": style.INK}
    axes.annotate("", head + aside, tail + aside, arrowprops=arrow, annotation_clip=False)
    axes.annotate("0°", tail + 1.8 * aside, ha="center", va="center", annotation_clip=False)


def _along_curve(axes: Axes, title: str, unit: str, values: Floats) -> None:
    axes.plot(np.linspace(0.0, 360.0, len(values)), values)
    axes.update_datalim([(0.0, 0.0), (0.0, 1.05 * values.max())])
    axes.set(title=title, ylabel=unit, xlim=(0, 360), xticks=range(0, 361, 90))
