"""What a drone reports, and the log variables that it comes from."""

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


# These fill one log block exactly. With the supervisor's bits among them, nobody has to ask and wait.
STATE_VARIABLES = (
    *(f"stateEstimate.{axis}" for axis in ("x", "y", "z", "vx", "vy", "vz")),
    "supervisor.info",
)
# kalman.varPX and its siblings, despite their names, are variances of velocity.
HEALTH_VARIABLES = ("pm.vbat", "pm.state", "kalman.varX", "kalman.varY", "kalman.varZ")


class State(NamedTuple):
    """Times are those of arrival, on the monotonic clock."""

    time: float = -math.inf
    position: Vector = (0.0, 0.0, 0.0)
    velocity: Vector = (0.0, 0.0, 0.0)
    info: Info = Info(0)


class Health(NamedTuple):
    time: float = -math.inf
    voltage: float = 0.0
    power: int = Power.BATTERY
    variance: float = 0.0
    """Of the position estimate on its worst axis, in m²."""
