"""The learner's view: bounded features in, and actions in the curve's local frame out.

It uses only a drone's own observations and past actions, so a learned policy carries it along and flies
any backend and swarm size. A position has three curve coordinates, (φ, ρ, h):

    position = c(φ) + ρ outward(φ) + h normal(φ)

An action is a velocity in them: along the direction of travel on top of the nominal rate, outward, and
normal. It moves a target point (the anchor) that stays near the drone (on a leash). The setpoint leads that
by the vehicle's lag. So a zero action circles at the drone's present offset, whatever the vehicle. Lengths
are in metres and not in radii, because drones do not grow with the curve.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from swarm_env.columns import ACTIVE, PHASE, PHASE_AHEAD, PHASE_BEHIND, SIZE
from swarm_env.errors import InputError
from swarm_env.geometry.coordinates import frame_at, offset_at, position_at
from swarm_env.geometry.lookup import wrap, wrap_positive
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import within
from swarm_env.support.arrays import Floats, Floats32, Vector
from swarm_env.task.curve_table import CurveTable, tabulate
from swarm_env.task.view import View

VIEW_VERSION = 1
"""Weight files record it. Any change to a feature or to the meaning of an action needs a new one."""
FEATURE_SIZE, ACTION_SIZE = 23, 3

_FULL_SPEED = 1.0  # m/s
_FULL_CORRECTION = 0.2  # m
_SHORTEST_LEASH, _LEASH_SECONDS = 0.3, 0.4
_SMOOTHING_SECONDS = 0.15
_NEWCOMER_SECONDS = 6.0
# All gaps beyond this many metres look alike, so a roomy ring is nothing new to a policy.
_ROOMY = 1.2

# A row's memory. Five measurements (φ, ρ, h, gap ahead, gap behind) come first, then their smoothed rates.
_RATES, _ANCHOR, _ACTION, _AGE, _ACTIVE, _MEMORY_SIZE = 5, 10, 13, 16, 17, 18


class _Handling(NamedTuple):
    lag: float
    response: float
    """Seconds that the vehicle takes to reach a new velocity."""
    speed_limited: bool
    leash: float


class LearnerView(View):
    """The view of `normalized=True`. It uses only a drone's own first seven columns and past actions.

    A position has three curve coordinates: its phase, its distance outward from the curve, and its height
    along the curve's normal. An action (3,) is a velocity in them, with 1 for 1 m/s: forward on top of the
    nominal rate, outward, and normal. It moves a target point, which begins at the drone and may lead it by a
    limited distance: 0.3 m, or 0.4 s of nominal flight if that is more. The setpoint leads the target by the
    vehicle's lag, so a zero action circles at the nominal rate on any vehicle.

    An observation has 23 features in [−1, 1], all 0 while the drone is inactive. Below, s(x) = x / √(1 + x²),
    lengths are in metres, and gaps are arcs on the curve's radius.

    | Index | Feature |
    |---|---|
    | 0, 1 | s(outward / 0.15), s(outward) |
    | 2, 3 | s(height / 0.15), s(height / 0.5) |
    | 4, 5 | The gap ahead, from −1 at 0 to 1 at 1.2 m, and at 0.4 m |
    | 6, 7 | The same for the gap behind |
    | 8, 9 | s((ahead − behind) / 0.4), s((ahead − behind) / 2) |
    | 10 to 12 | s(speed / 0.7), smoothed over 0.15 s: forward beyond the nominal rate, outward, normal |
    | 13, 14 | The same for the two gaps |
    | 15 to 17 | The target's lead in the three coordinates, as a share of its limit |
    | 18 to 20 | The last action |
    | 21 | 1 when the drone becomes active, falling to 0 in 6 s |
    | 22 | `active` |

    A subclass can add features of its own to these.
    """

    observation_space = Box(-1.0, 1.0, (FEATURE_SIZE,), dtype=np.float32)
    action_space = Box(-1.0, 1.0, (ACTION_SIZE,), dtype=np.float32)

    def start(self, rows: int) -> None:
        curve, vehicle = self.context.curve, self.context.vehicle
        self._curve_table = tabulate(curve, self.context.dt)
        self._handling = _Handling(
            lag=float(vehicle.lag),
            response=1.0 / vehicle.velocity_gain if vehicle.velocity_gain else 0.0,
            speed_limited=vehicle.max_speed is not None,
            leash=max(_SHORTEST_LEASH, _LEASH_SECONDS * curve.radius * abs(curve.rate)),
        )
        self._memory = np.zeros((rows, _MEMORY_SIZE))

    def features(self, observations: Floats32) -> Floats32:
        """Raw observations (rows, 7 or more) to features (rows, 23) in [−1, 1]; all 0 while inactive."""
        observations = kernel_rows(self, observations, np.float32, len(self._memory), SIZE)
        features = np.zeros((len(self._memory), FEATURE_SIZE), dtype=np.float32)
        _describe(self._curve_table, self._handling.leash, observations, self._memory, features)
        return features

    def setpoints(self, actions: Floats) -> Floats:
        """Actions (rows, 3), clipped to [−1, 1], to setpoints (rows, 3) in world metres."""
        setpoints = np.empty((len(self._memory), 3))
        actions = kernel_rows(self, actions, np.float64, len(self._memory), ACTION_SIZE)
        _aim(self._curve_table, self._handling, actions, self._memory, setpoints)
        return setpoints

    def corrections(self, actions: Floats) -> Floats:
        """In place of `setpoints`: actions to shifts (rows, 3) of another policy's setpoints, in metres."""
        shifts = np.empty((len(self._memory), 3))
        _shift(
            self._curve_table,
            kernel_rows(self, actions, np.float64, len(self._memory), ACTION_SIZE),
            self._memory,
            shifts,
        )
        return shifts


def kernel_rows(
    view: View, given: NDArray[Any], dtype: type[np.floating[Any]], rows: int, columns: int
) -> NDArray[Any]:
    """An array for a view's kernels. They check no bounds, and a subclass may hand over anything."""
    array = np.ascontiguousarray(given, dtype=dtype)
    if array.ndim != 2 or len(array) != rows or array.shape[1] < columns:
        raise InputError(f"{type(view).__name__} takes shape {(rows, columns)}, not {array.shape}")
    return array


@inlined
def squash(value: float) -> float:
    return value / math.sqrt(1.0 + value * value)


@inlined
def _gaps(direction: float, phase: float, observation: Floats32) -> tuple[float, float]:
    """The phase to the drone ahead and to the one behind."""
    ahead = wrap_positive(direction * (observation[PHASE_AHEAD] - phase))
    behind = wrap_positive(direction * (phase - observation[PHASE_BEHIND]))
    if ahead + behind == 0.0:
        return math.tau, math.tau
    # More than a turn in all means that a late message has put one neighbour on the wrong side.
    if ahead + behind > math.tau + 1e-3:
        return (ahead - math.tau, behind) if ahead > behind else (ahead, behind - math.tau)
    return ahead, behind


@inlined
def _remember(curve_table: CurveTable, observation: Floats32, memory: Floats) -> None:
    """Update one active row's measurements, rates and age."""
    phase, direction = float(np.float64(observation[PHASE])), math.copysign(1.0, curve_table.rate)
    center = curve_table.center
    x = (observation[0] - center[0], observation[1] - center[1], observation[2] - center[2])
    ahead, behind = _gaps(direction, phase, observation)
    out, up = offset_at(curve_table.table, curve_table.radius, phase, x)
    measured = (phase, out, up, curve_table.radius * ahead, curve_table.radius * behind)
    if memory[_ACTIVE] == 0.0:
        for column in range(_MEMORY_SIZE):
            memory[column] = measured[column] if column < _RATES else 0.0
        for axis in range(3):
            memory[_ANCHOR + axis] = measured[axis]
        memory[_RATES], memory[_ACTIVE] = -curve_table.radius * abs(curve_table.rate), 1.0
        return
    share = curve_table.dt / (curve_table.dt + _SMOOTHING_SECONDS)
    for column in range(_RATES):
        change = measured[column] - memory[column]
        if column == 0:
            change = direction * curve_table.radius * (wrap(change) - curve_table.rate * curve_table.dt)
        memory[_RATES + column] += share * (change / curve_table.dt - memory[_RATES + column])
        memory[column] = measured[column]
    memory[_AGE] += curve_table.dt


@kernel
def _describe(
    curve_table: CurveTable, leash: float, observations: Floats32, rows: Floats, features: Floats32
) -> None:
    along = math.copysign(curve_table.radius, curve_table.rate)
    for row in range(len(observations)):
        memory, out = rows[row], features[row]
        if not observations[row, ACTIVE] > 0.5:
            memory[_ACTIVE] = 0.0
            continue
        _remember(curve_table, observations[row], memory)
        outside, above, ahead, behind = memory[1], memory[2], memory[3], memory[4]
        out[0], out[1] = squash(outside / 0.15), squash(outside)
        out[2], out[3] = squash(above / 0.15), squash(above / 0.5)
        out[4], out[5] = 2.0 * within(ahead / _ROOMY - 0.5, 0.5), 2.0 * within(ahead / 0.4 - 0.5, 0.5)
        out[6], out[7] = 2.0 * within(behind / _ROOMY - 0.5, 0.5), 2.0 * within(behind / 0.4 - 0.5, 0.5)
        out[8], out[9] = squash((ahead - behind) / 0.4), squash((ahead - behind) / 2.0)
        for column in range(_RATES):
            out[10 + column] = squash(memory[_RATES + column] / 0.7)
        for axis in range(3):
            slack = memory[_ANCHOR + axis] - memory[axis]
            slack = within(along * wrap(slack) if axis == 0 else slack, leash)
            memory[_ANCHOR + axis] = memory[axis] + (slack / along if axis == 0 else slack)
            out[15 + axis] = slack / leash
            out[18 + axis] = memory[_ACTION + axis]
        out[21], out[22] = max(0.0, 1.0 - memory[_AGE] / _NEWCOMER_SECONDS), 1.0


@inlined
def _take(actions: Floats, memory: Floats) -> Vector:
    for axis in range(3):
        memory[_ACTION + axis] = within(actions[axis], 1.0) if memory[_ACTIVE] > 0.0 else 0.0
    return memory[_ACTION], memory[_ACTION + 1], memory[_ACTION + 2]


@kernel
def place_anchor(table: Floats, radius: float, anchor: Vector, velocity: Vector, seconds: float) -> Vector:
    """Where the anchor will be, from the curve's centre."""
    out, up = anchor[1] + seconds * velocity[1], anchor[2] + seconds * velocity[2]
    return position_at(table, radius, anchor[0] + seconds * velocity[0], out, up)


@kernel
def _aim(
    curve_table: CurveTable, handling: _Handling, actions: Floats, rows: Floats, setpoints: Floats
) -> None:
    dt, lead = curve_table.dt, handling.lag / curve_table.dt
    table, radius = curve_table.table, curve_table.radius
    for row in range(len(actions)):
        memory = rows[row]
        along, out, up = _take(actions[row], memory)
        rate = curve_table.rate + along * math.copysign(_FULL_SPEED, curve_table.rate) / curve_table.radius
        anchor = (memory[_ANCHOR], memory[_ANCHOR + 1], memory[_ANCHOR + 2])
        # Outside the curve, a vehicle with a top speed is asked for the curve's speed and not for its rate.
        if handling.speed_limited and anchor[1] > 0.0:
            rate *= radius / (radius + anchor[1])
        velocity = (rate, _FULL_SPEED * out, _FULL_SPEED * up)
        target = early = late = place_anchor(table, radius, anchor, velocity, dt)
        if lead > 0.0:
            early = place_anchor(table, radius, anchor, velocity, handling.response)
            late = place_anchor(table, radius, anchor, velocity, handling.response + dt)
        for axis in range(3):
            setpoints[row, axis] = curve_table.center[axis] + target[axis] + lead * (late[axis] - early[axis])
            memory[_ANCHOR + axis] += dt * velocity[axis]


@kernel
def _shift(curve_table: CurveTable, actions: Floats, rows: Floats, shifts: Floats) -> None:
    for row in range(len(actions)):
        memory = rows[row]
        along, out, up = _take(actions[row], memory)
        along *= math.copysign(1.0, curve_table.rate)
        forward, outward, normal = frame_at(curve_table.table, memory[0])
        for axis in range(3):
            shifts[row, axis] = _FULL_CORRECTION * (
                along * forward[axis] + out * outward[axis] + up * normal[axis]
            )
            memory[_ANCHOR + axis] = memory[axis]
