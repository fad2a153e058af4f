"""Measuring by how much a drone's true heading differs from the one that it believes.

A drone that tilts towards what it takes for +x accelerates towards +x only if its heading is right. Its
estimates of position and tilt cannot simply be compared, since its filter has bent each towards the other.
But the filter's corrections show in the log, as velocity that the tilt does not account for, and so they can
be undone. With horizontal vectors as complex numbers, a least-squares fit then gives the turn from the
acceleration that the tilt implies to the one that was measured.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarm_env.backends.crazyflie.links.readings import State
from swarm_env.scenarios.vehicle import GRAVITY
from swarm_env.support.arrays import Floats

# 1/s: the filter's correction of the tilt's acceleration over that of the velocity. With the stock noise
# figures it is 0.75 for Loco and 1.5 for motion capture of 1 mm.
_TILT_SHARE = 1.1
# 1/s: the range of its correction of the velocity over that of the position, for those same systems.
_SLOWEST_FILTER, _FASTEST_FILTER = 1.5, 12.0
# 1/s, the same for every Crazyflie whose logs are public.
_DRAG = 0.4
_FEWEST_STATES = 12
# Errors of neighbouring samples are alike, so about this many count as one.
_SAMPLES_PER_ERROR = 4.0
_STANDARD_ERRORS = 4.0
_LEAST_RESPONSE, _MOST_RESPONSE = 0.5, 1.7
# Seconds. Over a longer gap between two states, the tilt cannot be filled in.
_LONGEST_GAP = 0.26


class Turn(NamedTuple):
    angle: float
    """Degrees by which the true heading lies to the left of the believed one."""
    uncertainty: float
    """Degrees, one standard error."""
    response: float
    """The acceleration measured over that expected, which is near 1 for a drone in free flight."""

    @property
    def sound(self) -> bool:
        return _LEAST_RESPONSE < self.response < _MOST_RESPONSE

    def exceeds(self, limit: float) -> bool:
        """Beyond doubt, either way round."""
        return self.sound and abs(self.angle) - _STANDARD_ERRORS * self.uncertainty > limit

    def is_under(self, limit: float) -> bool:
        return self.sound and abs(self.angle) + _STANDARD_ERRORS * self.uncertainty < limit


UNMEASURED = Turn(0.0, math.inf, 0.0)


def measure_turn(states: Sequence[State], yaw: float, lowest: float) -> Turn:
    """From the latest of `states`, as far back as they have no gap and are above the height `lowest`.

    `yaw` is the heading in degrees that the drone believes it has.
    """
    states = _unbroken(states, lowest)
    if len(states) < _FEWEST_STATES:
        return UNMEASURED
    time = np.array([state.stamp for state in states]) - states[0].stamp
    position = np.array([complex(*state.position[:2]) for state in states])
    velocity = np.array([complex(*state.velocity[:2]) for state in states])
    roll, pitch = np.radians([state.tilt for state in states]).T
    lift = GRAVITY + np.gradient([state.velocity[2] for state in states], time)
    implied = lift * (np.tan(pitch) - 1j * np.tan(roll) / np.cos(pitch)) * np.exp(1j * math.radians(yaw))

    # What the filter has added to its position and to its velocity.
    moved = position - position[0] - _integral(velocity, time)
    sped = velocity - velocity[0] - _integral(implied, time)
    ratio = np.vdot(moved, sped).real / (np.vdot(moved, moved).real + 1e-12)
    bandwidth = min(max(ratio, _SLOWEST_FILTER), _FASTEST_FILTER)
    measured = position + np.gradient(sped, time) / (2.0 * bandwidth**2)
    measured += _DRAG * _integral(measured - measured[0], time)
    expected = _integral(_integral(implied - _TILT_SHARE * sped, time), time)

    # A parabola takes up the first position and velocity, a steady wind and a tilt that is off.
    parabolas = np.linalg.qr(np.vander(time, 3))[0]
    measured, expected = (each - parabolas @ (parabolas.T @ each) for each in (measured, expected))
    signal = np.vdot(expected, expected).real + 1e-18
    turn = np.vdot(expected, measured) / signal
    noise = np.mean(np.abs(measured - turn * expected) ** 2) * _SAMPLES_PER_ERROR / 2.0
    uncertainty = math.sqrt(noise / signal) / (abs(turn) + 1e-9)
    return Turn(math.degrees(np.angle(turn)), math.degrees(uncertainty), float(abs(turn)))


def _unbroken(states: Sequence[State], lowest: float) -> Sequence[State]:
    first = len(states)
    while first and states[first - 1].position[2] > lowest:
        if first < len(states) and not 0.0 < states[first].stamp - states[first - 1].stamp < _LONGEST_GAP:
            break
        first -= 1
    return states[first:]


def _integral(values: NDArray[np.complex128], time: Floats) -> NDArray[np.complex128]:
    """Trapezoids, corrected by the slopes at their ends. SciPy would slow the pilot's start."""
    step, slope = np.diff(time), np.gradient(values, time)
    areas = step * (values[1:] + values[:-1]) / 2.0 - step**2 * np.diff(slope) / 12.0
    return np.concatenate([[0.0], np.cumsum(areas)])
