"""The 3D stage on which curves and drones are shown: true to scale, with the curve's two projections."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D

from swarm_env.geometry.curve import Curve
from swarm_env.support.arrays import Floats
from swarm_env.viz import style

AROUND = np.linspace(0.0, math.tau, 721)
SHADOW = "#c3c9d4"


class Extent(NamedTuple):
    """A box in world metres."""

    low: Floats
    high: Floats


def extent_of(curve: Curve, *others: Floats) -> Extent:
    """A box around the curve and further points (..., 3). A stray point may not shrink the curve to a dot."""
    outline = curve.point(AROUND)
    points = np.concatenate([outline, *(each.reshape(-1, 3) for each in others)])
    reach, margin = 2.5 * curve.radius + 2.0, 0.12 * curve.radius
    low = np.maximum(np.nanmin(points, axis=0), outline.min(axis=0) - reach) - margin
    high = np.minimum(np.nanmax(points, axis=0), outline.max(axis=0) + reach) + margin
    # Room below keeps the projection clear of the curve; the ground, where it is near, stays the floor.
    floor = low[2] - 0.3 * curve.radius
    low[2] = max(floor, 0.0) if low[2] + margin >= 0.0 else floor
    high[2] = max(high[2], low[2] + 0.35 * (high - low).max())
    return Extent(low, high)


def add_stage(figure: FigureBase, place: Any, extent: Extent, zoom: float = 1.0) -> Axes3D:
    axes = figure.add_subplot(place, projection="3d", computed_zorder=False, facecolor="none")
    axes.view_init(elev=27.0, azim=-56.0)
    size = extent.high - extent.low
    axes.set_box_aspect(size, zoom=zoom)
    for index, name in enumerate("xyz"):
        getattr(axes, f"set_{name}lim")(extent.low[index], extent.high[index], view_margin=0.0)
        axis = getattr(axes, f"{name}axis")
        axis.set_pane_color(to_rgba(style.PANE))
        axis.set_major_locator(MaxNLocator(max(3, round(5 * size[index] / size.max())), steps=[1, 2, 5, 10]))
        axis.set_label_text(f"{name} (m)")
        axis.labelpad = 1.0
    axes.tick_params(labelsize=8.0, pad=0.0)
    return axes


def add_path(axes: Axes3D, points: Floats, **look: Any) -> None:
    """A line through points (n, 3), broken at NaN and where it leaves the stage."""
    axes.plot(*on_stage(axes, points).T, clip_on=False, **look)


def add_projections(axes: Axes3D, points: Floats, **look: Any) -> None:
    """The XY and YZ projections of a line, on the floor and on the far wall."""
    for axis, wall in ((2, axes.get_zlim()[0]), (0, axes.get_xlim()[0])):
        flat = on_stage(axes, points)
        flat[:, axis] = wall
        add_path(axes, flat, zorder=1, **look)
        look.pop("label", None)


def on_stage(axes: Axes3D, points: Floats) -> Floats:
    """A copy of points (..., 3), with NaN for those outside the stage."""
    low, high = np.reshape(axes.get_w_lims(), (3, 2)).T
    slack = 1e-6 * (high - low)
    inside = ((points >= low - slack) & (points <= high + slack)).all(axis=-1, keepdims=True)
    return np.where(inside, points, math.nan)


def marker_area(drones: int) -> float:
    """In points², so that many drones do not hide each other."""
    return float(np.clip(1500.0 / drones, 2.5, 70.0))
