"""A swarm's motion between the samples at which it is known."""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.backends.base import FLYING
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Floats, Ints, Statuses


class Track(NamedTuple):
    """Shaped (samples, drones, ...), at rising times."""

    time: Floats
    position: Floats
    velocity: Floats
    status: Statuses
    phase: Floats

    def phase_before(self, time: float) -> Floats:
        """(drones,) The phases at the last sample, from which those between samples are followed."""
        return np.asarray(self.phase[self.sample_at(np.array(time))])

    def at(self, times: Floats) -> tuple[Floats, Statuses]:
        """Positions and statuses at any times, held at both ends.

        A flying drone follows the cubic that the metrics assume too; any other waits for the next sample.
        """
        before = self.sample_at(times)
        after = np.minimum(before + 1, len(self.time) - 1)
        span = (self.time[after] - self.time[before])[:, None, None]
        u = np.clip((times - self.time[before])[:, None, None] / np.maximum(span, 1e-12), 0.0, 1.0)
        start, end = self.position[before], self.position[after]
        bend = span * u * (1.0 - u) * ((1.0 - u) * self.velocity[before] - u * self.velocity[after])
        cubic = start + (end - start) * u * u * (3.0 - 2.0 * u) + bend
        status = self.status[before]
        return np.where((status == FLYING)[..., None], cubic, start), status

    def sample_at(self, times: Floats) -> Ints:
        return np.asarray(np.maximum(np.searchsorted(self.time, times + 1e-9, side="right") - 1, 0))


def trail_seconds(scenario: Scenario) -> float:
    """Long enough to show the motion, and short of the drone behind where that is possible."""
    angle = min(max(0.75 * math.tau / scenario.roster_size, 0.12), 1.1)
    return min(angle / abs(scenario.curve.rate), 5.0)
