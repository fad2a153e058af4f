"""Curves before anything flies them: a scenario's preview, and the gallery of shapes."""

import math
import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from mpl_toolkits.mplot3d import Axes3D

from swarm_env.backends.base import VehicleProfile
from swarm_env.geometry.curve import Curve
from swarm_env.geometry.shapes import SHAPES
from swarm_env.scenarios.roster import most_flying
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Floats
from swarm_env.task.feasibility import demand, outside_arena
from swarm_env.viz import charts, stage, style
from swarm_env.viz.headings import add_heading
from swarm_env.viz.stage import AROUND

_GALLERY_COLUMNS = 3


def save_preview(scenario: Scenario, path: Path) -> None:
    """The curve with the swarm spread evenly over it, and what flying it demands."""
    curve, drones = scenario.curve, most_flying(scenario.drones, scenario.changes)
    points, stretch = curve.point(AROUND), np.linalg.norm(curve.tangent(AROUND), axis=-1)
    spacing = np.linalg.norm(
        curve.point(AROUND + math.copysign(math.tau, curve.rate) / drones) - points, axis=-1
    )
    needed = demand(curve, VehicleProfile(kind="any", lag=0.0))
    facts = {
        "length": f"{math.tau * stretch[:-1].mean():,.1f} m",
        "lap time": f"{math.tau / abs(curve.rate):,.1f} s",
        "top speed": f"{needed.speed:,.2f} m/s",
        "peak acceleration": f"{needed.acceleration:,.2f} m/s²",
        "height": f"{points[:, 2].min():,.2f} to {points[:, 2].max():,.2f} m",
        "least spacing": f"{spacing.min():,.2f} m" if drones > 1 else "n/a",
    }
    caption = f"{charts.count_drones(drones)} on {_formulas(curve, ',  ')},  s = {curve.distortion:g}"
    with style.figure(11.5, 6.6) as figure:
        body = add_heading(figure, scenario.name, caption, facts)
        left, right = body.subfigures(1, 2, squeeze=False, width_ratios=(1.35, 1.0)).flat
        axes = stage.add_stage(left, (0.05, 0.1, 0.83, 0.86), stage.extent_of(curve))
        _draw_curve(axes, curve, style.MUTED)
        _draw_swarm(axes, curve, drones)
        problem = outside_arena(scenario)
        if problem is not None:
            left.text(0.02, 0.01, textwrap.fill(problem[0].upper() + problem[1:], 95), color=style.ALARM)
        height, speed, *rest = right.subplots(3 if drones > 1 else 2, 1)
        _along_curve(height, "Height", "metres", points[:, 2])
        _along_curve(speed, "Speed", "m/s", stretch * abs(curve.rate))
        for apart in rest:
            _along_curve(apart, "Distance to the drone ahead", "metres", spacing)
            limit = 2.0 * scenario.safety_radius
            apart.axhline(limit, color=style.ALARM, linestyle="--", linewidth=1.1, label="collision")
            style.add_legend(apart)
        right.axes[-1].set_xlabel("phase (degrees)")
        right.align_ylabels()
        style.save(figure, path)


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
            cell.text(0.05, 0.905, _formulas(curve, "\n"), size=8.5, color=style.MUTED, va="top")
            _draw_curve(stage.add_stage(cell, (0.08, 0.06, 0.8, 0.74), extent, labelled=False), curve, color)
        style.save(figure, path)


def _formulas(curve: Curve, between: str) -> str:
    given = (curve.omega_x, curve.omega_y) if curve.shape is None else SHAPES[curve.shape][:2]
    x, y = (style.one_line(each or "0") if isinstance(each, str | None) else "sampled" for each in given)
    return f"ωx = {x}{between}ωy = {y}"


def _draw_curve(axes: Axes3D, curve: Curve, color: str) -> None:
    outline = curve.point(AROUND)
    stage.add_projections(axes, outline, color=color, linewidth=1.0, linestyle=":", alpha=0.6)
    stage.add_path(axes, outline, color=color, linewidth=2.0)


def _draw_swarm(axes: Axes3D, curve: Curve, drones: int) -> None:
    spread = curve.point(math.tau * np.arange(drones) / drones)
    area = stage.marker_area(drones)
    look = {"edgecolors": "white", "linewidths": area / 70.0, "depthshade": False, "clip_on": False}
    axes.scatter(*spread.T, color=style.drone_colors(drones), s=area, zorder=4, **look)
    tail, head = stage.project(axes, curve.point([0.0, math.copysign(0.25, curve.rate)]))
    aside = 0.12 * (tail - stage.project(axes, np.array(curve.center)))
    arrow = {"arrowstyle": "-|>", "color": style.INK}
    axes.annotate("", head + aside, tail + aside, arrowprops=arrow, annotation_clip=False)
    axes.annotate("0°", tail + 1.8 * aside, ha="center", va="center", annotation_clip=False)


def _along_curve(axes: Axes, title: str, unit: str, values: Floats) -> None:
    axes.plot(np.degrees(AROUND), values)
    axes.update_datalim([(0.0, 0.0), (0.0, 1.05 * values.max())])
    axes.set(title=title, ylabel=unit, xlim=(0, 360), xticks=range(0, 361, 90))
