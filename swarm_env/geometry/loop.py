"""Tabulating the loop through waypoints for the kernels, and refusing one that has no phase."""

import functools
import math
from typing import NamedTuple

import numpy as np

from swarm_env.geometry.approach import closest_approach
from swarm_env.geometry.embedding import Embedding, fit_table
from swarm_env.geometry.phases import phase_grid
from swarm_env.geometry.spline import LoopError, Spline, scatter_of
from swarm_env.geometry.winding import Winding, find_winding
from swarm_env.support.arrays import Floats, Floats32, Vector

_SEARCH_SAMPLES = 720
_CHECK_SAMPLES = 16384
_AZIMUTH_CELLS = 1024
# The least share of a step along the loop that must go round the axis. Under it, a centimetre of error across
# the curve would read as more than half a metre along it.
_LEAST_ADVANCE = 0.02
# As a share of the loop's length, the distance under which two of its parts count as crossing.
_CROSSING = 1e-3
# Likewise, how near a second lap keeps to the first.
_RETRACING = 0.01
# rad. Parts of a loop nearer in phase than this are one bend, and not two branches.
_FAR_APART = math.tau / 8.0


class Loop(NamedTuple):
    """A waypoint curve. Its tables are in units of `radius`, the mean distance from `center`."""

    embedding: Embedding
    center: Vector
    radius: float
    spline: Spline


@functools.lru_cache(maxsize=32)
def make_loop(waypoints: tuple[tuple[float, ...], ...], smoothing: float | None) -> Loop:
    """The loop through `waypoints`, with the centre and axis that suit it best."""
    given = np.array(waypoints)
    spline = Spline(given, smoothing)
    coarse = phase_grid(_SEARCH_SAMPLES)
    winding = find_winding(spline.point(coarse), spline.heading(coarse))
    phases = phase_grid(_CHECK_SAMPLES, closed=True)
    points = spline.point(phases)
    radius = float(np.linalg.norm(points[:-1] - winding.center, axis=1).mean())

    def vectors(phase: Floats) -> Floats:
        point = spline.point(phase)
        outward = winding.radial(point)
        return np.stack(
            [outward, np.cross(winding.axis, outward), (point - winding.center) / radius], axis=-2
        )

    _check_winding(spline, winding, phases, smoothing)
    table, sharp = fit_table(vectors)
    if sharp is not None:
        problem = f"the loop turns too sharply to follow near {spline.place(sharp)}."
        raise LoopError(f"{problem} {smoothing_advice(given, smoothing)}".rstrip(), spline, sharp)
    embedding = Embedding(table, _brackets(winding.azimuths(points), phases))
    return Loop(embedding, tuple(winding.center.tolist()), radius, spline)


def check_room(spline: Spline, drones: int, clearance: float) -> None:
    """Refuse a loop on which any two of an even swarm, neighbours or not, could come within `clearance`."""
    gap = math.tau / drones
    nearest = closest_approach(spline.point, gap)
    if nearest.distance >= clearance:
        return
    phases = nearest.phase, nearest.phase + nearest.apart
    here, there = map(spline.place, phases)
    if drones > 2 and math.isclose(min(nearest.apart, math.tau - nearest.apart), gap):
        problem = (
            f"{drones} drones do not fit on the curve: evenly spread, neighbours come too close, within "
            f"{nearest.distance:.3g} m at {here}, and they collide under {clearance:.3g} m. Fly fewer, or "
            "widen the loop."
        )
    else:
        problem = (
            f"the loop passes too close to itself: {here}, is {nearest.distance:.3g} m from {there}, and "
            f"drones collide under {clearance:.3g} m. Move those parts apart."
        )
    raise LoopError(problem, spline, *phases)


def smoothing_advice(waypoints: Floats, smoothing: float | None) -> str:
    """A sentence that suggests `smoothing` for points that look noisy; otherwise nothing."""
    scatter = scatter_of(waypoints)
    if scatter is None or (smoothing or 0.0) >= scatter:
        return ""
    return f"The waypoints look noisy: curve.smoothing = {2.0 * scatter:.1g} lets the curve pass beside them."


def _check_winding(spline: Spline, winding: Winding, phases: Floats, smoothing: float | None) -> None:
    points = spline.point(phases)
    advances, turns = winding.advances(points, spline.heading(phases)), winding.turns(points)
    if advances.min() >= _LEAST_ADVANCE and turns == 1:
        return
    nearest = closest_approach(spline.point, _FAR_APART)
    if (lap := _first_lap(spline)) < len(spline.waypoints):
        phase, problem = 0.0, "just once: its last waypoints run on past its start"
        remedy = f"Give one lap, which ends with waypoint {lap}."
    elif turns > 1:
        phase, problem = nearest.phase, f"just once: it goes round {turns} times, and passes itself"
        remedy = "Give the waypoints of one lap, with no knot in it."
    elif nearest.distance < _CROSSING * spline.length:
        phase, problem = nearest.phase, "at all: it crosses itself"
        remedy = "Check the order of the waypoints, or let one branch pass well above the other."
    else:
        phase, problem = (
            float(phases[advances.argmin()]),
            "at all: seen from the best centre, it doubles back",
        )
        remedy = "Check the order of the waypoints, or make that bend shallower."
    remedy = f"{remedy} {smoothing_advice(spline.waypoints, smoothing)}".rstrip()
    raise LoopError(
        f"the loop winds around no axis {problem} at {spline.place(phase)}. {remedy}", spline, phase
    )


def _first_lap(spline: Spline) -> int:
    """How many waypoints there are before the first is passed again, if the rest retrace the start."""
    points, near = spline.waypoints, _RETRACING * spline.length
    from_start = np.linalg.norm(points - points[0], axis=1)
    away = int((from_start > 0.5 * from_start.max()).argmax())
    # Noise alone puts the last point a little beside the first, which is no overrun.
    near = min(near, 0.5 * from_start[-1] - 2.0 * (scatter_of(points) or 0.0))
    back = away + np.flatnonzero(from_start[away:] < near)
    if len(back) == 0 or np.linalg.norm(points[: back[0]] - points[-1], axis=1).min() >= near:
        return len(points)
    first_pass = back[back - back[0] == np.arange(len(back))]
    return int(first_pass[from_start[first_pass].argmin()])


def _brackets(azimuths: Floats, phases: Floats) -> Floats32:
    """(cells, 2) For equal cells of azimuth, two phases between which the cell's own lie."""
    edges = np.interp(phase_grid(_AZIMUTH_CELLS, closed=True), azimuths, phases)
    return np.column_stack([edges[:-1] - phases[1], edges[1:] + phases[1]]).astype(np.float32)
