"""The view `lab`, which `ring` builds on. Its features are:

    0 to 3      the offset from the curve, outward and normal, each on two scales
    4 to 9      the gaps ahead and behind: as mean arcs, in metres on the curve here, and at its own offset
    10, 11      each neighbour's speed, less the drone's own
    12 to 15    the gap ahead less the gap behind: on two scales, over their sum, and as a mean over 4 s
    16 to 18    the drone's speed: forward beyond the nominal rate, outward and normal
    19 to 24    how far the point that it follows leads it; the last action
    25 to 28    the length of a turn here over that on the curve; the curve's speed and size; the delay
    29 to 32    two that fade within 10 s of its start; whether it joined late; its mean forward action

It estimates, and it turns a velocity into a setpoint. It never decides: with a zero action a drone circles
at the offset and the gaps that it happens to have. Weight files record this view by its name, so a change
to a feature or to the meaning of an action needs a view of another name.
"""

import math
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from swarm_controllers.learned.neighbour_tracks import TRACKS, begin_tracks, follow_tracks, present_gaps
from swarm_env import View
from swarm_env.columns import ACTIVE, PHASE, SIZE
from swarm_env.geometry.coordinates import offset_at, position_at
from swarm_env.geometry.lookup import wrap
from swarm_env.geometry.phases import phase_grid
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import dot, within
from swarm_env.support.arrays import Floats, Floats32, Record, Records, Vector
from swarm_env.task.curve_table import CurveTable, tabulate
from swarm_env.task.learner import kernel_rows, place_anchor, squash

_FEATURES, _ACTIONS = 33, 3
# m/s. The forward speed is linear plus cubic in the action, so that it is fine near the nominal rate.
_FINE_SPEED, _COARSE_SPEED, _OUTWARD_SPEED, _NORMAL_SPEED = 0.28, 0.82, 0.8, 0.5
# Far outside the curve the nominal rate would be too fast, so it is held to this multiple of its speed.
_OUTSIDE_SPEED = 1.25
# m/rad. Nearer the axis than this, a small step would be a large turn.
_SHORTEST_ARM = 0.35
_SHORTEST_LEASH, _LEASH_SECONDS = 0.3, 0.4
_FLOOR_CLEARANCE = 0.3
# Wind holds a drone beside its anchor. An integral takes that up: in 1/s, from errors and to a trim in m.
_TRIM_GAIN, _TRIM_ERROR, _LARGEST_TRIM = 0.5, 0.1, 0.4
_SMOOTHING_SECONDS, _HABIT_SECONDS, _NEWCOMER_SECONDS = 0.2, 4.0, 10.0
_FLOWING_SHARE = 0.3
_NUDGE = 1e-3  # rad

_MEMORY = np.dtype(
    [
        ("place", np.float64, 3),  # phase, out and up, as are the next two
        ("motion", np.float64, 3),
        ("anchor", np.float64, 3),
        ("action", np.float64, 3),
        ("trim", np.float64, 2),  # m, in x and y
        ("arm", np.float64),  # m/rad, where the drone is
        ("nominal", np.float64),  # rad/s, likewise
        ("habit", np.float64),  # m; the slow mean of the gap ahead less the gap behind
        ("hurry", np.float64),  # the slow mean of the forward action
        ("age", np.float64),
        ("active", np.float64),
        ("late", np.float64),  # 1 once the drone has been inactive
    ]
)


class Steering(NamedTuple):
    stretch: float
    """The curve's mean metres per radian."""
    lag: float
    response: float
    """Seconds that the vehicle takes to reach a new velocity."""
    top_speed: float
    per_axis: bool
    leash: float
    floor: float


class LabView(View):
    """33 features in [−1, 1], with gaps that allow for delay. An action is a velocity in the curve's frame.

    It reads the first seven columns of an observation.
    """

    observation_space = Box(-1.0, 1.0, (_FEATURES,), dtype=np.float32)
    action_space = Box(-1.0, 1.0, (_ACTIONS,), dtype=np.float32)

    def start(self, rows: int) -> None:
        curve, vehicle = self.context.curve, self.context.vehicle
        stretch = curve.length / math.tau
        lowest = curve.point(phase_grid(359, closed=True))[:, 2].min()
        self._curve_table = tabulate(curve, self.context.dt)
        self._steering = Steering(
            stretch=stretch,
            lag=float(vehicle.lag),
            response=1.0 / vehicle.velocity_gain if vehicle.velocity_gain else 0.0,
            top_speed=float(vehicle.max_speed or math.inf),
            per_axis=vehicle.limits_per_axis,
            leash=max(_SHORTEST_LEASH, _LEASH_SECONDS * stretch * abs(curve.rate)),
            floor=min(self.context.arena.low[2] + _FLOOR_CLEARANCE, float(lowest) - 0.5 * _FLOOR_CLEARANCE),
        )
        self._memory, self._tracks = np.zeros(rows, _MEMORY), np.zeros(rows, TRACKS)
        self._tracks["flowing"] = _FLOWING_SHARE

    def features(self, observations: Floats32) -> Floats32:
        """Raw observations (rows, 7 or more) to features (rows, 33) in [−1, 1]; all 0 while inactive."""
        observations = kernel_rows(self, observations, np.float32, len(self._memory), SIZE)
        features = np.zeros((len(self._memory), _FEATURES), dtype=np.float32)
        _describe(self._curve_table, self._steering, observations, self._memory, self._tracks, features)
        return features

    def setpoints(self, actions: Floats) -> Floats:
        """Actions (rows, 3), clipped to [−1, 1], to setpoints (rows, 3) in metres."""
        actions = kernel_rows(self, actions, np.float64, len(self._memory), _ACTIONS)
        setpoints = np.zeros((len(self._memory), 3))
        _steer(self._curve_table, self._steering, actions, self._memory, setpoints)
        return setpoints


@inlined
def _between(start: Vector, end: Vector) -> Vector:
    return end[0] - start[0], end[1] - start[1], end[2] - start[2]


@kernel
def _arm(curve_table: CurveTable, phase: float, out: float, up: float) -> float:
    """The metres that a radian of phase takes at an offset from the curve."""
    table, radius = curve_table.table, curve_table.radius
    step = _between(
        position_at(table, radius, phase, out, up), position_at(table, radius, phase + _NUDGE, out, up)
    )
    return math.sqrt(dot(step, step)) / _NUDGE


@kernel
def _measure(
    curve_table: CurveTable, stretch: float, observation: Floats32, memory: Record, tracks: Record
) -> None:
    """Update an active drone's place, motion and tracks."""
    phase, dt = float(np.float64(observation[PHASE])), curve_table.dt
    position = _between(curve_table.center, (observation[0], observation[1], observation[2]))
    out, up = offset_at(curve_table.table, curve_table.radius, phase, position)
    place = (phase, out, up)
    if memory.active:
        memory.age += dt
        for axis in range(3):
            change = place[axis] - memory.place[axis]
            change = change if axis else wrap(change)
            memory.motion[axis] += (change - dt * memory.motion[axis]) / (dt + _SMOOTHING_SECONDS)
        follow_tracks(tracks, observation, memory.age, dt, curve_table.rate, stretch)
    else:
        memory.active, memory.age, memory.habit, memory.hurry = 1.0, 0.0, 0.0, 0.0
        for axis in range(3):
            memory.anchor[axis], memory.motion[axis], memory.action[axis] = place[axis], 0.0, 0.0
        memory.trim[0] = memory.trim[1] = 0.0
        begin_tracks(tracks, observation, memory.late * curve_table.rate)
    for axis in range(3):
        memory.place[axis] = place[axis]


@kernel
def _describe(
    curve_table: CurveTable,
    steering: Steering,
    observations: Floats32,
    memories: Records,
    all_tracks: Records,
    features: Floats32,
) -> None:
    rate, stretch, dt = curve_table.rate, steering.stretch, curve_table.dt
    direction = math.copysign(1.0, rate)
    for row in range(len(observations)):
        memory, tracks, seen = memories[row], all_tracks[row], features[row]
        if not observations[row, ACTIVE] > 0.5:
            memory.active, memory.late = 0.0, 1.0
            continue
        _measure(curve_table, stretch, observations[row], memory, tracks)
        phase, out, up = memory.place[0], memory.place[1], memory.place[2]
        arm, on_curve = _arm(curve_table, phase, out, up), _arm(curve_table, phase, 0.0, 0.0)
        memory.arm = max(arm, min(_SHORTEST_ARM, on_curve))
        memory.nominal = rate * min(1.0, _OUTSIDE_SPEED * on_curve / memory.arm)
        gaps = present_gaps(tracks, observations[row], direction)
        uneven = stretch * (gaps[0] - gaps[1])
        memory.habit += (within(uneven, 0.5) - memory.habit) * dt / (dt + _HABIT_SECONDS)
        memory.hurry += (within(memory.action[0], 0.5) - memory.hurry) * dt / (dt + _HABIT_SECONDS)

        seen[0], seen[1], seen[2], seen[3] = (
            squash(out / 0.2),
            squash(out),
            squash(up / 0.2),
            squash(up / 0.7),
        )
        for side in range(2):
            seen[4 + side] = squash((stretch * gaps[side] - 0.15) / 0.2)
            seen[6 + side] = squash((on_curve * gaps[side] - 0.7) / 0.4)
            seen[8 + side] = squash((arm * gaps[side] - 0.7) / 0.4)
            seen[10 + side] = squash(direction * stretch * (tracks.speed[side] - memory.motion[0]) / 0.5)
        seen[12], seen[13] = squash(uneven / 0.4), squash(uneven / 2.0)
        seen[14] = (gaps[0] - gaps[1]) / (abs(gaps[0]) + abs(gaps[1]) + 0.02)
        seen[15] = 2.0 * memory.habit
        seen[16] = squash(direction * stretch * (memory.motion[0] - rate) / 0.5)
        seen[17], seen[18] = squash(memory.motion[1] / 0.6), squash(memory.motion[2] / 0.6)
        for axis in range(3):
            scale = 1.0 if axis else direction * memory.arm
            slack = memory.anchor[axis] - memory.place[axis]
            slack = within(scale * (slack if axis else wrap(slack)), steering.leash)
            memory.anchor[axis] = memory.place[axis] + slack / scale
            seen[19 + axis], seen[22 + axis] = slack / steering.leash, memory.action[axis]
        seen[25] = squash(arm / on_curve - 1.0)
        seen[26] = squash((stretch * abs(rate) - 0.45) / 0.3)
        seen[27] = squash((stretch - 1.5) / 0.8)
        seen[28] = squash(tracks.delay / 0.3)
        seen[29] = max(0.0, 1.0 - memory.age / _NEWCOMER_SECONDS)
        seen[30] = math.exp(-memory.age)
        seen[31], seen[32] = memory.late, squash(memory.hurry / 0.15)


@kernel
def wanted_velocity(curve_table: CurveTable, steering: Steering, memory: Record, anchor: Vector) -> Vector:
    """What the action asks for in curve coordinates, slowed if the vehicle cannot fly that fast."""
    forward, out, up = memory.action[0], memory.action[1], memory.action[2]
    extra = forward * (_FINE_SPEED + _COARSE_SPEED * forward * forward) / memory.arm
    rate = memory.nominal + math.copysign(1.0, curve_table.rate) * extra
    wanted = (rate, _OUTWARD_SPEED * out, _NORMAL_SPEED * up)
    table, radius, dt = curve_table.table, curve_table.radius, curve_table.dt
    x, y, z = _between(
        place_anchor(table, radius, anchor, wanted, 0.0), place_anchor(table, radius, anchor, wanted, dt)
    )
    speed = (max(abs(x), abs(y), abs(z)) if steering.per_axis else math.sqrt(x * x + y * y + z * z)) / dt
    share = steering.top_speed / speed if speed > steering.top_speed else 1.0
    return share * wanted[0], share * wanted[1], share * wanted[2]


@kernel
def _steer(
    curve_table: CurveTable, steering: Steering, actions: Floats, memories: Records, setpoints: Floats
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
        step = _between(
            place_anchor(table, radius, anchor, velocity, steering.response),
            place_anchor(table, radius, anchor, velocity, steering.response + dt),
        )
        for axis in range(3):
            setpoints[row, axis] = curve_table.center[axis] + target[axis] + steering.lag / dt * step[axis]
            memory.anchor[axis] += dt * velocity[axis]
        error = _between(
            position_at(table, radius, memory.place[0], memory.place[1], memory.place[2]),
            position_at(table, radius, anchor[0], anchor[1], anchor[2]),
        )
        for axis in range(2):
            trim = memory.trim[axis] + dt * _TRIM_GAIN * within(error[axis], _TRIM_ERROR)
            memory.trim[axis] = within(trim, _LARGEST_TRIM)
            setpoints[row, axis] += memory.trim[axis]
        # The setpoint of a descent leads the drone, and may rightly lie under a curve that skims the floor.
        setpoints[row, 2] += max(0.0, steering.floor - curve_table.center[2] - target[2])
