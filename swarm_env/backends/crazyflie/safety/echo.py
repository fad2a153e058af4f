"""Measuring how late a drone's poses are, and whether they are its own.

What a drone feels, motion capture sees a little later, like an echo. Its accelerometer owes nothing to the
poses, so the shift at which the two fit best is the delay. If no shift fits, the body is on something else.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from swarm_env.backends.crazyflie.links.readings import State
from swarm_env.backends.crazyflie.poses.angles import euler_angles
from swarm_env.backends.crazyflie.poses.tracker import Pose
from swarm_env.backends.crazyflie.safety.own_body import MOST_DELAY
from swarm_env.scenarios.vehicle import GRAVITY
from swarm_env.support.arrays import Floats

SPAN = 3.5
"""Seconds of the past that are compared, if they have no gap."""
# Seconds between samples, and the samples by which poses may seem early, and late.
_STEP, _EARLIEST, _LATEST = 0.01, 12, 50
_FEWEST_SAMPLES = 30
# Heights are differenced over so many samples, and then smoothed, since poses do not arrive evenly.
_REACH, _SMOOTHING = 12, np.full(9, 1.0 / 9.0)
# What that makes of an acceleration.
_KERNEL = np.convolve(np.convolve(np.ones(_REACH), np.ones(_REACH)) / _REACH**2, _SMOOTHING)
# Seconds. Over a longer gap between two states, or two poses at 50 Hz or more, nothing can be filled in.
_STATE_GAP, _POSE_GAP = 0.21, 0.05
# Errors of neighbouring samples are alike, so about this many count as one.
_SAMPLES_PER_ERROR = 25.0
_STANDARD_ERRORS = 3.0
# The share that may be left of the squared motion, and of the error at usual delays. Any other fault too
# fits a little better at some delay.
_MOST_UNEXPLAINED = 0.3
# Seconds: the delays of healthy poses. They seem early where the radio is slower than they are.
_USUAL_DELAYS = (-0.05, 0.04)
# m/s², and the seconds of the latest states in which none may be missing twice in a row to judge by that.
_MOST_MISFIT, _JUDGED_TIME, _JUDGED_GAP = 1.2, 1.3, 0.11
# Seconds: the longest delay that may excuse a misfit, and how far the drone's clock may slip against ours.
_EXCUSING_DELAY, _MOST_SLIP = 0.3, 0.04
# m/s² and degrees: the least error to reckon with, however well the two fit.
_LEAST_LIFT_ERROR, _LEAST_TILT_ERROR = 0.04, 0.3


class Echo(NamedTuple):
    delay: float = 0.0
    """Seconds; 0 unless it fits beyond doubt better than any usual one."""
    misfit: float = 0.0
    """By how much more it has felt than was seen of late, at the least."""

    @property
    def late(self) -> bool:
        return self.delay > MOST_DELAY

    @property
    def foreign(self) -> bool:
        """Of heights: whether the body moves otherwise than the drone, or before it."""
        return abs(self.misfit) > _MOST_MISFIT or self.delay < -MOST_DELAY

    @property
    def rises_unseen(self) -> bool:
        return self.misfit > _MOST_MISFIT


def height_echo(states: Sequence[State], poses: Sequence[Pose], proved_at: float) -> Echo:
    """From the acceleration upwards, which single markers show too.

    On the floor the rotors rattle the accelerometer too much for 20 samples a second. But until `proved_at`
    no pose moved the drone's estimate, so the velocity in that is the sum of all its samples.
    """
    if (times := _common_time(states, poses, len(_KERNEL) + 1)) is None:
        return Echo()
    roll, pitch = np.radians([state.tilt for state in states]).T
    lift = GRAVITY * (np.array([state.lift for state in states]) * np.cos(roll) * np.cos(pitch) - 1.0)
    early = times.states[1:] <= proved_at
    middles = times.states[1:] - 0.5 * np.diff(times.states) * early
    reckoned = np.diff([state.velocity[2] for state in states]) / np.diff([one.stamp for one in states]).clip(
        _STEP
    )
    lift = np.where(early, reckoned, lift[1:])
    felt = np.convolve(np.interp(times.felt, middles, lift), _KERNEL, "valid")[1:-1]
    z = np.interp(times.seen, times.poses, [pose.position[2] for pose in poses])
    z = np.convolve(z, _SMOOTHING, "valid")
    seen = (z[2 * _REACH :] - 2.0 * z[_REACH:-_REACH] + z[: -2 * _REACH]) / (_REACH * _STEP) ** 2
    echo = _fit(felt, seen, _LEAST_LIFT_ERROR)
    complete = _unbroken_since(times.states, _JUDGED_GAP) < times.states[-1] - _JUDGED_TIME
    return echo if complete else echo._replace(misfit=0.0)


def tilt_echo(states: Sequence[State], poses: Sequence[Pose], pulls: Sequence[tuple[float, float]]) -> Echo:
    """From the tilt, for level flight. `pulls` say when orientations corrected the drone's own, in 1/s."""
    angles = [euler_angles(pose.orientation) for pose in poses if pose.orientation]
    if len(angles) < len(poses) or (times := _common_time(states, poses, 0)) is None:
        return Echo()
    own = np.interp(times.felt, times.states, [complex(*state.tilt) for state in states])
    seen = np.interp(times.felt, times.poses, [complex(*each[:2]) * 180.0 / math.pi for each in angles])
    # With the corrections undone, what is left is the gyroscope's.
    pull = np.interp(times.felt, [time for time, _ in pulls], [rate for _, rate in pulls], left=0.0)
    if np.median(pull) == 0.0:  # on positions alone, it takes the drag for tilt
        return Echo()
    pulled = pull * (seen - own)
    corrections = _STEP * np.cumsum(pulled - pulled.mean())
    return _fit(own - corrections, seen[_LATEST:-_EARLIEST], _LEAST_TILT_ERROR)


class _Times(NamedTuple):
    states: Floats
    poses: Floats
    felt: Floats
    """Even samples, which reach as far beyond those of `seen` as delays are tried."""
    seen: Floats


def _common_time(states: Sequence[State], poses: Sequence[Pose], spare: int) -> _Times | None:
    """The latest stretch in which neither has a gap, if it has `spare` samples more than a fit needs."""
    if len(states) < 2 or len(poses) < 2:
        return None
    state_times, pose_times = np.array([one.time for one in states]), np.array([one.seen for one in poses])
    usual_gap = float(np.median(np.diff(pose_times)))
    first_pose = _unbroken_since(pose_times, max(_POSE_GAP, 2.5 * usual_gap))
    # The network and this computer hold messages up unevenly, but cameras and drones keep their own beat.
    recent = pose_times >= first_pose
    pose_times[recent] = _evened(pose_times[recent], np.linspace(first_pose, pose_times[-1], recent.sum()))
    stamps = np.array([one.stamp for one in states])
    state_times = _evened(state_times, stamps)
    end = min(state_times[-1], pose_times[-1] + _EARLIEST * _STEP)
    start = max(end - SPAN, _unbroken_since(state_times, _STATE_GAP), first_pose - _LATEST * _STEP)
    # Software drones on a busy computer fly in slow motion. The newest states may only be held up.
    offsets = (state_times - stamps)[state_times >= start]
    if not len(offsets) or offsets[-min(len(offsets), 3)] - offsets[0] > _MOST_SLIP:
        return None
    felt = np.arange(start, end, _STEP, dtype=np.float64)
    seen = felt[_LATEST:-_EARLIEST]
    return _Times(state_times, pose_times, felt, seen) if len(seen) >= _FEWEST_SAMPLES + spare else None


def _evened(arrivals: Floats, beats: Floats) -> Floats:
    """A message was sent no later than any that followed it arrived, less the beats between the two."""
    evened: Floats = beats + np.minimum.accumulate((arrivals - beats)[::-1])[::-1]
    return evened


def _unbroken_since(times: Floats, longest_gap: float) -> float:
    (breaks,) = np.nonzero(np.diff(times) > longest_gap)
    return float(times[breaks[-1] + 1 if len(breaks) else 0])


def _fit(felt: NDArray[Any], seen: NDArray[Any], least_error: float) -> Echo:
    """A constant between the two does not count."""
    errors = sliding_window_view(felt, len(seen)) - seen
    variances, delays = np.var(errors, axis=1), _STEP * np.arange(_LATEST, -_EARLIEST - 1, -1)
    best, usual = (
        variances.argmin(),
        variances[(_USUAL_DELAYS[0] <= delays) & (delays <= _USUAL_DELAYS[1])].min(),
    )
    evidence = (
        (usual - variances[best]) / max(variances[best], least_error**2) * len(seen) / _SAMPLES_PER_ERROR
    )
    misfit = float(min(np.mean(errors[delays <= _EXCUSING_DELAY, -_FEWEST_SAMPLES:], axis=1).real, key=abs))
    certain = evidence > _STANDARD_ERRORS**2 and variances[best] < _MOST_UNEXPLAINED * min(
        usual, np.var(seen)
    )
    return Echo(float(delays[best]) if certain else 0.0, misfit)
