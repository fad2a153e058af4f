"""The learner's view: bounded features in, and actions in the curve's local frame out.

It uses only a drone's own observations and past actions, so a learned policy carries it along and flies
any backend and swarm size. The local frame at the drone's phase is (along the direction of travel, outward
from the centre, normal to both).
"""

import math

import numpy as np

from swarm_env.backends.base import VehicleProfile
from swarm_env.geometry.curve import Curve
from swarm_env.geometry.lookup import OUTWARD, cross, dot, slope_at, vector_at, wrap, wrap_positive
from swarm_env.support.arrays import Floats, Floats32, Vector
from swarm_env.support.kernels import inlined, kernel
from swarm_env.task.course import Course, course_of
from swarm_env.task.sensing import ACTIVE, LAG, LEAD, PHASE

FEATURE_SIZE = 14

# Columns of a row's memory: the last observation, then the last action.
_ACTION = 7


class LearnerView:
    """Translates for `rows` drones. Call `features` and `setpoints` in turn, once per step."""

    def __init__(self, curve: Curve, dt: float, vehicle: VehicleProfile, rows: int) -> None:
        self._course = course_of(curve, dt)
        self._horizon = dt + vehicle.lag
        self._memory = np.zeros((rows, _ACTION + 3))

    def features(self, observations: Floats32) -> Floats32:
        """Raw observations (rows, 7) to features (rows, FEATURE_SIZE) in [−1, 1]."""
        features = np.zeros((len(self._memory), FEATURE_SIZE), dtype=np.float32)
        _describe(self._course, observations, self._memory, features)
        return features

    def setpoints(self, actions: Floats) -> Floats:
        """Actions (rows, 3), clipped to [−1, 1], to setpoints (rows, 3) in world metres."""
        setpoints = np.zeros((len(self._memory), 3))
        _aim(self._course, self._horizon, actions, self._memory, setpoints)
        return setpoints


@inlined
def _squash(value: float) -> float:
    return value / math.sqrt(1.0 + value * value)


@inlined
def _frame(course: Course, phase: float) -> tuple[Vector, Vector, Vector]:
    outward, slope = vector_at(course.table, OUTWARD, phase), slope_at(course.table, OUTWARD, phase)
    scale = 1.0 / math.sqrt(dot(slope, slope))
    normal = cross(outward, (scale * slope[0], scale * slope[1], scale * slope[2]))
    scale = math.copysign(scale, course.rate)
    return (scale * slope[0], scale * slope[1], scale * slope[2]), outward, normal


@kernel
def _describe(course: Course, observations: Floats32, memory: Floats, features: Floats32) -> None:
    direction = math.copysign(1.0, course.rate)
    stride = course.radius * abs(course.rate) * course.dt
    for row in range(len(observations)):
        now, last, out = observations[row], memory[row], features[row]
        if now[ACTIVE] > 0.5:
            if last[ACTIVE] < 0.5:
                for column in range(_ACTION + 3):
                    last[column] = now[column] if column < _ACTION else 0.0
            phase = float(now[PHASE])
            along, outward, normal = _frame(course, phase)
            x = (now[0] - course.center[0], now[1] - course.center[1], now[2] - course.center[2])
            moved = (now[0] - last[0], now[1] - last[1], now[2] - last[2])
            ahead = wrap_positive(direction * (now[LEAD] - phase))
            behind = wrap_positive(direction * (phase - now[LAG]))
            out[0] = _squash(10.0 * (dot(x, outward) / course.radius - 1.0))
            out[1] = _squash(10.0 * dot(x, normal) / course.radius)
            out[2] = _squash(dot(moved, along) / stride)
            out[3] = _squash(dot(moved, outward) / stride)
            out[4] = _squash(dot(moved, normal) / stride)
            out[5] = _squash(wrap(phase - last[PHASE]) / (course.rate * course.dt) - 1.0)
            out[6] = _squash(4.0 * (ahead - behind) / (ahead + behind + 1e-9))
            out[7] = _squash(course.radius * ahead)
            out[8] = _squash(course.radius * behind)
            later = vector_at(course.table, OUTWARD, phase + 0.5 * direction)
            out[9] = _squash(8.0 * dot(later, normal))
            for axis in range(3):
                out[10 + axis] = last[_ACTION + axis]
            out[13] = 1.0
        for column in range(_ACTION):
            last[column] = now[column]


@kernel
def _aim(course: Course, horizon: float, actions: Floats, memory: Floats, setpoints: Floats) -> None:
    # Full deflection asks for about twice the nominal speed.
    reach = 2.0 * course.radius * abs(course.rate) * horizon
    for row in range(len(actions)):
        last = memory[row]
        for axis in range(3):
            last[_ACTION + axis] = min(max(actions[row, axis], -1.0), 1.0) if last[ACTIVE] > 0.5 else 0.0
        along, outward, normal = _frame(course, last[PHASE])
        a, b, c = last[_ACTION], last[_ACTION + 1], last[_ACTION + 2]
        for axis in range(3):
            offset = reach * (a * along[axis] + b * outward[axis] + c * normal[axis])
            setpoints[row, axis] = course.center[axis] + course.radius * outward[axis] + offset
