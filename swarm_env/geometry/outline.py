"""A closed line that is drawn by waypoints, as a function of a phase that grows evenly with arc length."""

import functools
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from swarm_env.errors import CurveError
from swarm_env.geometry.phases import phase_grid
from swarm_env.support.arrays import Floats, Ints

_BEND_SAMPLES = 16384


class Bend(NamedTuple):
    radius: float
    """Metres."""
    phase: float


class Outline(ABC):
    """Phase 0 is at the first waypoint, or as near as the line comes."""

    waypoints: Floats
    length: float
    _numbers: Ints
    """The places in `waypoints` of those that shape the line."""
    _knot_phases: Floats
    """The rising phases at which it passes them, and then the first again."""

    @abstractmethod
    def point(self, phase: Floats) -> Floats:
        """Phases (...) to positions (..., 3)."""

    @abstractmethod
    def heading(self, phase: Floats) -> Floats:
        """Phases (...) to unit tangents (..., 3)."""

    @functools.cached_property
    def tightest(self) -> Bend:
        """The sharpest bend. Splines bend most near their knots, so those are looked at closely."""
        beside = self._knot_phases[:-1, None] + np.diff(self._knot_phases)[:, None] * [0.01, 0.1, 0.9, 0.99]
        phases = np.unique(np.append(phase_grid(_BEND_SAMPLES, closed=True), beside).round(9))
        turns = np.linalg.norm(np.diff(self.heading(phases), axis=0), axis=1) / np.diff(phases)
        return Bend(self.length / math.tau / float(turns.max()), float(phases[turns.argmax()]))

    def legs(self, phase: Floats) -> tuple[Ints, Ints]:
        """The places in `waypoints` of those before and after each phase."""
        turn = (phase - self._knot_phases[0]) % math.tau + self._knot_phases[0]
        after = np.minimum(np.searchsorted(self._knot_phases, turn, side="right"), len(self._numbers))
        return self._numbers[after - 1], self._numbers[after % len(self._numbers)]

    def place(self, phase: float) -> str:
        """Where a phase is, in the user's own terms. Waypoints count from 1."""
        first, second = self.legs(np.array(phase))
        x, y, z = np.round(self.point(np.array(phase % math.tau)), 2) + 0.0
        return f"[{x:g}, {y:g}, {z:g}], between waypoints {first + 1} and {second + 1}"


class LoopError(CurveError):
    """A loop that cannot be flown. It holds the outline and the phases to blame, so that it can be drawn."""

    def __init__(self, message: str, outline: Outline | None = None, *phases: float) -> None:
        super().__init__(message)
        self.outline, self.phases = outline, phases


class RoughLoopError(LoopError):
    """One that `smoothing` or `corner_radius` may mend."""


def chords_of(points: Floats) -> Floats:
    """The distance from each point to the next, and from the last to the first."""
    return np.asarray(np.linalg.norm(np.roll(points, -1, axis=0) - points, axis=1))


def turn_between(a: Floats, b: Floats) -> Floats:
    """The angles between unit vectors (n, 3)."""
    return np.asarray(np.arccos(np.clip((a * b).sum(axis=1), -1.0, 1.0)))
