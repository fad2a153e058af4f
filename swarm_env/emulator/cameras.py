"""The room's motion capture."""

import math
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from swarm_env.emulator.bodies import TICK
from swarm_env.emulator.faults import LONGEST_DELAY
from swarm_env.emulator.quaternions import compose, from_rotation_vector
from swarm_env.support.arrays import Floats

# Metres, and parts of a quaternion, of which these make 0.02°.
_NOISE = np.array([1e-4, 1e-4, 1e-4, 2e-4, 2e-4, 2e-4, 0.0])
_POSE = np.array([0, 1, 2, 6, 7, 8, 9])
"""The columns of the truth that hold the position and the attitude."""


class Cameras:
    def __init__(self, names: Sequence[str], seed: int) -> None:
        self._names, self._noise = names, np.random.default_rng(seed)
        self._past: deque[list[list[float]]] = deque(maxlen=round(LONGEST_DELAY / TICK) + 1)
        self._ages = [0] * len(names)
        self._shown: dict[int, list[float]] = {}

    def capture(
        self, truth: Floats, faults: Sequence[Mapping[str, float]], swaps: Sequence[tuple[int, int]]
    ) -> dict[str, list[float]]:
        """One frame: x, y, z, qx, qy, qz, qw by name. Each pair of drones in `swaps` exchanges its bodies."""
        poses = truth.take(_POSE, axis=1) + _NOISE * self._noise.standard_normal((len(truth), 7))
        self._past.appendleft(poses.round(6).tolist())
        names, frame = list(self._names), {}
        for a, b in swaps:
            names[a], names[b] = names[b], names[a]
        for drone, own in enumerate(faults):
            # Where a delay sets in, no pose is sent until the next in turn is due: none comes twice.
            delay = round(own.get("pose-delay", 0.0) / TICK)
            waiting = self._ages[drone] < delay
            self._ages[drone] = age = min(self._ages[drone] + 1, delay, len(self._past) - 1)
            if "hidden" in own or waiting:
                continue
            if "frozen" not in own or drone not in self._shown:
                pose = self._past[age][drone]
                self._shown[drone] = _misread(pose, own) if own else pose
            frame[names[drone]] = self._shown[drone]
        return frame


def _misread(pose: list[float], faults: Mapping[str, float]) -> list[float]:
    x, y, z, qx, qy, qz, qw = pose
    tilt, yaw = (math.radians(faults.get(kind, 0.0)) for kind in ("body-tilt", "body-yaw"))
    for turn in filter(any, [(tilt, 0.0, 0.0), (0.0, 0.0, yaw)]):
        qx, qy, qz, qw = compose((qx, qy, qz, qw), from_rotation_vector(turn))
    # A rigid body is made with the axes of the room, so under y up a level drone still looks level.
    return [x, z, -y, qx, qz, -qy, qw] if "y-up" in faults else [x, y, z, qx, qy, qz, qw]
