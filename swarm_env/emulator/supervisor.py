"""When a drone may run its motors, as the firmware decides it 25 times a second."""

import enum
import math

from swarm_env.backends.crazyflie.links.readings import Info

LEVEL_AFTER = 0.5
LOCK_AFTER = 2.0
FLYING_AFTER_THRUST = 2.0
_READY_LIMIT = 30.0
_LANDED_LIMIT = 3.0


class Stage(enum.StrEnum):
    UNREADY = "unready"
    DISARMED = "disarmed"
    READY = "ready"
    FLYING = "flying"
    LEVELLING = "levelling"
    LANDED = "landed"
    CRASHED = "crashed"
    LOCKED = "locked"


_CAN_FLY = (Stage.READY, Stage.FLYING, Stage.LEVELLING, Stage.LANDED)


class Supervisor:
    def __init__(self, auto_arming: bool, old: bool = False) -> None:
        """An `old` one, as up to 2024.10, stays landed when it is disarmed, and locks if it then flies."""
        self._old = old
        self.stage = Stage.UNREADY
        self.armed = self.emergency = self.tumbled = False
        self.watchdog = math.inf
        """Once set, the time at which an emergency stop falls due."""
        self._auto_arming = auto_arming
        self._recovered = False
        self._since = 0.0
        self._thrust_at = -math.inf

    @property
    def can_fly(self) -> bool:
        return self.stage in _CAN_FLY

    @property
    def flying(self) -> bool:
        return self.stage in (Stage.FLYING, Stage.LEVELLING)

    @property
    def info(self) -> Info:
        bits = {
            Info.CAN_BE_ARMED: self.stage is Stage.DISARMED,
            Info.ARMED: self.armed,
            Info.AUTO_ARMING: self._auto_arming,
            Info.CAN_FLY: self.can_fly,
            Info.FLYING: self.flying,
            Info.TUMBLED: self.tumbled,
            Info.LOCKED: self.stage is Stage.LOCKED,
            Info.CRASHED: self.stage is Stage.CRASHED,
        }
        return Info(sum(bit for bit, holds in bits.items() if holds))

    def request_arming(self, arm: bool) -> bool:
        if not arm or self.stage is Stage.DISARMED:
            self.armed = arm
        return self.armed == arm

    def request_recovery(self) -> bool:
        self._recovered = self.stage is Stage.CRASHED and not self.tumbled
        return self._recovered or self.stage is not Stage.CRASHED

    def update(self, now: float, thrusting: bool, setpoint_age: float) -> None:
        if thrusting:
            self._thrust_at = now
        stage = self._next_stage(now, now - self._thrust_at < FLYING_AFTER_THRUST, setpoint_age)
        if stage is not self.stage:
            self.stage, self._since, self._recovered = stage, now, False
            if not self.can_fly:
                self.armed = self._auto_arming and stage is Stage.DISARMED

    def _next_stage(self, now: float, flying: bool, setpoint_age: float) -> Stage:
        stage, age = self.stage, now - self._since
        cut_off = setpoint_age > LOCK_AFTER or (self._old and not self.armed)
        if (stage in (Stage.FLYING, Stage.LEVELLING) and cut_off) or self.emergency or now > self.watchdog:
            return Stage.LOCKED
        match stage:
            case Stage.UNREADY if not self.tumbled:
                return Stage.DISARMED
            case Stage.DISARMED | Stage.READY if self.tumbled:
                return Stage.UNREADY
            case Stage.DISARMED if self.armed:
                return Stage.READY
            case Stage.FLYING if self.tumbled:
                return Stage.CRASHED
            case Stage.READY | Stage.FLYING if not self.armed:
                return Stage.UNREADY
            case Stage.LANDED if age > _LANDED_LIMIT or not (self.armed or self._old):
                return Stage.UNREADY
            case Stage.READY if age > _READY_LIMIT and not self._old:
                return Stage.UNREADY
            case Stage.READY | Stage.LANDED if flying:
                return Stage.FLYING
            case Stage.FLYING if setpoint_age > LEVEL_AFTER:
                return Stage.LEVELLING
            case Stage.FLYING if not flying:
                return Stage.LANDED
            # Only a new setpoint leads out of levelling, so silence after a landing ends in a lock.
            case Stage.LEVELLING if self.tumbled:
                return Stage.LOCKED
            case Stage.LEVELLING if setpoint_age <= LEVEL_AFTER:
                return Stage.FLYING
            case Stage.CRASHED if self._recovered:
                return Stage.UNREADY
        return stage
