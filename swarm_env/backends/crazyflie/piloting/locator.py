"""One drone's poses on their way from motion capture: proved at lift-off, and doubted ever after."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from swarm_env.backends.crazyflie.links.readings import State
from swarm_env.backends.crazyflie.poses.angles import euler_angles
from swarm_env.backends.crazyflie.poses.tracker import Pose, Tracker
from swarm_env.backends.crazyflie.safety import echo, forecast
from swarm_env.backends.crazyflie.safety.frames import faces_x
from swarm_env.backends.crazyflie.safety.own_body import OwnBody, late_poses
from swarm_env.backends.crazyflie.safety.pairing import Proof
from swarm_env.backends.crazyflie.settings import FlightPlan

# Metres by which the body of a drone that stands may seem to rise.
_AT_REST = 0.005
# Degrees by which two tilts count as the same, and degrees a second by which a drone may change its own.
_SAME_TILT, _TILT_RATE = 3.0, 100.0
# Seconds for which orientations must be wrong before the user is told.
_NOTABLE_TIME = 0.3
# Seconds between two looks for an echo, once the first seconds of a flight are over.
_LISTENING_PERIOD, _FIRST_SECONDS = 0.3, 2.0
# Seconds. In a hover, such a pause may have hidden the onset of a delay, so every tick looks from then on.
_NOTABLE_PAUSE = 0.15
# Seconds. A drone from which such late poses have been kept lands more softly by its own reckoning.
_MOST_FORECAST_LAG = 0.25


class Locator:
    """For a drone that finds its position on board, it has no pose and finds no problem."""

    def __init__(
        self, index: int, plan: FlightPlan, tracker: Tracker | None, state: Callable[[], State]
    ) -> None:
        self.proof: Proof | None = None
        self.withholds_orientations = self.rises_unseen = False
        self._body, self._tracker = OwnBody(plan.members[index].name, state), tracker
        self._feed, self._timeout = plan.feeds[index], plan.settings.mocap_timeout
        self._state = state
        self._stand: Pose | None = None
        self._lifted = self._listened = math.inf
        self._rejected = False
        self._forecast: forecast.Forecast | None = None
        self._lag, self._fitted_at = 0.0, math.inf
        self._oriented: deque[tuple[float, bool]] = deque(maxlen=round(echo.SPAN * self._feed.rate))
        """When an orientation was due, and whether it was sent."""
        if tracker is not None and self._feed.rate:
            self._body.take(dict(tracker.latest))
            tracker.listeners.append(self._body.take)

    @property
    def proved(self) -> bool:
        """Whether its poses may be flown on."""
        return (self.proof is None or self.proof.passed) and not self._rejected and not self._body.lag

    @property
    def suspect(self) -> bool:
        """Whether its poses were not proved, or were found wanting as soon as they had been."""
        early = self._listened - self._lifted <= _FIRST_SECONDS
        return self.proof is not None and early and not self.proved

    @property
    def single_marker(self) -> bool:
        return self._body.pose is not None and self._body.pose.orientation is None

    def pose(self, airborne: bool) -> Pose | None:
        """In the air, a pose that repeats exactly is no measurement."""
        pose = self._body.pose
        if pose is None:
            return None
        seen = min(pose.seen, max(pose.moved, self._lifted)) if airborne else pose.seen
        return pose._replace(seen=seen, orientation=pose.orientation if self._feed.orientation else None)

    def to_forward(self, airborne: bool, facing_x: bool) -> Pose | None:
        """The link's thread asks. A wrong orientation overturns a drone, so one in doubt is left out."""
        pose, stand = self.pose(airborne), self._stand
        if pose and airborne and (ahead := self._forecast):
            x, y, z = (ahead.way + pose.position).tolist()
            return pose._replace(position=(x, y, z), orientation=None)
        if pose is None or not self.proved:
            return None
        if self.proof is None and stand and abs(pose.position[2] - stand.position[2]) > _AT_REST:
            pose = stand._replace(seen=pose.seen)  # its motors are off, so that is another drone rising
        if not (facing_x and pose.orientation):
            self._fitted_at = pose.seen
            return pose._replace(orientation=None)
        fits = faces_x(pose.orientation) and self._tilts_alike(pose.orientation, pose.seen)
        self._fitted_at = pose.seen if fits else self._fitted_at
        self.withholds_orientations = pose.seen - self._fitted_at > _NOTABLE_TIME
        self._oriented.append((pose.seen, fits))
        return pose if fits else pose._replace(orientation=None)

    def stand_by(self) -> None:
        """From the launch on, also for a drone that joins later."""
        self._stand = self._body.pose
        self._body.guard(True)

    def lift_off(self, now: float, state: State) -> None:
        self._lifted = self._listened = now
        self.proof = self._stand and Proof(self._stand, state)

    def forget_flight(self) -> None:
        self._body.guard(False)
        self._oriented.clear()
        self.withholds_orientations = self.rises_unseen = False
        self.proof, self._stand, self._rejected = None, None, False
        self._forecast = None

    def loss(self, now: float, airborne: bool) -> str | None:
        """Why it has had no pose of its own for too long."""
        pose, body = self.pose(airborne), self._body
        if pose is None:
            return None
        if now - min(pose.seen, body.objected_at) <= self._timeout:
            return None
        body.missed |= airborne
        failure = f" ({self._tracker.failure})" if self._tracker and self._tracker.failure else ""
        return (
            body.objection or f"motion capture has had no new pose of it for {now - pose.seen:.1f} s{failure}"
        )

    def examine(self, now: float, states: Sequence[State], level: bool, landing: bool) -> str | None:
        """What is wrong with the poses of a drone in the air.

        `level` says whether it faces +x, and is sent orientations.
        """
        pose, proof = self.pose(True), self.proof
        if pose is None or proof is None:
            return None
        proof.update(states, pose)
        problem, early = proof.problem, now - self._lifted <= _FIRST_SECONDS
        lag, wary = self._body.lag, early or self._body.longest_pause > _NOTABLE_PAUSE
        if self._forecast:
            self._forecast.delay = max(self._forecast.delay + lag - self._lag, 0.0)
        self._lag, due = lag, wary or now - self._listened >= _LISTENING_PERIOD
        # A touchdown's jolt falls between two states, so it fits the poses as badly as a long delay does.
        if due and proof.passed and (self._forecast or not self._rejected):
            problem = self._listen(now, states, proof.rise[-1].time, level, landing or lag > 0.0)
        if self._forecast:
            self._forecast.update(self._body.trail.since(pose.seen - forecast.SPAN), states)
        return problem

    def _listen(
        self, now: float, states: Sequence[State], proved_at: float, level: bool, only_delay: bool
    ) -> str | None:
        start = max(now - echo.SPAN, self._forecast.skipped_at if self._forecast else -math.inf)
        self._listened, poses = now, self._body.trail.since(start)
        heard = echo.height_echo(states, poses, proved_at)
        if heard.foreign and not only_delay:
            self._rejected, self.rises_unseen = True, heard.rises_unseen
            return "its rigid body does not move as the drone feels that it does. Is that on another drone?"
        if level and not heard.late and self._feed.tilt_pull and self._oriented:
            pulls = [(time, self._feed.tilt_pull * sent) for time, sent in list(self._oriented)]
            heard = echo.tilt_echo(states, poses, pulls)
        if not heard.late:
            return None
        self._rejected = True
        # At lift-off, they may be those of the drone whose turn came next.
        if not (self._forecast or self.suspect or self._lag > _MOST_FORECAST_LAG):
            self._forecast = forecast.Forecast(eased=not self._lag)
        if self._forecast:
            self._forecast.delay = heard.delay
        return late_poses(heard.delay)

    def _tilts_alike(self, orientation: Sequence[float], now: float) -> bool:
        """Whether the body had the tilt that the drone last reported, and can have turned since to this."""
        state = self._state()
        then = next(iter(self._body.trail.since(state.time)), self._body.pose)
        if then is None or then.orientation is None:
            return False
        before, after = (
            tuple(map(math.degrees, euler_angles(each)[:2])) for each in (then.orientation, orientation)
        )
        changes = [(after, now)]
        # A filter that has little faith in orientations takes the drag for tilt, and so differs by more.
        changes += [(state.tilt, state.time)] if self._feed.tilt_pull else []
        return all(
            math.dist(tilt, before) < _SAME_TILT + _TILT_RATE * abs(at - then.seen) for tilt, at in changes
        )
