"""The periodic spline through a user's waypoints."""

import math
from typing import Any

import numpy as np

from swarm_env.errors import CurveError
from swarm_env.geometry.cubics import Cubics
from swarm_env.geometry.outline import Outline, RoughLoopError, chords_of, turn_between
from swarm_env.support.arrays import Bools, Floats, Ints

# Arc length is integrated on this many pieces, which leaves an error far under that of the tables.
_PIECES = 4096
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
# Shares of the loop's length. Points this near are one point; or, if out of line, one point typed twice.
_SAME, _NEARLY_SAME = 1e-9, 5e-4
# Logged points are averaged over stretches this many times `smoothing` long, so noise cannot reorder them.
_STRETCH = 6.0
_FEWEST_STRETCHES = 8
# FITPACK's time grows with the square of its knots. This many take about a second.
_MOST_KNOTS = 1500


class Spline(Outline):
    """A closed cubic spline, parametrised by chord length. Phase 0 is at the first waypoint.

    With `smoothing`, in metres, it passes about that near the points, and not through them.
    """

    def __init__(self, waypoints: Floats, smoothing: float | None = None) -> None:
        from scipy.interpolate import CubicHermiteSpline, CubicSpline  # slow to import

        self.waypoints = waypoints
        points, self._numbers = _averaged(waypoints, smoothing) if smoothing else distinct(waypoints)
        check_spread(points)
        closed = np.vstack([points, points[:1]])
        knots = np.append(0.0, np.cumsum(chords_of(points)))
        self._spline = (
            _approximate(knots, closed, smoothing)
            if smoothing
            else Cubics(CubicSpline(knots, closed, bc_type="periodic"))
        )
        splits = np.maximum(np.ceil(_PIECES * np.diff(knots) / knots[-1]), 2).astype(np.int64)
        at_knots = np.append(0, np.cumsum(splits))
        grid = np.interp(np.arange(at_knots[-1] + 1), at_knots, knots)
        half = 0.5 * np.diff(grid)
        speeds = self._speed(grid[:-1, None] + half[:, None] * (1.0 + _GAUSS_NODES))
        arc = np.append(0.0, np.cumsum(half * (speeds * _GAUSS_WEIGHTS).sum(axis=1)))
        self.length = float(arc[-1])
        phases = arc * (math.tau / self.length)
        slopes = self.length / math.tau / np.maximum(self._speed(grid), 1e-6)
        self._parameter = Cubics(CubicHermiteSpline(phases, grid, slopes))
        self._knot_phases = phases[at_knots]

    def point(self, phase: Floats) -> Floats:
        return np.asarray(self._spline(self._parameter(phase)))

    def heading(self, phase: Floats) -> Floats:
        slope = self._spline(self._parameter(phase), 1)
        return np.asarray(slope / np.maximum(_lengths(slope)[..., None], 1e-300))

    def _speed(self, parameter: Floats) -> Floats:
        return _lengths(self._spline(parameter, 1))


def _lengths(vectors: Floats) -> Floats:
    """As `np.linalg.norm` on the last axis, which is slow for so short a one."""
    return np.asarray(np.sqrt(vectors[..., 0] ** 2 + vectors[..., 1] ** 2 + vectors[..., 2] ** 2))


def scatter_of(waypoints: Floats) -> float | None:
    """How far points lie from a smooth line, in metres, if they look logged and noisy; otherwise None."""
    if len(waypoints) < 5 * _FEWEST_STRETCHES:
        return None
    # Smooth motion shrinks with each difference taken, whereas noise grows: the fourth by √70, the second √6.
    second, fourth = (np.median(np.linalg.norm(np.diff(waypoints, n, axis=0), axis=1)) for n in (2, 4))
    return float(fourth / math.sqrt(70.0)) if fourth > second > 0.0 else None


def distinct(waypoints: Floats) -> tuple[Floats, Ints]:
    """The points without repeats, and their places in the list."""
    chords = chords_of(waypoints)
    numbers = _without(np.arange(len(waypoints)), chords <= _SAME * chords.sum())
    if len(numbers) > 3:
        # A tiny step sideways would turn the whole spline its way.
        points, chords = waypoints[numbers], chords_of(waypoints[numbers])
        step = (np.roll(points, -1, axis=0) - points) / chords[:, None]
        before, after = np.roll(step, 1, axis=0), np.roll(step, -1, axis=0)
        turns = turn_between(before, step) + turn_between(step, after)
        detour = turns > 1.25 * turn_between(before, after) + 0.1
        tiny = chords < np.minimum(_NEARLY_SAME * chords.sum(), 0.02 * chords.mean())
        numbers = _without(numbers, tiny & detour)
    return waypoints[numbers], numbers


def _without(numbers: Ints, repeated: Bools) -> Ints:
    """`repeated[k]` says that the point after k repeats it. The later of the two goes; the first stays."""
    dropped = np.append(False, repeated[:-1])
    if repeated[-1] and (~dropped).sum() > 1:
        dropped[np.flatnonzero(~dropped)[-1]] = True
    return np.asarray(numbers[~dropped])


def _averaged(waypoints: Floats, smoothing: float) -> tuple[Floats, Ints]:
    """The mean of each short stretch of points, and the place in the list where the stretch begins."""
    rows, firsts = waypoints.tolist(), [0]
    for number, row in enumerate(rows):
        if math.dist(row, rows[firsts[-1]]) > _STRETCH * smoothing:
            firsts.append(number)
    counts = np.diff([*firsts, len(rows)])
    means = np.add.reduceat(waypoints, firsts) / counts[:, None]
    if len(means) > 1 and math.dist(means[-1], means[0]) < 0.5 * _STRETCH * smoothing:
        means, firsts = means[:-1], firsts[:-1]
    if len(means) < _FEWEST_STRETCHES:
        raise CurveError(
            f"smoothing = {smoothing:g} m leaves {len(means)} distinct waypoints, and needs "
            f"{_FEWEST_STRETCHES}. It is for logged points: lower it, or leave it out."
        )
    return means, np.array(firsts)


def _approximate(knots: Floats, closed: Floats, smoothing: float) -> Any:
    from scipy.interpolate import BSpline, splprep

    misses, room = (len(closed) - 1) * smoothing**2, min(len(closed) + 6, _MOST_KNOTS)
    # With full output FITPACK returns its nearest fit, where it would otherwise warn that it is not exact.
    fit: Any = splprep(closed.T.copy(), u=knots, s=misses, per=1, nest=room, full_output=1)
    if fit[2] == 1:
        raise RoughLoopError(
            f"smoothing = {smoothing:g} m is too small: the curve would follow the points' noise."
        )
    breaks, coefficients, degree = fit[0][0]
    return BSpline(breaks, np.transpose(coefficients), degree, extrapolate="periodic")


def check_spread(points: Floats) -> None:
    if len(points) < 3:
        raise CurveError(f"a loop needs at least 3 different waypoints, and these are {len(points)}")
    widths = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if widths[1] < 1e-6 * widths[0]:
        raise CurveError("the waypoints lie on one straight line, so they make no loop")
