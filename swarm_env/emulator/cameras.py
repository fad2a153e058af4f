"""The room's motion capture."""

import json
import math
from collections.abc import Mapping, Sequence

import numpy as np

from swarm_env.emulator.quaternions import compose, from_rotation_vector
from swarm_env.support.arrays import Floats

_NOISE = 1e-4


class Cameras:
    def __init__(self, names: Sequence[str], seed: int) -> None:
        self._names, self._noise = names, np.random.default_rng(seed)
        self._frame: dict[str, list[float]] = {}

    def capture(self, truth: Floats, faults: Sequence[Mapping[str, float]]) -> bytes:
        """One frame as JSON: x, y, z, qx, qy, qz, qw by name."""
        positions = truth[:, :3] + self._noise.normal(0.0, _NOISE, (len(truth), 3))
        poses = np.hstack([positions, truth[:, 6:]]).round(6).tolist()
        self._frame = {
            name: self._frame[name] if "frozen" in own and name in self._frame else _misread(pose, own)
            for name, pose, own in zip(self._names, poses, faults, strict=True)
            if "hidden" not in own
        }
        return json.dumps(self._frame).encode()


def _misread(pose: list[float], faults: Mapping[str, float]) -> list[float]:
    x, y, z, qx, qy, qz, qw = pose
    if "body-yaw" in faults:
        turn = from_rotation_vector((0.0, 0.0, math.radians(faults["body-yaw"])))
        qx, qy, qz, qw = compose((qx, qy, qz, qw), turn)
    # A rigid body is made with the axes of the room, so under y up a level drone still looks level.
    return [x, z, -y, qx, qz, -qy, qw] if "y-up" in faults else [x, y, z, qx, qy, qz, qw]
