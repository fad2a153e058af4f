"""Straight legs between a user's waypoints, with an arc of one radius at each corner."""

import math

import numpy as np

from swarm_env.errors import CurveError
from swarm_env.geometry.outline import Bend, Outline, chords_of, turn_between
from swarm_env.geometry.spline import check_spread, distinct
from swarm_env.support.arrays import Floats, Ints

# As a share of the corner radius, how far a waypoint may be off a leg and still lie on it. It allows for a
# slanting leg whose points were rounded.
_ON_A_LEG = 0.02
# Arcs may use up a leg exactly, as between the lanes of a lawnmower, even if its ends were rounded.
_OVERLAP = 0.01


class Legs(Outline):
    """Phase 0 is in the middle of the first waypoint's arc."""

    def __init__(self, waypoints: Floats, radius: float) -> None:
        self.waypoints = waypoints
        self._numbers = _corners(waypoints, _ON_A_LEG * radius)
        corners = waypoints[self._numbers]
        chords = chords_of(corners)
        leaving = (np.roll(corners, -1, axis=0) - corners) / chords[:, None]
        arriving = np.roll(leaving, 1, axis=0)
        turns = turn_between(arriving, leaving)
        # How much of each leg an arc of radius 1 takes.
        cuts = np.tan(0.5 * turns)
        fitting = chords / np.maximum(cuts + np.roll(cuts, -1), 1e-12)
        self._check_fit(radius, fitting, turns)
        self._radii = np.minimum(radius, np.minimum(fitting, np.roll(fitting, 1)))
        cuts *= self._radii
        inward = leaving - np.cos(turns)[:, None] * arriving
        self._inward = inward / np.maximum(np.linalg.norm(inward, axis=1, keepdims=True), 1e-300)
        self._arriving, self._entries = arriving, corners - cuts[:, None] * arriving
        self._arcs = self._radii * turns
        along = np.append(0.0, np.cumsum(self._arcs + chords - cuts - np.roll(cuts, -1)))
        self.length, self._starts = float(along[-1]), along[:-1]
        self._origin = 0.5 * float(self._arcs[0])
        if self._numbers[0] != 0:
            self._origin -= float(np.linalg.norm(corners[0] - waypoints[0]) - cuts[0]) + self._origin
        middles = np.append(self._starts + 0.5 * self._arcs, self.length + 0.5 * self._arcs[0])
        self._knot_phases = (middles - self._origin) * (math.tau / self.length)
        self.tightest = Bend(float(self._radii.min()), float(self._knot_phases[turns.argmax()]))

    def point(self, phase: Floats) -> Floats:
        corner, angle, beyond = self._find(phase)
        radius = self._radii[corner][..., None]
        ahead = radius * np.sin(angle) + beyond * np.cos(angle)
        aside = radius * (1.0 - np.cos(angle)) + beyond * np.sin(angle)
        offset = ahead * self._arriving[corner] + aside * self._inward[corner]
        return np.asarray(self._entries[corner] + offset)

    def heading(self, phase: Floats) -> Floats:
        corner, angle, _ = self._find(phase)
        return np.asarray(np.cos(angle) * self._arriving[corner] + np.sin(angle) * self._inward[corner])

    def _find(self, phase: Floats) -> tuple[Ints, Floats, Floats]:
        """The last corner, the angle (..., 1) turned on its arc, and the metres (..., 1) gone beyond that."""
        along = (phase * (self.length / math.tau) + self._origin) % self.length
        corner = np.searchsorted(self._starts, along, side="right") - 1
        gone = along - self._starts[corner]
        on_arc = np.minimum(gone, self._arcs[corner])
        return corner, np.expand_dims(on_arc / self._radii[corner], -1), np.expand_dims(gone - on_arc, -1)

    def _check_fit(self, radius: float, fitting: Floats, turns: Floats) -> None:
        if turns.max() > math.pi - 1e-3:
            raise CurveError(
                f"the loop turns straight back at waypoint {self._numbers[turns.argmax()] + 1}, which no arc "
                "can round. Give the way back a lane of its own."
            )
        if fitting.min() < (1.0 - _OVERLAP) * radius:
            first, second = self._numbers[[fitting.argmin(), (fitting.argmin() + 1) % len(fitting)]] + 1
            digit = 10.0 ** (math.floor(math.log10(fitting.min())) - 1)
            raise CurveError(
                f"corner_radius = {radius:g} m does not fit on the leg between waypoints {first} and "
                f"{second}. It may be {math.floor(fitting.min() / digit + 1e-6) * digit:g} m at most. For "
                "points that lie close along a curve, leave it out."
            )


def _corners(waypoints: Floats, tolerance: float) -> Ints:
    """The places of the waypoints that lie on no leg between others, by Douglas and Peucker's method."""
    points, numbers = distinct(waypoints)
    check_spread(points)
    # The point furthest from any other is a corner for sure.
    first = int(np.linalg.norm(points - points[0], axis=1).argmax())
    order = np.append(np.roll(np.arange(len(points)), -first), first)
    kept, spans = [0], [(0, len(points))]
    while spans:
        start, end = spans.pop()
        if end - start > 1:
            misses = off_legs(points[order[start + 1 : end]], points[order[start]], points[order[end]])
            if misses.max() > tolerance or end - start == len(points):
                kept.append(middle := start + 1 + int(misses.argmax()))
                spans += [(start, middle), (middle, end)]
    corners = np.sort(order[kept])
    # Where a leg runs beside the line between two corners, any point on it may have come out as furthest.
    before, after = (points[np.roll(corners, shift)] for shift in (1, -1))
    idle = off_legs(points[corners], before, after) <= tolerance
    idle &= ~np.roll(idle, 1)
    return np.asarray(numbers[corners[~idle]] if (~idle).sum() > 2 else numbers)


def off_legs(points: Floats, starts: Floats, ends: Floats) -> Floats:
    """The distance of each point (n, 3) from the straight leg between a start and an end."""
    leg, offset = ends - starts, points - starts
    share = np.clip((offset * leg).sum(axis=-1) / np.maximum((leg * leg).sum(axis=-1), 1e-300), 0.0, 1.0)
    return np.asarray(np.linalg.norm(offset - share[:, None] * leg, axis=-1))
