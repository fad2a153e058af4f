"""A stand-in for the Kalman filter: the truth plus an error, which drifts between position fixes."""

import math

from swarm_env.support.arrays import Vector

_UNKNOWN_VARIANCE = 100.0
_SETTLED_VARIANCE = 1e-4
_GAIN = 0.3
_COASTING_TIME = 0.15
# m/s², as from a tilt that is wrong by a sixth of a degree.
_BIAS = (0.03, -0.01, 0.005)


class Estimator:
    def __init__(self, truth: Vector) -> None:
        self.reset(truth)

    def reset(self, truth: Vector) -> None:
        self.error = [-each for each in truth]
        self.drift = [0.0, 0.0, 0.0]
        self.variance = _UNKNOWN_VARIANCE
        self._unaided = math.inf

    def fix(self, measured: Vector, truth: Vector) -> None:
        gain = max(self.variance / (self.variance + _SETTLED_VARIANCE / _GAIN), _GAIN)
        self.error = [e + gain * (m - x - e) for e, m, x in zip(self.error, measured, truth, strict=True)]
        self.drift = [0.0, 0.0, 0.0]
        self.variance = max((1.0 - gain) * self.variance, _SETTLED_VARIANCE)
        self._unaided = 0.0

    def coast(self, dt: float, airborne: bool) -> None:
        self._unaided += dt
        if self._unaided > _COASTING_TIME:
            self.variance = min(self.variance + 0.06 * self._unaided**2 * dt, _UNKNOWN_VARIANCE)
            self.drift = [airborne * (v + a * dt) for v, a in zip(self.drift, _BIAS, strict=True)]
            self.error = [e + v * dt for e, v in zip(self.error, self.drift, strict=True)]
