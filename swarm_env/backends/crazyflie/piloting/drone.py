"""One drone's way from the floor into the air and back."""

import enum
import math
import time

import numpy as np

from swarm_env.backends.base import Status
from swarm_env.backends.crazyflie.links.link import Link
from swarm_env.backends.crazyflie.links.readings import Info
from swarm_env.backends.crazyflie.piloting.locator import Locator
from swarm_env.backends.crazyflie.poses.tracker import Pose, Tracker
from swarm_env.backends.crazyflie.safety import heading_check
from swarm_env.backends.crazyflie.safety.hazards import Hazards, too_fast
from swarm_env.backends.crazyflie.settings import FlightPlan
from swarm_env.support.arrays import Floats

# m/s, and degrees a second.
_VERTICAL_SPEED, _TOUCHDOWN_SPEED, _SINKING_SPEED, _TURNING_RATE = 0.5, 0.3, 1.0, 90.0
# Metres over the floor at which a drone is down, and under it at which it is aimed when it sinks.
_ON_FLOOR, _BELOW_THE_FLOOR = 0.04, 0.2
# Metres over the floor under which a landing goes straight on down, whatever the shield says.
_LAST_STRETCH = 0.15
# Seconds for which a drone that only reckons its height goes on down, since it may be higher than it thinks.
_FEELING_TIME = 0.5
# m/s for such a drone, since it drifts ever faster.
_HURRIED_SPEED = 0.7
# Seconds since a drone's last state.
_FRESH, _SILENT = 0.3, 0.5
# Metres of doubt about a drone in the air, and about one that has landed without positions.
_MOST_DOUBT, _DRIFT = 0.3, 0.8
# Up to 2024.10, a drone that was disarmed after landing cannot be armed for 3 s.
_ARMING_LIMIT = 6.0
# Seconds from the end of a fade until state flows again, if the drone has deleted its log blocks meanwhile.
_RECOVERY_TIME = 0.4
# The firmware counts as flying until 2 s after its last thrust. Up to 2024.10, disarming it then locks it.
_SPIN_DOWN = 2.3
# The firmware gives up 2 s after its last setpoint, so a longer call would reach only a rebooted drone.
_CALLING_TIME = 2.1
# Degrees from +x within which a drone has finished turning.
_TURNED = 10.0
_LOCKED = "its firmware has locked, and stopped its motors. Switch it off and on before it flies again."


class Phase(enum.StrEnum):
    PARKED = "parked"
    ARMING = "arming"
    CHECKING = "checking its heading"
    CLIMBING = "climbing"
    FLYING = "flying"
    LANDING = "landing"
    BLIND = "landing blind"
    SINKING = "sinking level"
    STOPPING = "stopping"
    DISARMING = "disarming"


STEERED = (Phase.CLIMBING, Phase.FLYING, Phase.LANDING)
AIRBORNE = (Phase.CHECKING, *STEERED, Phase.BLIND, Phase.SINKING)


class Drone:
    def __init__(self, index: int, plan: FlightPlan, tracker: Tracker | None) -> None:
        member, pose_rate = plan.members[index], plan.feeds[index].rate
        self.member, self.tracked = member, pose_rate > 0.0
        self.phase, self.status = Phase.PARKED, Status.WAITING
        self.fault: str | None = None
        self.notices: list[str] = []
        self.progress: str | None = None
        """How far the checks on the ground have come."""
        self.has_flown = False
        """Whether it has passed a heading check, after which it turns to face +x."""
        self.target, self.setpoint = np.zeros(3), np.zeros(3)
        self.height = self.floor = 0.0
        self._plan = plan
        self._since = self._limit = self._lifted = self._yaw = 0.0
        self._may_resume, self._committed = True, False
        self._touchdown: Floats | None = None
        """Where it reckoned it was when it came down unlocated. What it reports after that is worse."""
        self._hazards = Hazards(member, plan, 0.0)
        self._check = heading_check.HeadingCheck((0.0, 0.0, 0.0), 0.0, 0.0)
        self.link = Link(member.uri, plan.settings.connect_timeout, pose_rate, self._pose_to_forward)
        self.locator = Locator(index, plan, tracker, lambda: self.link.state)

    def pose(self) -> Pose | None:
        return self.locator.pose(self.phase in AIRBORNE)

    def position(self, now: float) -> Floats:
        """Its last report, carried forward over its age. Motion capture may still see a silent drone."""
        if self._touchdown is not None:
            return self._touchdown
        state = self.link.state
        seen = self.seen_at(now) if now - state.time > _FRESH else None
        return np.array(state.carried_to(now)) if seen is None else seen

    def seen_at(self, now: float) -> Floats | None:
        """Where motion capture sees it, if that can be trusted. Its estimate runs ahead of the truth."""
        pose = self.pose()
        if pose is None or not self.locator.proved or now - pose.seen > _FRESH:
            return None
        return np.array(self.link.state._replace(time=pose.seen, position=pose.position).carried_to(now))

    def goal_height(self, now: float) -> float | None:
        """Where its climb or descent will end, if it is on one or may begin one unseen."""
        if self.phase in (Phase.CHECKING, Phase.CLIMBING):
            return self.height
        # A silent drone may still hear. It is kept off those on the floor before it is told to land blind.
        silent = self.phase is Phase.FLYING and now - self.link.state.time > _SILENT
        return self.floor if silent or self.phase in (Phase.LANDING, Phase.BLIND, Phase.SINKING) else None

    def doubt(self, now: float) -> float:
        """Metres by which it may be from `position`."""
        silence = now - self.link.state.time
        if self.phase in AIRBORNE:
            return _MOST_DOUBT if self._is_unlocated(now) else min(max(silence - _FRESH, 0.0), _MOST_DOUBT)
        if self._touchdown is not None:
            return _DRIFT
        if silence > 2.0 * _SILENT or self.status is Status.CRASHED:  # it lies somewhere near
            return _MOST_DOUBT + 0.5 * min(math.hypot(*self.link.state.velocity), 1.0)
        return 0.0

    @property
    def armed(self) -> bool:
        """Up to 2024.10, a drone that has landed says that it can fly even when it is disarmed."""
        state = self.link.state
        return state.time > self._since and Info.CAN_FLY | Info.ARMED in state.info

    @property
    def heading_proved(self) -> bool:
        return self.phase is Phase.CHECKING and self._check.passed and self.locator.proved

    def forget_flight(self) -> None:
        self.status, self.fault, self.notices, self._lifted = Status.WAITING, None, [], 0.0
        self._touchdown = None
        self.locator.forget_flight()

    def notify(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)

    def arm(self) -> None:
        self._hazards = Hazards(self.member, self._plan, self.link.health.variance)
        self._enter(Phase.ARMING)

    def lift_off(self) -> None:
        now, stand, pose = time.monotonic(), self.link.state.position, self.pose()
        self.target, self.setpoint = np.array(stand), np.array(stand)
        self.target[2] += heading_check.HEIGHT
        self._yaw, self._lifted = self.link.health.yaw, now
        self._check = heading_check.HeadingCheck(stand, self._yaw, now, bool(pose and pose.orientation))
        self.locator.lift_off(now, self.link.state)
        self._enter(Phase.CHECKING)

    def climb(self) -> None:
        self.has_flown, self.target[2] = True, self.setpoint[2]
        self._enter(Phase.CLIMBING, abs(self.height - self.target[2]) / _VERTICAL_SPEED + 8.0)

    def land(self, status: Status = Status.LEFT, fault: str | None = None) -> None:
        """The first fault and the first final status stand."""
        if self.status <= Status.FLYING:
            self.status = status
        self.fault = self.fault or fault
        if self.phase is Phase.ARMING:
            self._enter(Phase.DISARMING, 1.0)
        elif self.phase is Phase.CHECKING:
            self._sink_level()
        elif self.phase in (Phase.CLIMBING, Phase.FLYING):
            self._descend()

    def land_blind(self, for_good: bool = False) -> None:
        """Let its own planner land it. Unless `for_good`, the pilot takes over again if the link returns."""
        self._may_resume = not for_good
        # One that still hears has flown on since its last state.
        drop = max(self.link.state.position[2], self.setpoint[2]) - self.floor
        self._enter(Phase.BLIND, _CALLING_TIME + max(drop / _TOUCHDOWN_SPEED, 2.5))

    def cut(self) -> None:
        self.land()
        if self.phase in AIRBORNE:
            self._stop()

    def follow(self, setpoint: Floats, tick: float | None) -> None:
        """Send a setpoint that has passed the guard."""
        if self.phase is Phase.LANDING:
            # The guard would lift it off the floor again, when others land near it, and send it skidding.
            self._committed |= self.link.state.carried_to(time.monotonic())[2] < self.floor + _LAST_STRETCH
            setpoint = self.target if self._committed else setpoint
            self.target[:2] = setpoint[:2]  # pushed aside, it comes down there
        self.setpoint = setpoint.copy()
        x, y, z = setpoint.tolist()
        self.link.fly_to((x, y, z), self._yaw, tick)

    def watch(self, now: float) -> None:
        """Look for reasons to come down."""
        state, health, hazards = self.link.state, self.link.health, self._hazards
        if Info.LOCKED in state.info and self._lifted:
            self._give_up(_LOCKED)
            self.cut()
        if self.phase not in (Phase.ARMING, *AIRBORNE):
            return
        silence, lowest = now - state.time, self.floor + _ON_FLOOR
        if state.info & (Info.TUMBLED | Info.CRASHED):
            self.land(Status.CRASHED, "it tumbled")
            self.cut()
        elif self.phase is Phase.FLYING and Info.FLYING not in state.info:
            self._give_up("its firmware stopped flying")
            self.cut()
        elif silence > self._plan.settings.link_timeout + _RECOVERY_TIME:
            self.land(Status.LOST, f"no state from it for {silence:.1f} s")
            if self.phase is Phase.LANDING:
                self.land_blind()
        elif fault := self._doubt_poses(now):
            self.land(Status.LOST, fault)
            if self.locator.rises_unseen:  # its estimate has been told otherwise, so it would climb on
                self.cut()
        elif self.phase in STEERED and (cause := hazards.runaway(now, self.link.recent, health.yaw, lowest)):
            self._give_up(cause)
            self._sink_level()
        elif hazards.lasts("floored", self.phase is Phase.FLYING and state.position[2] < lowest, now, _FRESH):
            self.land(Status.CRASHED, "it touched the floor")
        elif fault := hazards.battery(now, health) or self._position_problem(now):
            self.land(Status.LOST, fault)

    def advance(self, now: float, elapsed: float) -> None:
        """Move through the phases, and send the orders that need no guard."""
        if self.phase in STEERED:
            self._yaw -= math.copysign(min(abs(self._yaw), _TURNING_RATE * elapsed), self._yaw)
        # In this order, so that a phase which is entered now sends its first order now.
        steps = {
            Phase.ARMING: self._await_arming,
            Phase.CHECKING: self._run_check,
            Phase.CLIMBING: self._rise,
            Phase.BLIND: self._call,
            Phase.LANDING: self._come_down,
            Phase.SINKING: self._sink,
            Phase.STOPPING: self._spin_down,
            Phase.DISARMING: self._disarm,
        }
        for phase, step in steps.items():
            if self.phase is phase:
                step(now, elapsed)

    def _doubt_poses(self, now: float) -> str | None:
        if self.phase not in (Phase.CHECKING, *STEERED):
            return None
        flying = self.phase is Phase.FLYING
        if flying and abs(self.link.health.yaw) < _TURNED and self.locator.withholds_orientations:
            self.notify(
                "motion capture gave it orientations that cannot be right, so those were not sent. Its rigid "
                "body may have become tilted. If its markers are symmetric, set mocap.orientation to false."
            )
        return self.locator.examine(now, self.link.recent, flying, self.phase is Phase.LANDING)

    def _position_problem(self, now: float) -> str | None:
        lost = self.locator.loss(now, self.phase in AIRBORNE)
        return lost or self._hazards.position(now, self.link.state, self.link.health, self.pose())

    def _await_arming(self, now: float, elapsed: float) -> None:
        self.link.stop(arm=True)
        if self._hazards.lasts("unarmed", not self.armed, now, _ARMING_LIMIT):
            self.land(Status.LOST, "it would not arm")

    def _run_check(self, now: float, elapsed: float) -> None:
        check = self._check
        self._update_check(now)
        if check.failed:
            self._sink_level()
            return
        if remark := check.remark:
            self.notify(remark)
        self.follow(
            self.target + np.array([check.sway(now), 0.0, check.height(now) - heading_check.HEIGHT]), None
        )

    def _update_check(self, now: float) -> None:
        pose = self.pose() if self.locator.proved else None
        self._check.update(now, self.link.recent, pose.position if pose else self.link.state.position)

    def _rise(self, now: float, elapsed: float) -> None:
        state = self.link.state
        self.target[2] = min(self.target[2] + _VERTICAL_SPEED * elapsed, self.height)
        there = self.target[2] == self.height and abs(state.position[2] - self.height) < 0.15
        if there and math.hypot(*state.velocity) < 0.15 and self._yaw == 0.0:
            self.status = Status.FLYING
            self._enter(Phase.FLYING)
        elif math.dist(state.position[:2], self.target[:2]) > 1.0:
            self.land(Status.LOST, "it veered off on the way up")
        elif self._overdue(now):
            self.land(Status.LOST, f"it did not come to rest at {self.height:.2f} m")

    def _call(self, now: float, elapsed: float) -> None:
        state = self.link.state
        heard = now - state.time < _FRESH
        if now - self._since < _CALLING_TIME:
            self.link.land_on_board(self.floor - 0.05, self._limit - _CALLING_TIME)
        elif self._overdue(now) or (heard and Info.FLYING not in state.info):
            self._stop()
        elif heard and self._may_resume:
            self.setpoint = np.array(state.position)
            self._descend()

    def _descend(self) -> None:
        state = self.link.state
        self.target = np.array(state.position) + 0.3 * np.array(state.velocity)
        self.target[2] = state.position[2]
        self._enter(Phase.LANDING, max(state.position[2] - self.floor, 0.0) / _TOUCHDOWN_SPEED + 4.0)

    def _come_down(self, now: float, elapsed: float) -> None:
        state = self.link.state
        z = state.position[2]
        speed = _VERTICAL_SPEED if z > self.floor + 0.5 else _TOUCHDOWN_SPEED
        speed = _HURRIED_SPEED if self._is_unlocated(now) else speed
        self.target[2] = max(self.target[2] - speed * elapsed, z - 0.4)
        # It may come down on a table, or its estimate may put the floor elsewhere.
        held_up = now - state.time < _FRESH and self.setpoint[2] < z - 0.25 and state.velocity[2] > -0.1
        if self._overdue(now) and not self._committed:  # the guard holds it up, but a fall would be worse
            self._committed, self._limit = (
                True,
                self._limit + max(z - self.floor, 0.0) / _TOUCHDOWN_SPEED + 1.0,
            )
        if self._is_down(now) or self._hazards.lasts("held up", held_up, now, 1.0) or self._overdue(now):
            self._stop()

    def _is_down(self, now: float) -> bool:
        state = self.link.state
        # Over a poor radio all state is old. But one that was down has been sent nowhere else since.
        valid = now - state.time < _FRESH or (self._committed and state.time > self._since)
        # Poses that are late, but too little to tell, make the estimate dip under the true height.
        seen = self.seen_at(now)
        height = state.position[2] if seen is None else max(state.position[2], seen[2])
        low = height < self.floor + _ON_FLOOR and valid
        return self._hazards.lasts("down", low, now, _FEELING_TIME if self._is_unlocated(now) else 0.0)

    def _is_unlocated(self, now: float) -> bool:
        """Whether it gets no positions, and only reckons where it is."""
        if pose := self.pose():
            return now - pose.seen > _FRESH or not self.locator.proved
        return self.link.health.variance > self._hazards.lost_variance

    def _sink_level(self) -> None:
        """Come down without the position loop, which diverges under a wrong heading."""
        if self._check.lifted or not self._check.failed:  # else it does not even know which way is up
            drop = max(self.link.state.position[2], self.setpoint[2], self.floor) - self.floor
            self._enter(Phase.SINKING, drop / _SINKING_SPEED + 1.0)
        else:
            self._stop()

    def _sink(self, now: float, elapsed: float) -> None:
        self._update_check(now)
        state = self.link.state
        # The height loop asks for 2 m/s for each metre that the setpoint lies below, and at most 1.1 m/s.
        self.link.level_at(self.floor - _BELOW_THE_FLOOR)
        # A wrong heading corrupts even the estimate of what is level. A fall then does less harm.
        if self._is_down(now) or self._overdue(now) or too_fast(state):
            self._stop()

    def _stop(self) -> None:
        if self._is_unlocated(now := time.monotonic()):
            self._touchdown = self.position(now)
        self._enter(Phase.STOPPING, 6.0)
        if self._check.failed and (remark := self._check.remark):
            self._give_up(remark)

    def _spin_down(self, now: float, elapsed: float) -> None:
        self.link.stop()
        state, age = self.link.state, now - self._since
        if age > _SPIN_DOWN and state.time > self._since and Info.FLYING not in state.info:
            self._enter(Phase.DISARMING, 1.0)
        elif self._overdue(now) or min(age, now - state.time) > _SPIN_DOWN + 0.5:
            self._give_up(
                "it has not confirmed that it is down. If it heard nothing for 2 s in the air, it has fallen "
                "and locked; then switch it off and on."
            )
            self._enter(Phase.PARKED)

    def _disarm(self, now: float, elapsed: float) -> None:
        state = self.link.state
        self.link.stop(arm=False)
        done = state.time > self._since and (Info.ARMED not in state.info or Info.AUTO_ARMING in state.info)
        if now - self._since > (0.2 if done else self._limit):
            self._enter(Phase.PARKED)

    def _enter(self, phase: Phase, limit: float = math.inf) -> None:
        self.phase, self._since, self._limit = phase, time.monotonic(), limit
        self._committed = False

    def _overdue(self, now: float) -> bool:
        return now - self._since > self._limit

    def _give_up(self, fault: str) -> None:
        """For what must be said even of a drone that already has another fault."""
        self.land(Status.LOST, fault)
        if self.fault != fault:
            self.notify(fault)

    def _pose_to_forward(self) -> Pose | None:
        """Orientations wait until its heading has been proved, and it has turned to face +x."""
        facing_x = self.phase in (*STEERED, Phase.BLIND) and self._yaw == 0.0
        return self.locator.to_forward(self.phase in AIRBORNE, facing_x)
