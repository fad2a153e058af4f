"""Where a closed curve comes nearest to itself."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from swarm_env.geometry.phases import phase_grid
from swarm_env.support.arrays import Floats

_SAMPLES = 256
_CANDIDATES = 16
# Each round looks four times closer, so that a crossing is found to a millimetre on a loop of kilometres.
_ROUNDS = 8
_ZOOM = np.linspace(-1.0, 1.0, 9)


class Approach(NamedTuple):
    """The curve's points at `phase` and at `phase + apart` are `distance` metres from each other."""

    distance: float
    phase: float
    apart: float


def closest_approach(point: Callable[[Floats], Floats], least_apart: float) -> Approach:
    """The two nearest points of a curve, of those whose phases differ by `least_apart` radians or more."""
    width = math.tau / _SAMPLES
    phases = phase_grid(_SAMPLES)
    offsets: Floats = np.append(np.arange(least_apart, math.pi, width), math.pi)
    distances = np.linalg.norm(point(phases[:, None] + offsets) - point(phases)[:, None], axis=-1)
    by_phase = distances.min(axis=1)
    dips = np.flatnonzero((by_phase <= np.roll(by_phase, 1)) & (by_phase <= np.roll(by_phase, -1)))
    dips = dips[np.argsort(by_phase[dips])[:_CANDIDATES]]
    first, second = phases[dips], phases[dips] + offsets[distances[dips].argmin(axis=1)]
    rows = np.arange(len(dips))
    for _ in range(_ROUNDS):
        firsts = first[:, None] + width * np.repeat(_ZOOM, len(_ZOOM))
        seconds = second[:, None] + width * np.tile(_ZOOM, len(_ZOOM))
        seconds = np.clip(seconds, firsts + least_apart, firsts + math.tau - least_apart)
        distances = np.linalg.norm(point(seconds) - point(firsts), axis=-1)
        best = distances.argmin(axis=1)
        first, second, width = firsts[rows, best], seconds[rows, best], 0.25 * width
    at = distances.min(axis=1).argmin()
    return Approach(float(distances.min()), float(first[at] % math.tau), float(second[at] - first[at]))
