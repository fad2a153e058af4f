"""The view `ring`, which `generalist` learns and flies through. It adds to the features of `lab`:

    33, 34    the smoothed error of the drone's rate, and the trim against it
    35, 36    for how long the drone ahead and the one behind have been silent

It estimates, and it holds the rate. It never decides: with a zero action a drone circles at the offset and
the gaps that it happens to have. Weight files record a view by its name, so nothing here may change.
"""

import math

import numpy as np
from gymnasium.spaces import Box

from swarm_controllers.learned.lab_view import LabView, Steering, wanted_velocity
from swarm_controllers.learned.neighbour_tracks import LONGEST_DELAY, present_gaps
from swarm_controllers.tracking import Tracker
from swarm_controllers.tracking.tuning import TrackingTuning
from swarm_env.columns import SIZE
from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.maths import within
from swarm_env.support.arrays import Bools, Floats, Floats32, Record, Records
from swarm_env.task.curve_table import CurveTable
from swarm_env.task.learner import kernel_rows, place_anchor, squash

_LAB_FEATURES, _FEATURES = 33, 37
# Messages count as flowing from this share of news on, which a link that loses 70% still has thrice over.
_FLOWING_SHARE = 0.1
_PACE_SECONDS = 2.0
# The trim integrates the error of the rate, in 1/s for each radian of gap. In a large ring that must be slow,
# or it would hold each drone at the phase that it had. A larger error than this one is a manoeuvre.
_TRIM_GAIN, _TRIM_ERROR, _TRIM_LEAK, _LARGEST_TRIM = 0.1, 0.1, 0.02, 0.5
# rad, the gap of the largest lab. Beyond it a network has its largest bias, so the trim slows no further.
_LEAST_GAP = 0.4
# A late drone cannot time the link. It takes the labs' mean delay in s, and trims this much faster, since the
# ring's error is most likely its own.
_LATE_DELAY, _LATE_TRIM = 0.1, 4.0
_SETTLING_SECONDS, _ON_CURVE = 8.0, 0.25

_PACE = np.dtype(
    [
        ("error", "f8"),  # in shares of the rate, as is the next
        ("trim", "f8"),
        ("still", "f8"),  # s for which its own phase did not change at the start
    ]
)


class _SoftTracker(Tracker):
    # A network answers what is measured, so with untold latency it would ring against a stiff loop.
    _tuning = TrackingTuning(stiffness=0.5)


class RingView(LabView):
    """37 features in [−1, 1]: those of `lab`, and four more. An action is a velocity in the curve's frame.

    It needs no true lag of the vehicle and no true delay of the link, because it closes a loop on each.
    """

    observation_space = Box(-1.0, 1.0, (_FEATURES,), dtype=np.float32)

    def start(self, rows: int) -> None:
        super().start(rows)
        self._tracks["flowing"] = _FLOWING_SHARE
        self._tracker, self._pace = _SoftTracker(self.context), np.zeros(rows, _PACE)
        self._tracker.start(rows)

    def features(self, observations: Floats32) -> Floats32:
        """Raw observations (rows, 7 or more) to features (rows, 37) in [−1, 1]; all 0 while inactive."""
        observations = kernel_rows(self, observations, np.float32, len(self._memory), SIZE)
        features = np.zeros((len(observations), _FEATURES), dtype=np.float32)
        features[:, :_LAB_FEATURES] = super().features(observations)
        anew = self._tracker.observe(observations)
        _hold_rate(self._curve_table, observations, anew, self._memory, self._tracks, self._pace, features)
        return features

    def setpoints(self, actions: Floats) -> Floats:
        """Actions (rows, 3), clipped to [−1, 1], to setpoints (rows, 3) in metres."""
        actions = kernel_rows(self, actions, np.float64, len(self._memory), 3)
        (position, velocity), lapping = np.zeros((2, len(actions), 3)), np.zeros(len(actions))
        _move(
            self._curve_table, self._steering, actions, self._memory, self._pace, position, velocity, lapping
        )
        phase = self._memory["anchor"][:, 0]
        return self._tracker.follow(position, velocity, phase, lapping).astype(np.float64)


@kernel
def _is_on_curve(memory: Record) -> bool:
    return math.hypot(memory.anchor[1], memory.anchor[2]) < _ON_CURVE


@kernel
def _hold_rate(
    curve_table: CurveTable,
    observations: Floats32,
    anew: Bools,
    memories: Records,
    all_tracks: Records,
    paces: Records,
    features: Floats32,
) -> None:
    dt, rate = curve_table.dt, curve_table.rate
    for row in range(len(memories)):
        memory, tracks, pace, seen = memories[row], all_tracks[row], paces[row], features[row]
        if not memory.active:
            pace.error = pace.trim = 0.0
            continue
        # A vehicle with latency stands still at first, and its neighbours' silence is then not the link's.
        pace.still += dt * (0.0 < memory.age < LONGEST_DELAY and memory.motion[0] == 0.0)
        if memory.age >= LONGEST_DELAY:
            tracks.delay, pace.still = max(tracks.delay - pace.still, 0.0), 0.0
        if memory.late:
            tracks.delay, tracks.evidence = _LATE_DELAY, math.inf
        for axis in range(3 * anew[row]):
            memory.anchor[axis] = memory.place[axis]
        pace.error += (memory.motion[0] / rate - 1.0 - pace.error) * dt / (dt + _PACE_SECONDS)
        if memory.age > _SETTLING_SECONDS and _is_on_curve(memory):
            ahead, behind = present_gaps(tracks, observations[row], math.copysign(1.0, rate))
            gap = max(0.5 * abs(ahead + behind), _LEAST_GAP)
            gain = _TRIM_GAIN * min(gap * (_LATE_TRIM if memory.late else 1.0), math.pi)
            change = gain * within(pace.error, _TRIM_ERROR) + _TRIM_LEAK * pace.trim
            pace.trim = within(pace.trim - dt * change, _LARGEST_TRIM)
        memory.nominal *= 1.0 + pace.trim
        seen[33], seen[34] = squash(pace.error / 0.3), pace.trim / _LARGEST_TRIM
        seen[35], seen[36] = squash(tracks.waited[0] / 0.5), squash(tracks.waited[1] / 0.5)


@kernel
def _move(
    curve_table: CurveTable,
    steering: Steering,
    actions: Floats,
    memories: Records,
    paces: Records,
    positions: Floats,
    velocities: Floats,
    lapping: Floats,
) -> None:
    table, radius, dt = curve_table.table, curve_table.radius, curve_table.dt
    for row in range(len(actions)):
        memory = memories[row]
        if not memory.active:
            continue
        for axis in range(3):
            memory.action[axis] = within(actions[row, axis], 1.0)
        anchor = (memory.anchor[0], memory.anchor[1], memory.anchor[2])
        velocity = wanted_velocity(curve_table, steering, memory, anchor)
        target = place_anchor(table, radius, anchor, velocity, dt)
        before = place_anchor(table, radius, anchor, velocity, 0.5 * dt)
        after = place_anchor(table, radius, anchor, velocity, 1.5 * dt)
        for axis in range(3):
            positions[row, axis] = curve_table.center[axis] + target[axis]
            velocities[row, axis] = (after[axis] - before[axis]) / dt
            memory.anchor[axis] += dt * velocity[axis]
        if positions[row, 2] < steering.floor:
            positions[row, 2], velocities[row, 2] = steering.floor, 0.0
        lapping[row] = _is_on_curve(memory) and abs(paces[row].error) < _TRIM_ERROR
