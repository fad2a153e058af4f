"""Tabulating the loop through waypoints for the kernels, and refusing one that cannot be followed."""

import functools
from typing import NamedTuple

import numpy as np

from swarm_env.geometry import unwound
from swarm_env.geometry.embedding import Embedding, fit_table
from swarm_env.geometry.laps import first_lap
from swarm_env.geometry.legs import Legs
from swarm_env.geometry.outline import LoopError, Outline, RoughLoopError
from swarm_env.geometry.phases import phase_grid
from swarm_env.geometry.spline import Spline
from swarm_env.geometry.winding import find_winding
from swarm_env.support.arrays import Floats, Floats32, Vector

_SEARCH_SAMPLES = 720
_CHECK_SAMPLES = 16384
_AZIMUTH_CELLS = 1024
# The least share of a step along the loop that must go round the axis. Under it, a centimetre of error across
# the curve would read as more than half a metre along it.
_LEAST_ADVANCE = 0.02
# Metres, and on a loop under a metre across a share of its radius. A tighter bend is a cusp, or noise.
_TIGHTEST_BEND = 0.009


class Recipe(NamedTuple):
    """The keys of a curve that make a loop."""

    waypoints: tuple[tuple[float, ...], ...]
    height: float
    smoothing: float | None
    corner_radius: float | None

    def points(self) -> Floats:
        return np.add(self.waypoints, [0.0, 0.0, self.height])

    def outline(self) -> Outline:
        points = self.points()
        return Legs(points, self.corner_radius) if self.corner_radius else Spline(points, self.smoothing)


class Loop(NamedTuple):
    """A waypoint curve. Its tables are in units of `radius`, the mean distance from `center`."""

    embedding: Embedding
    center: Vector
    radius: float
    outline: Outline
    recipe: Recipe


@functools.lru_cache(maxsize=32)
def make_loop(recipe: Recipe) -> Loop:
    """The loop, with the centre and axis that suit it best if it winds around any."""
    outline = recipe.outline()
    return _wound(outline, recipe) or _unwound(outline, recipe)


def _wound(outline: Outline, recipe: Recipe) -> Loop | None:
    coarse = phase_grid(_SEARCH_SAMPLES)
    winding = find_winding(outline.point(coarse), outline.heading(coarse))
    if winding is None:
        return None
    phases = phase_grid(_CHECK_SAMPLES, closed=True)
    points = outline.point(phases)
    if winding.advances(points, outline.heading(phases)).min() < _LEAST_ADVANCE or winding.turns(points) != 1:
        return None
    radius = float(np.linalg.norm(points[:-1] - winding.center, axis=1).mean())

    def vectors(phase: Floats) -> Floats:
        point = outline.point(phase)
        outward = winding.radial(point)
        return np.stack(
            [outward, np.cross(winding.axis, outward), (point - winding.center) / radius], axis=-2
        )

    table, sharp = fit_table(vectors)
    if sharp is not None:
        return None
    embedding = Embedding(table, _brackets(winding.azimuths(points), phases))
    return Loop(embedding, tuple(winding.center.tolist()), radius, outline, recipe)


def _unwound(outline: Outline, recipe: Recipe) -> Loop:
    check_outline(outline)
    center, radius = _middle(outline)
    return Loop(unwound.tabulate(outline, center, radius), tuple(center.tolist()), radius, outline, recipe)


def check_outline(outline: Outline) -> None:
    """Refuse one along which no phase can be followed. One that passes always makes a loop."""
    if (lap := first_lap(outline)) < len(outline.waypoints):
        problem = "the loop goes round more than once: its last waypoints run on past its start."
        raise LoopError(f"{problem} Give one lap, which ends with waypoint {lap}.", outline, 0.0)
    bend = outline.tightest
    if bend.radius < max(_TIGHTEST_BEND * min(_middle(outline)[1], 1.0), unwound.finest_bend(outline)):
        problem = f"the loop turns too sharply to follow near {outline.place(bend.phase)}."
        raise RoughLoopError(problem, outline, bend.phase)


def _middle(outline: Outline) -> tuple[Floats, float]:
    points = outline.point(phase_grid(_SEARCH_SAMPLES))
    center = points.mean(axis=0)
    return center, float(np.linalg.norm(points - center, axis=1).mean())


def _brackets(azimuths: Floats, phases: Floats) -> Floats32:
    """(cells, 2) For equal cells of azimuth, two phases between which the cell's own lie."""
    edges = np.interp(phase_grid(_AZIMUTH_CELLS, closed=True), azimuths, phases)
    return np.column_stack([edges[:-1] - phases[1], edges[1:] + phases[1]]).astype(np.float32)
