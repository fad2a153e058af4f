"""A software drone's estimate of its position, velocity and attitude: an error-state Kalman filter.

It has the assumptions and the noise figures of the stock firmware's filter, so it errs as that one does. In
flight it takes all force to lie along the rotors' axis. It is sure of the heading that it starts from, and
without orientations it learns the true one only slowly, from sideways acceleration.
"""

import math

import numpy as np

from swarm_env.emulator.quaternions import (
    Quaternion,
    compose,
    from_rotation_vector,
    gibbs_vector,
    inverse,
    rotate,
)
from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.maths import clip, cross
from swarm_env.scenarios.vehicle import GRAVITY
from swarm_env.support.arrays import Floats, Vector

STATE_SIZE = 10
"""Position, velocity and attitude. Their errors are nine numbers; the velocity turns with the attitude."""
_FIRST_VARIANCES = (100.0, 100.0, 1.0, *[1e-4] * 6)
# Per second. The firmware adds the square of 0.5 m/s² (1 along z) and of 0.1 rad/s, each times 1 ms, each ms.
_PROCESS_NOISE = (0.0, 0.0, 0.0, 2.5e-4, 2.5e-4, 1e-3, 1e-5, 1e-5, 1e-5)
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-6, 100.0
# 1/s at which, on the ground, the attitude creeps back to the one that the filter started from.
_REVERSION = 0.1
# Beyond these the filter starts again.
_FARTHEST, _FASTEST = 100.0, 10.0
# Radians. A larger correction of the attitude is left out.
_WILDEST_TURN = 10.0


class KalmanFilter:
    def __init__(self, turned_residual: bool = False) -> None:
        """With `turned_residual`, an orientation's error is taken for one about the body's axes, although
        it is about the world's. Firmware up to 2025.09 does that, and so must face +x to take poses."""
        self.state: Floats = np.zeros(STATE_SIZE)
        self._covariance: Floats = np.zeros((9, 9))
        self._scratch: Floats = np.zeros((2, 9))
        self._turned_residual = turned_residual
        self.reset(0.0)

    @property
    def variances(self) -> list[float]:
        """Of position and velocity."""
        return [float(each) for each in self._covariance.diagonal()[:6]]

    def reset(self, yaw: float) -> None:
        self._yaw = yaw
        self.state[:] = (*[0.0] * 8, math.sin(0.5 * yaw), math.cos(0.5 * yaw))
        self._covariance[:] = np.diag(_FIRST_VARIANCES)

    def predict(self, imu: Floats, dt: float, flying: bool) -> None:
        """`imu` holds the mean spin in rad/s and the mean specific force in m/s², in the body's frame."""
        if not _predict(self.state, self._covariance, imu, dt, flying, self._yaw):
            self.reset(self._yaw)

    def measure_position(self, position: Vector, deviation: float) -> None:
        x, y, z = (measured - seen for measured, seen in zip(position, self.state[:3].tolist(), strict=True))
        _correct(self.state, self._covariance, self._scratch, 0, (x, y, z), deviation)

    def measure_attitude(self, attitude: Quaternion, deviation: float) -> None:
        x, y, z, w = self.state[6:].tolist()
        error = gibbs_vector(compose(attitude, inverse((x, y, z, w))))
        error = rotate((x, y, z, w), error) if self._turned_residual else error
        _correct(self.state, self._covariance, self._scratch, 6, error, deviation)


@kernel
def _set_attitude(state: Floats, q: Quaternion) -> None:
    norm = math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    for part in range(4):
        state[6 + part] = q[part] / norm


@kernel
def _predict(state: Floats, covariance: Floats, imu: Floats, dt: float, flying: bool, yaw: float) -> bool:
    """Returns whether the estimate is still within bounds."""
    before = (state[6], state[7], state[8], state[9])
    half_turn = from_rotation_vector((0.5 * dt * imu[0], 0.5 * dt * imu[1], 0.5 * dt * imu[2]))
    midway = compose(before, half_turn)
    sideways = 0.0 if flying else 1.0
    force = rotate(midway, (sideways * imu[3], sideways * imu[4], imu[5]))
    bounded = True
    for axis in range(3):
        acceleration = force[axis] - (GRAVITY if axis == 2 else 0.0)
        state[axis] += dt * (state[3 + axis] + 0.5 * dt * acceleration)
        state[3 + axis] += dt * acceleration
        bounded = bounded and abs(state[axis]) < _FARTHEST and abs(state[3 + axis]) < _FASTEST
    x, y, z, w = compose(midway, half_turn)
    pull = sideways * _REVERSION * dt
    _set_attitude(state, (x, y, z + pull * math.sin(0.5 * yaw), w + pull * math.cos(0.5 * yaw)))

    # F P Fᵀ: the errors' dynamics are applied to the rows and, after transposing, to the rows again.
    for _ in range(2):
        for column in range(9):
            turn = (covariance[6, column], covariance[7, column], covariance[8, column])
            swerve, tip = cross(turn, (state[3], state[4], state[5])), cross(turn, (0.0, 0.0, GRAVITY))
            for axis in range(3):
                covariance[axis, column] += dt * (covariance[3 + axis, column] + swerve[axis])
                covariance[3 + axis, column] += dt * tip[axis]
        for row in range(9):
            for column in range(row):
                upper, lower = covariance[column, row], covariance[row, column]
                covariance[row, column], covariance[column, row] = upper, lower
    for row in range(9):
        grown = covariance[row, row] + dt * _PROCESS_NOISE[row]
        covariance[row, row] = clip(grown, _LEAST_VARIANCE, _MOST_VARIANCE)
    return bounded


@kernel
def _correct(
    state: Floats, covariance: Floats, scratch: Floats, first: int, error: Vector, deviation: float
) -> None:
    """Take in measurements of the three errors from `first` on, one after another."""
    change, column = scratch[0], scratch[1]
    for row in range(9):
        change[row] = 0.0
    for axis in range(3):
        measured = first + axis
        surprise = error[axis] - change[measured]
        spread = covariance[measured, measured] + deviation * deviation
        for row in range(9):
            column[row] = covariance[row, measured]
        for row in range(9):
            change[row] += column[row] / spread * surprise
            for other in range(9):
                covariance[row, other] -= column[row] * column[other] / spread
            covariance[row, row] = max(covariance[row, row], _LEAST_VARIANCE)
    for row in range(6):
        state[row] += change[row]
    if max(abs(change[6]), abs(change[7]), abs(change[8])) < _WILDEST_TURN:
        turn = from_rotation_vector((change[6], change[7], change[8]))
        _set_attitude(state, compose(turn, (state[6], state[7], state[8], state[9])))
        state[3], state[4], state[5] = rotate(turn, (state[3], state[4], state[5]))
