"""The view `radio`, which `generalist-radio` learns and flies through.

It moves a point that the drone follows, holds the ring's rate, and says what others need to foresee the
drone. It never decides: with a zero action a drone keeps the offset from the curve that it happens to have,
and gives way to nobody. Weight files record a view by its name, so nothing here may change.
"""

import math

import numpy as np
from gymnasium.spaces import Box

from swarm_controllers.learned.radio_features import FEATURES, describe
from swarm_controllers.learned.radio_tracks import DRONE, TRACK, Known, listen, ring_rate
from swarm_controllers.tracking import Tracker
from swarm_env import View, columns
from swarm_env.geometry.coordinates import follow, point_at, tangent_at
from swarm_env.geometry.phases import phase_grid
from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.maths import clip, dot, within
from swarm_env.support.arrays import Bools, Floats, Floats32, Record, Records
from swarm_env.task.curve_table import CurveTable, tabulate
from swarm_env.task.learner import kernel_rows

# m/s. A speed is linear plus cubic in the action, so that it is fine near 0. Climbing has this share of it.
_FINE_SPEED, _COARSE_SPEED, _CLIMB_SHARE = 0.45, 0.75, 0.6
_WALL = 0.3  # m, unless the curve is nearer
_ACTION_SECONDS, _NOISE_SECONDS = 0.1, 0.3
# The trim integrates the error of the rate in 1/s, up to this error. All trims drift to their mean, or each
# would hold its drone at the phase that it had.
_TRIM_GAIN, _TRIM_ERROR, _LARGEST_TRIM = 0.15, 0.2, 0.8
_ON_CURVE, _PACE_SECONDS = 0.15, 2.0
_WORDS = columns.WORDS.start


class RadioView(View):
    """60 features in [−1, 1] from the radio's table. An action is a velocity: forward, left and up."""

    needs_radio = True
    observation_space = Box(-1.0, 1.0, (FEATURES,), dtype=np.float32)
    action_space = Box(-1.0, 1.0, (3,), dtype=np.float32)

    def start(self, rows: int) -> None:
        context = self.context
        assert context.radio is not None
        self._curve, self._tracker = tabulate(context.curve, context.dt), Tracker(context)
        self._tracker.start(rows)
        points, low, high = context.curve.point(phase_grid(360)), context.arena.low, context.arena.high
        self._room = np.array(
            [
                points.min(axis=0).clip(low, np.add(low, _WALL)),
                points.max(axis=0).clip(np.subtract(high, _WALL), high),
            ]
        )
        self._known = Known(
            stretch=context.curve.length / math.tau,
            clearance=2.0 * context.safety_radius,
            range=float(min(context.radio.range or math.inf, context.curve.length)),
            top_speed=float(self._tracker.top_speed),
            per_axis=context.vehicle.limits_per_axis,
            floor=float(self._room[0, 2]),
        )
        self._drones, self._tracks = np.zeros(rows, DRONE), np.zeros((rows, 2 * context.radio.slots), TRACK)
        self._tracks["age"], self._tracks["id"], self._time = math.inf, -1, 0.0
        self._positions, self._phases = np.zeros((rows, 3)), np.zeros(rows)

    def features(self, observations: Floats32) -> Floats32:
        """Raw observations, with the radio's columns, to features (rows, 60); all 0 while inactive."""
        rows, curve = len(self._drones), self._curve
        observations = kernel_rows(self, observations, np.float32, rows, self.context.observation_size)
        anew, features = self._tracker.observe(observations), np.zeros((rows, FEATURES), dtype=np.float32)
        _locate(curve, observations, anew, self._drones, self._positions, self._phases, np.zeros(0))
        tables = np.ascontiguousarray(self.context.table(observations))
        listen(curve, tables, self._drones, self._tracks)
        describe(curve, self._known, self._time, self._drones, self._tracks, features)
        return features

    def setpoints(self, actions: Floats) -> Floats:
        """Actions (rows, 3), clipped to [−1, 1], to setpoints with their words (rows, 11)."""
        me = self._drones
        actions = kernel_rows(self, actions, np.float64, len(me), 3)
        sent = np.zeros((len(me), columns.WORDS.stop))
        self._time += self._curve.dt
        _move(self._curve, self._known, self._time, self._room, actions, me, sent)
        sent[:, columns.SETPOINT] = self._tracker.follow(
            me["point"], me["velocity"], me["phase"], me["lapping"]
        )
        return sent


@kernel
def _locate(
    curve: CurveTable,
    observations: Floats32,
    anew: Bools,
    drones: Records,
    positions: Floats,
    phases: Floats,
    no_distances: Floats,
) -> None:
    """Each drone's position without most of its noise, its phase, and its offset from the curve."""
    for row in range(len(drones)):
        me, seen = drones[row], observations[row]
        me.active = seen[columns.ACTIVE] > 0.5 and math.isfinite(seen[0] + seen[1] + seen[2])
        if not seen[columns.ACTIVE] > 0.5:
            me.age = me.trim = me.pace = 0.0
        for axis in range(3 * me.active):
            if anew[row]:
                me.point[axis], phases[row] = seen[axis], seen[columns.PHASE]
                me.velocity[axis] = me.drift[axis] = me.miss[axis] = 0.0
            me.miss[axis] += (
                (seen[axis] - me.point[axis] - me.miss[axis]) * curve.dt / (curve.dt + _NOISE_SECONDS)
            )
            positions[row, axis] = me.point[axis] + me.miss[axis]
    follow(
        curve.table, curve.guesses, curve.center, curve.radius, curve.rate, positions, phases, no_distances
    )
    for row in range(len(drones)):
        me, place = drones[row], point_at(curve.table, curve.radius, phases[row])
        turned = (phases[row] - me.phase + math.pi) % math.tau - math.pi
        error = within(turned / (curve.rate * curve.dt) - 1.0, 1.0) * (me.age > 0.0)
        me.pace += (error - me.pace) * curve.dt / (curve.dt + _PACE_SECONDS)
        me.phase = phases[row]
        for axis in range(3):
            me.offset[axis] = positions[row, axis] - curve.center[axis] - place[axis]


@kernel
def _move(
    curve: CurveTable, known: Known, time: float, room: Floats, actions: Floats, drones: Records, sent: Floats
) -> None:
    dt, rate = curve.dt, ring_rate(curve, time)
    for row in range(len(drones)):
        me = drones[row]
        if not me.active:
            continue
        me.age += dt
        near = dot(me.offset, me.offset) < _ON_CURVE**2 and rate == curve.rate
        me.trim = within(me.trim - near * dt * _TRIM_GAIN * within(me.pace, _TRIM_ERROR), _LARGEST_TRIM)
        me.lapping = near and abs(me.pace) < _TRIM_ERROR
        tangent = tangent_at(curve.table, curve.radius, me.phase + rate * dt)
        ahead, left, up = (
            _speed(actions[row, 0]),
            _speed(actions[row, 1]),
            _CLIMB_SHARE * _speed(actions[row, 2]),
        )
        x, y = me.heading[0], me.heading[1]
        wanted, size = (ahead * x - left * y, ahead * y + left * x, up), 0.0
        for axis in range(3):
            goal = wanted[axis] + me.trim * rate * tangent[axis]
            me.drift[axis] += (goal - me.drift[axis]) * dt / (dt + _ACTION_SECONDS)
            speed = me.drift[axis] + rate * tangent[axis]
            size = max(size, abs(speed)) if known.per_axis else math.hypot(size, speed)
        for axis in range(3):
            speed = (me.drift[axis] + rate * tangent[axis]) * min(1.0, known.top_speed / (size + 1e-9))
            # It keeps off the walls, and leaves one that it is beyond at a metre per second for each metre.
            below, above = room[0, axis] - me.point[axis], room[1, axis] - me.point[axis]
            speed = clip(speed, below if below > 0.0 else -math.inf, above if above < 0.0 else math.inf)
            me.point[axis] += 0.5 * dt * (me.velocity[axis] + speed)
            me.velocity[axis], me.drift[axis] = speed, speed - rate * tangent[axis]
        _speak(curve, me, me.phase + rate * dt, sent[row, _WORDS:])


@kernel
def _speed(action: float) -> float:
    action = within(action, 1.0)
    return action * (_FINE_SPEED + _COARSE_SPEED * action * action)


@kernel
def _speak(curve: CurveTable, me: Record, phase: float, words: Floats) -> None:
    """How the drone will stand at the end of the step, as `listen` reads it."""
    place = point_at(curve.table, curve.radius, phase)
    for axis in range(3):
        words[axis] = me.point[axis] + me.miss[axis] - curve.center[axis] - place[axis]
        words[3 + axis] = me.drift[axis]
    words[6], words[7] = phase, me.trim
