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
_SHORTEST_PAUSE, _LEAST_SPEED, _STANDING_SHARE = 0.085, 0.25, 0.3
# Seconds after a pause in which poses race ahead, if a busy computer or network has only queued them.
_BACKLOG_TIME = 0.15
_STATE_PERIOD = 1.0 / STATE_RATE


def late_poses(delay: float) -> str:
    return (
        f"its poses come about {delay:.2f} s late, and a drone swings from {MOST_DELAY:g} s on. Look for the "
        "delay in motion capture's filters, in the network (use a cable) and in this computer's load."
    )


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
        self.missed = False
        """Whether its drone is landing for want of poses."""
        self._name, self._state = name, state
        self._guarded, self._usual_age = False, math.inf
        self._stand_in: str | None = None
        self.lag = 0.0
        """Seconds of pauses after which its poses went on from where they had stopped, and stayed late."""
        self.longest_pause = self._speed = self._stamp = 0.0
        self._previous: Pose | None = None
        self._resumed: Pose | None = None
        """The first after the latest pause that left the poses late."""

    def guard(self, on: bool) -> None:
        """Between flights a drone may be carried anywhere, so every pose is believed."""
        self._guarded, self._usual_age, self.lag, self._resumed = on, math.inf, 0.0, None
        self.objection, self.objected_at, self._stand_in, self.missed = None, math.inf, None, False
        self.longest_pause = 0.0

    def take(self, frame: Mapping[str, Pose]) -> None:
        if (own := frame.get(self._name)) is not None:
            objection = self._object(own)
            self.objection = late_poses(self.lag) if self.lag else objection
            self.objected_at = min(self.objected_at, own.seen) if self.objection else math.inf
            if objection is None:
                self._believe(own, None)
                return
        last = self.pose
        if self.objection is None or self.lag or last is None:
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

    def _note_lag(self, pose: Pose, previous: Pose) -> None:
        state = self._state()
        # By the drone's clock, in case it was this computer that paused.
        pause = min(pose.seen - previous.moved, state.stamp - self._stamp + _STATE_PERIOD)
        speed, step = math.hypot(*state.velocity), math.dist(pose.position, previous.position)
        if step:
            self._stamp, self.longest_pause = state.stamp, max(self.longest_pause, pause)
        # Of a drone at rest, a pause shows nothing. One that lands anyway is safer without such poses.
        speed = max(speed, _LEAST_SPEED * self.missed)
        if pause > _SHORTEST_PAUSE and speed >= _LEAST_SPEED and 0.0 < step < _STANDING_SHARE * speed * pause:
            self.lag, self._resumed, self._speed = self.lag + pause, pose, speed
        elif self._resumed and (since := pose.seen - self._resumed.seen) < _BACKLOG_TIME:
            gained = math.dist(pose.position, self._resumed.position) / self._speed - since
            self.lag = 0.0 if gained > _STANDING_SHARE * self.lag else self.lag

    def _object(self, pose: Pose) -> str | None:
        last, previous, self._previous = self.pose, self._previous, pose
        if not self._guarded or last is None:
            return None
        if pose.age is not None:
            # Clocks may differ, so only a change of age counts.
            self._usual_age = min(self._usual_age, pose.age)
            if (late := pose.age - self._usual_age) > MOST_DELAY:
                return f"by their time stamps, its poses come {late:.2f} s later than they did"
        self._note_lag(pose, previous or last)
        unseen, jump = pose.seen - last.moved, math.dist(pose.position, last.position)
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
