"""The 3D stage on which curves and drones are shown: true to scale, with the curve's two projections."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from mpl_toolkits.mplot3d import Axes3D, proj3d

from swarm_env.geometry.curve import Curve
from swarm_env.geometry.phases import phase_grid
from swarm_env.records.reading import Run
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Floats
from swarm_env.viz import style

AROUND = phase_grid(720, closed=True)
SHADOW = "#c3c9d4"
_AT_REST = np.zeros((1, 3))
_ROUTE_SAMPLES = 600


class Extent(NamedTuple):
    """A box in world metres."""

    low: Floats
    high: Floats


def extent_of(curve: Curve, *others: Floats, moves: Floats = _AT_REST) -> Extent:
    """A box around the curve, wherever its `moves` (n, 3) take it, and around further points (..., 3).

    A stray point may not shrink the curve to a dot.
    """
    outline = np.concatenate([curve.point(AROUND) + move for move in (moves.min(axis=0), moves.max(axis=0))])
    points = np.concatenate([outline, *(each.reshape(-1, 3) for each in others)])
    reach, margin = 2.5 * curve.radius + 2.0, 0.12 * curve.radius
    low = np.maximum(np.nanmin(points, axis=0), outline.min(axis=0) - reach) - margin
    high = np.minimum(np.nanmax(points, axis=0), outline.max(axis=0) + reach) + margin
    # Room below keeps the projection clear of the curve; the ground, where it is near, stays the floor.
    floor = low[2] - 0.3 * curve.radius
    low[2] = max(floor, 0.0) if low[2] + margin >= 0.0 else floor
    high[2] = max(high[2], low[2] + 0.35 * (high - low).max())
    return Extent(low, high)


def extents_of_runs(runs: Sequence[Run], start: float = 0.0, end: float = math.inf) -> list[Extent]:
    """A box for what each run flew between two times. Runs on the same curve get the same box."""
    flown = [run.position[run.active & ((run.time >= start) & (run.time <= end))[:, None]] for run in runs]
    curves = [run.scenario.curve for run in runs]
    moves = [run.scenario.curve.displacement(np.clip(run.time, start, end)) for run in runs]
    extents = []
    for curve in curves:
        alike = [index for index, other in enumerate(curves) if other == curve]
        together = np.concatenate([moves[index] for index in alike])
        extents.append(extent_of(curve, *(flown[index] for index in alike), moves=together))
    return extents


def extent_before_flight(scenario: Scenario) -> Extent:
    """A box around the curve's journey and the places where the drones may start."""
    start, curve, moves = scenario.start, scenario.curve, scenario.journey[:, 1:]
    if start.positions is not None:
        return extent_of(curve, np.array(start.positions), moves=moves)
    if start.region is not None:
        return extent_of(curve, np.array([start.region.low, start.region.high]), moves=moves)
    aside = 0.5 * start.offset * np.array([1.0, 1.0, 0.0])
    outline = curve.point(AROUND) + moves[0]
    return extent_of(curve, outline + aside, outline - aside, moves=moves)


def route_of(curve: Curve, end: float) -> Floats:
    """(n, 3) The way that the curve's centre takes from the start until `end` seconds."""
    return np.asarray(curve.center + curve.displacement(np.linspace(0.0, end, _ROUTE_SAMPLES)))


def add_stage(
    figure: Figure | SubFigure, room: tuple[float, float, float, float], extent: Extent, labelled: bool = True
) -> Axes3D:
    """A stage that fills `room`: left, bottom, width and height as shares of the figure, without labels."""
    axes: Axes3D = figure.add_axes(room, projection="3d", computed_zorder=False, facecolor="none")
    axes.view_init(elev=27.0, azim=-56.0)
    size = extent.high - extent.low
    axes.set_box_aspect(size)
    for index, name in enumerate("xyz"):
        getattr(axes, f"set_{name}lim")(extent.low[index], extent.high[index], view_margin=0.0)
        axis = getattr(axes, f"{name}axis")
        axis.set_pane_color(to_rgba(style.PANE))
        axis.set_major_locator(MaxNLocator(max(3, round(5 * size[index] / size.max())), steps=[1, 2, 5, 10]))
        axis.set_label_text(f"{name} (m)" if labelled else "")
        axis.label.set_size(8.0)
        axis.labelpad = -1.0
    axes.tick_params(labelsize=8.0, pad=-1.0)
    _fill(axes, Bbox.from_bounds(*room).transformed(figure.transSubfigure), extent)
    return axes


def _fill(axes: Axes3D, room: Bbox, extent: Extent) -> None:
    """Matplotlib sizes a 3D box to fit a square from every angle, which leaves most of the room empty."""
    corners = project(axes, np.array(list(itertools.product(*zip(*extent, strict=True)))))
    shares = axes.transLimits.transform(corners)
    low, high = shares.min(axis=0), shares.max(axis=0)
    side = (room.size / (high - low)).min()
    origin = room.min + (room.size - side * (low + high)) / 2.0
    square = Bbox.from_bounds(origin[0], origin[1], side, side)
    axes.set_position(square.transformed(axes.figure.transSubfigure.inverted()))


def project(axes: Axes3D, points: Floats) -> Floats:
    """World points (..., 3) as (..., 2) in the stage's flat data coordinates."""
    x, y, _ = proj3d.proj_transform(*points.reshape(-1, 3).T, axes.get_proj())
    return np.column_stack([x, y]).reshape(*points.shape[:-1], 2)


def add_path(axes: Axes3D, points: Floats, **look: Any) -> None:
    """A line through points (n, 3), broken at NaN and where it leaves the stage."""
    axes.plot(*on_stage(axes, points).T, clip_on=False, **look)


def add_route(axes: Axes3D, route: Floats) -> None:
    """The way of a travelling curve's centre, with its shadow."""
    add_path(
        axes, route, color=style.MUTED, linestyle="-.", linewidth=1.1, zorder=2, label="route of the centre"
    )
    add_projections(axes, route, color=SHADOW, linestyle="-.", linewidth=0.8)


def add_projections(axes: Axes3D, points: Floats, **look: Any) -> None:
    """The XY and YZ projections of a line, on the floor and on the far wall."""
    for axis, wall in ((2, axes.get_zlim()[0]), (0, axes.get_xlim()[0])):
        flat = on_stage(axes, points)
        flat[:, axis] = wall
        add_path(axes, flat, zorder=1, **look)
        look.pop("label", None)


def on_stage(axes: Axes3D, points: Floats, beyond: float = 1e-6) -> Floats:
    """A copy of points (..., 3), with NaN for those outside the stage by more than a share of its size."""
    low, high = np.reshape(axes.get_w_lims(), (3, 2)).T
    slack = beyond * (high - low).max()
    inside = ((points >= low - slack) & (points <= high + slack)).all(axis=-1, keepdims=True)
    return np.where(inside, points, math.nan)


def marker_area(drones: int) -> float:
    """In points², so that many drones do not hide each other."""
    return float(np.clip(1500.0 / drones, 2.5, 70.0))
