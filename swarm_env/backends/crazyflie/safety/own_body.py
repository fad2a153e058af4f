"""Which of motion capture's poses can be a drone's own, given where it has just been."""

import math
from collections.abc import Callable, Mapping

from swarm_env.backends.crazyflie.fleets.radios import STATE_RATE
from swarm_env.backends.crazyflie.links.readings import State
from swarm_env.backends.crazyflie.poses.tracker import Pose, Trail

MOST_DELAY = 0.08
"""Seconds by which poses may be late. The stock firmware holds with 0.06, and swings with 0.1."""
# Metres from one pose to the next. Drones keep at least 0.3 apart, and fly 0.16 between poses at 10 Hz.
_MOST_JUMP = 0.2
# m/s at which a drone's reckoning goes wrong unseen, and seconds for which its last pose counts.
_DRIFT_RATE, _LAST_POSE_LIFE = 0.3, 0.5
# Metres and seconds within which a body of another name continues a drone's path.
_SAME_PATH, _SAME_MOMENT = 0.1, 0.12
# Seconds without a pose, m/s, and the share of its way that a body must have made meanwhile not to be late.
_SHORTEST_PAUSE, _LONGEST_PAUSE, _LEAST_SPEED, _STANDING_SHARE = 0.085, 0.8, 0.25, 0.3
_STATE_PERIOD = 1.0 / STATE_RATE


class OwnBody:
    """`take` runs on the tracker's thread."""

    def __init__(self, name: str, state: Callable[[], State]) -> None:
        self.pose: Pose | None = None
        """The last that was believed."""
        self.trail = Trail()
        """Those that were believed, without repeats."""
        self.objection: str | None = None
        """Why the poses that have the drone's name are not believed."""
        self.objected_at = math.inf
        self._name, self._state = name, state
        self._guarded, self._usual_age = False, math.inf
        self._stand_in: str | None = None
        self._lag = self._speed = self._stamp = 0.0

    def guard(self, on: bool) -> None:
        """Between flights a drone may be carried anywhere, so every pose is believed."""
        self._guarded, self._usual_age = on, math.inf
        self.objection, self.objected_at, self._stand_in = None, math.inf, None

    def take(self, frame: Mapping[str, Pose]) -> None:
        if (own := frame.get(self._name)) is not None:
            self.objection = objection = self._object(own)
            self.objected_at = min(self.objected_at, own.seen) if objection else math.inf
            if objection is None:
                self._believe(own, None)
                return
        last = self.pose
        if self.objection is None or self._lag or last is None:
            return
        # Where bodies have swapped, the drone is still seen, under another name. That will do to land by.
        for name, pose in frame.items():
            near = math.dist(pose.position, last.position) < _SAME_PATH
            if name != self._name and near and pose.seen - last.seen < _SAME_MOMENT:
                self._believe(pose._replace(orientation=None), name)

    def _believe(self, pose: Pose, stand_in: str | None) -> None:
        self.pose, self._stand_in = pose, stand_in
        if pose.moved == pose.seen:
            self.trail.add(pose)
            self._stamp = self._state().stamp

    def _lags(self, unseen: float, moved: float) -> bool:
        """Whether the poses went on after a pause from where they had stopped, and have not caught up."""
        state = self._state()
        # By the drone's clock, in case it was this computer that paused.
        unseen = min(unseen, state.stamp - self._stamp + _STATE_PERIOD)
        if self.objection is None:
            speed = math.hypot(*state.velocity)
            paused = _SHORTEST_PAUSE < unseen < _LONGEST_PAUSE and moved < _STANDING_SHARE * speed * unseen
            self._lag, self._speed = unseen if paused and moved and speed > _LEAST_SPEED else 0.0, speed
        elif self._lag and unseen < _LONGEST_PAUSE and unseen - moved / self._speed < MOST_DELAY:
            self._lag = 0.0
        return self._lag > 0.0

    def _object(self, pose: Pose) -> str | None:
        last = self.pose
        if not self._guarded or last is None:
            return None
        if pose.age is not None:
            # Clocks may differ, so only a change of age counts.
            self._usual_age = min(self._usual_age, pose.age)
            if (late := pose.age - self._usual_age) > MOST_DELAY:
                return f"by their time stamps, its poses come {late:.2f} s later than they did"
        unseen, jump = pose.seen - last.moved, math.dist(pose.position, last.position)
        if self._lags(unseen, jump):
            return f"its poses began to come late, by about {self._lag:.1f} s"
        # A body that has been seen elsewhere gains nothing by staying there.
        reach = _MOST_JUMP + _DRIFT_RATE * (min(self.objected_at, pose.seen) - last.moved) * (
            not self._stand_in
        )
        if jump < _MOST_JUMP and unseen < _LAST_POSE_LIFE:
            return None
        if math.dist(pose.position, self._state().carried_to(pose.seen)) < reach:
            return None
        swap = f", and {self._stand_in!r} took its place: the two have swapped" if self._stand_in else ""
        if self.objection and not swap:
            return self.objection
        return f"its rigid body {self._name!r} jumped to a place {jump:.1f} m away{swap}"
