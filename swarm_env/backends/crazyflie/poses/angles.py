"""Angles from quaternions."""

import math
from collections.abc import Sequence

from swarm_env.support.arrays import Vector


def euler_angles(quaternion: Sequence[float]) -> Vector:
    """Roll, pitch (nose down) and yaw in radians, from x, y, z, w."""
    x, y, z, w = quaternion
    return (
        math.atan2(2.0 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(min(max(2.0 * (w * y - x * z), -1.0), 1.0)),
        math.atan2(2.0 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )
