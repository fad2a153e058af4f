"""What a drone reports."""

import enum
import math
from typing import NamedTuple

from swarm_env.support.arrays import Vector


class Info(enum.IntFlag):
    """The bits of `supervisor.info`."""

    CAN_BE_ARMED = 1 << 0
    ARMED = 1 << 1
    AUTO_ARMING = 1 << 2
    CAN_FLY = 1 << 3
    FLYING = 1 << 4
    TUMBLED = 1 << 5
    LOCKED = 1 << 6
    CRASHED = 1 << 7
    HIGH_LEVEL_ACTIVE = 1 << 8
    TRAJECTORY_FINISHED = 1 << 9
    DECK_FAULT = 1 << 11


class Power(enum.IntEnum):
    """The values of `pm.state`."""

    BATTERY = 0
    CHARGING = 1
    CHARGED = 2
    LOW = 3
    SHUT_DOWN = 4


class State(NamedTuple):
    """Times say when a reading was taken, on this computer's monotonic clock."""

    time: float = -math.inf
    position: Vector = (0.0, 0.0, 0.0)
    velocity: Vector = (0.0, 0.0, 0.0)
    info: Info = Info(0)
    tilt: tuple[float, float] = (0.0, 0.0)
    """Degrees of roll and of pitch, nose down."""
    stamp: float = 0.0
    """Seconds on the drone's own clock."""
    lift: float = 1.0
    """What its accelerometer reads along the rotors' axis, in g. No pose has a part in it."""

    def carried_to(self, now: float) -> Vector:
        """Its position, carried forward over its age for as long as its velocity can be trusted."""
        age = min(max(now - self.time, 0.0), 0.5)
        x, y, z = (here + age * speed for here, speed in zip(self.position, self.velocity, strict=True))
        return x, y, z


class Health(NamedTuple):
    time: float = -math.inf
    voltage: float = 0.0
    power: int = Power.BATTERY
    variance: float = 0.0
    """Of the position estimate on its worst axis, in m²."""
    yaw: float = 0.0
    """Degrees from +x towards +y, as it believes."""
    lean: tuple[float, float] = (0.0, 0.0)
    """What its accelerometer reads forwards and to the left, in g."""
