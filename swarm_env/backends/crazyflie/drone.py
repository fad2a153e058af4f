"""One drone's way from the floor into the air and back, and what brings it down early."""

import enum
import math
import time

import numpy as np

from swarm_env.backends.base import Status
from swarm_env.backends.crazyflie.fleet import Member
from swarm_env.backends.crazyflie.link import Link
from swarm_env.backends.crazyflie.mocap import Pose, Tracker
from swarm_env.backends.crazyflie.readings import Info, Power
from swarm_env.backends.crazyflie.settings import FlightPlan
from swarm_env.support.arrays import Floats

_VERTICAL_SPEED = 0.5
_TOUCHDOWN_SPEED = 0.3
_ON_FLOOR = 0.04
_FRESH = 0.3
_ARMING_LIMIT = 4.0
_LOST_VARIANCE = 0.1
_LOST_AGREEMENT = 0.5
# The firmware counts as flying until 2 s after its last thrust, and locks if setpoints stop before that.
# Disarming is no way out: a drone that arms itself is "flying" again a moment later.
_SPIN_DOWN = 2.3
# The firmware gives up 2 s after its last setpoint, so a longer call would reach only a rebooted drone.
_CALLING_TIME = 1.5


class Phase(enum.StrEnum):
    PARKED = "parked"
    ARMING = "arming"
    CLIMBING = "climbing"
    FLYING = "flying"
    LANDING = "landing"
    BLIND = "landing blind"
    STOPPING = "stopping"
    DISARMING = "disarming"


STEERED = (Phase.CLIMBING, Phase.FLYING, Phase.LANDING)
AIRBORNE = (*STEERED, Phase.BLIND)


class Drone:
    def __init__(self, member: Member, plan: FlightPlan, tracker: Tracker | None, pose_rate: float) -> None:
        self.member, self.tracked = member, pose_rate > 0.0
        self.phase, self.status = Phase.PARKED, Status.WAITING
        self.fault: str | None = None
        self.notices: list[str] = []
        self.target, self.setpoint = np.zeros(3), np.zeros(3)
        self.height = self.floor = self.stand_height = 0.0
        self._plan, self._tracker = plan, tracker
        self._since = self._limit = self._lifted = 0.0
        self._may_resume = True
        self._onsets: dict[str, float] = {}
        self.link = Link(member.uri, pose_rate, self.pose)

    def pose(self) -> Pose | None:
        """In the air, a pose that repeats exactly is no measurement."""
        pose = self._tracker.poses.get(self.member.name) if self._tracker and self.tracked else None
        if pose and self.phase in AIRBORNE:
            return pose._replace(seen=min(pose.seen, max(pose.moved, self._lifted)))
        return pose

    def position(self, now: float) -> Floats:
        """Its last report, carried forward over its age. Motion capture may still see a silent drone."""
        state, pose = self.link.state, self.pose()
        if pose and now - pose.seen < _FRESH < now - state.time:
            return np.array(pose.position)
        age = min(max(now - state.time, 0.0), 0.5)
        carried: Floats = np.array(state.position) + age * np.array(state.velocity)
        return carried

    @property
    def armed(self) -> bool:
        state = self.link.state
        return state.time > self._since and Info.CAN_FLY in state.info

    def arm(self) -> None:
        self.link.wanted = True
        self._onsets.clear()
        self._enter(Phase.ARMING)

    def climb(self) -> None:
        self.target, self.setpoint = np.array(self.link.state.position), np.array(self.link.state.position)
        self.stand_height, self._lifted = float(self.target[2]), time.monotonic()
        self._enter(Phase.CLIMBING, abs(self.height - self.stand_height) / _VERTICAL_SPEED + 8.0)

    def land(self, status: Status = Status.LEFT, fault: str | None = None) -> None:
        """The first fault and the first final status stand."""
        if self.status <= Status.FLYING:
            self.status = status
        self.fault = self.fault or fault
        if self.phase is Phase.ARMING:
            self._enter(Phase.DISARMING, 1.0)
        elif self.phase in (Phase.CLIMBING, Phase.FLYING):
            self._descend()

    def land_blind(self, for_good: bool = False) -> None:
        """Let its own planner land it. Unless `for_good`, the pilot takes over again if the link returns."""
        self._may_resume = not for_good
        drop = self.link.state.position[2] - self.floor
        self._enter(Phase.BLIND, _CALLING_TIME + max(drop / _TOUCHDOWN_SPEED, 2.5))

    def cut(self) -> None:
        self.land()
        if self.phase in AIRBORNE:
            self._stop()

    def follow(self, setpoint: Floats, tick: float | None) -> None:
        """Send a setpoint that has passed the guard."""
        self.setpoint = setpoint.copy()
        if self.phase is Phase.LANDING:
            self.target[:2] = setpoint[:2]  # pushed aside, it comes down there
        x, y, z = setpoint.tolist()
        self.link.fly_to((x, y, z), tick)

    def watch(self, now: float) -> None:
        """Look for reasons to come down."""
        if self.phase not in (Phase.ARMING, *AIRBORNE):
            return
        info, silence = self.link.state.info, now - self.link.state.time
        low = self.link.state.position[2] < self.floor + _ON_FLOOR
        if info & (Info.TUMBLED | Info.CRASHED):
            self.land(Status.CRASHED, "it tumbled")
            self.cut()
        elif Info.LOCKED in info or (self.phase is Phase.FLYING and Info.FLYING not in info):
            self.land(Status.LOST, "its firmware " + ("locked" if Info.LOCKED in info else "stopped flying"))
            self.cut()
        elif silence > self._plan.settings.link_timeout:
            self.land(Status.LOST, f"no state from it for {silence:.1f} s")
            if self.phase is Phase.LANDING:
                self.land_blind()
        elif self._lasts("floored", self.phase is Phase.FLYING and low, now, _FRESH):
            self.land(Status.CRASHED, "it touched the floor")
        elif fault := self._battery_fault(now) or self._position_fault(now):
            self.land(Status.LOST, fault)

    def advance(self, now: float, elapsed: float) -> None:
        """Move through the phases, and send the orders that need no guard."""
        age, state = now - self._since, self.link.state
        overdue, heard = age > self._limit, now - state.time < _FRESH
        if self.phase is Phase.ARMING:
            self.link.stop(arm=True)
            if self._lasts("unarmed", not self.armed, now, _ARMING_LIMIT):
                self.land(Status.LOST, "it would not arm")
        elif self.phase is Phase.CLIMBING:
            self._rise(elapsed, overdue)
        elif self.phase is Phase.LANDING:
            self._sink(now, elapsed, overdue)
        elif self.phase is Phase.BLIND:
            if age < _CALLING_TIME:
                self.link.land_on_board(self.floor - 0.05, self._limit - _CALLING_TIME)
            elif overdue or (heard and Info.FLYING not in state.info):
                self._stop()
            elif heard and self._may_resume:
                self.setpoint = np.array(state.position)
                self._descend()
        if self.phase is Phase.STOPPING:
            self.link.stop()
            age = now - self._since
            if age > self._limit or (age > _SPIN_DOWN and Info.FLYING not in state.info) or self._gone(now):
                self._enter(Phase.DISARMING, 1.0)
        elif self.phase is Phase.DISARMING:
            self.link.stop(arm=False)
            done = state.time > self._since and (
                Info.ARMED not in state.info or Info.AUTO_ARMING in state.info
            )
            if now - self._since > (0.2 if done else self._limit):
                self.link.wanted = False
                self._enter(Phase.PARKED)

    def _gone(self, now: float) -> bool:
        return min(now - self._since, now - self.link.state.time) > _SPIN_DOWN + 0.5

    def _enter(self, phase: Phase, limit: float = math.inf) -> None:
        self.phase, self._since, self._limit = phase, time.monotonic(), limit

    def _lasts(self, name: str, holds: bool, now: float, seconds: float) -> bool:
        """Whether a condition has held at every look for so long."""
        if not holds:
            self._onsets.pop(name, None)
        return holds and now - self._onsets.setdefault(name, now) >= seconds

    def _battery_fault(self, now: float) -> str | None:
        health = self.link.health
        cells = max(1, round(self.member.voltage_critical / 3.7))
        # The voltage dips with every burst of thrust.
        flat = self._lasts("flat", health.voltage < cells * self._plan.settings.landing_voltage, now, 1.0)
        return f"its battery is low: {health.voltage:.2f} V" if flat or health.power >= Power.LOW else None

    def _position_fault(self, now: float) -> str | None:
        position, pose, arena = self.link.state.position, self.pose(), self._plan.arena
        if pose and now - pose.seen > self._plan.settings.mocap_timeout:
            return f"motion capture has had no new pose of it for {now - pose.seen:.1f} s"
        astray = pose is not None and math.dist(pose.position, position) > _LOST_AGREEMENT
        if self._lasts("astray", astray, now, 0.5):
            return "its position estimate disagrees with motion capture"
        if self.link.health.variance > _LOST_VARIANCE:
            return "it no longer knows its position"
        if np.greater(position, arena.high).any() or np.less(position[:2], arena.low[:2]).any():
            return "it left the arena"
        return None

    def _rise(self, elapsed: float, overdue: bool) -> None:
        state = self.link.state
        self.target[2] = min(self.target[2] + _VERTICAL_SPEED * elapsed, self.height)
        there = self.target[2] == self.height and abs(state.position[2] - self.height) < 0.15
        if there and math.hypot(*state.velocity) < 0.15:
            self.status = Status.FLYING
            self._enter(Phase.FLYING)
        elif math.dist(state.position[:2], self.target[:2]) > 1.0:
            self.land(Status.LOST, "it veered off on the way up. Did it face +x?")
        elif overdue:
            self.land(Status.LOST, f"it did not come to rest at {self.height:.2f} m")

    def _descend(self) -> None:
        state = self.link.state
        self.target = np.array(state.position) + 0.3 * np.array(state.velocity)
        self.target[2] = state.position[2]
        self._enter(Phase.LANDING, max(state.position[2] - self.floor, 0.0) / _TOUCHDOWN_SPEED + 4.0)

    def _sink(self, now: float, elapsed: float, overdue: bool) -> None:
        state = self.link.state
        z = state.position[2]
        speed = _VERTICAL_SPEED if z > self.floor + 0.5 else _TOUCHDOWN_SPEED
        self.target[2] = max(self.target[2] - speed * elapsed, z - 0.4)
        # It may come down on a table, or its estimate may put the floor elsewhere.
        held_up = now - state.time < _FRESH and self.setpoint[2] < z - 0.25 and state.velocity[2] > -0.1
        if z < self.floor + _ON_FLOOR or self._lasts("held up", held_up, now, 1.0) or overdue:
            self._stop()

    def _stop(self) -> None:
        self._enter(Phase.STOPPING, 6.0)
