"""A thread for each drone that does all the sending, so that a blocked link delays no other."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from swarm_env.backends.crazyflie.mocap import Pose
from swarm_env.backends.crazyflie.readings import STATE_VARIABLES, Health, Info, State
from swarm_env.backends.crazyflie.session import Session
from swarm_env.support.arrays import Vector

_RETRY_AFTER = 0.25
_LOG_SILENCE = 0.6
_OLDEST_ORDER = 0.3
_OLDEST_POSE = 0.1


class Link:
    """Only the newest order waits to be sent, and none of these methods blocks."""

    def __init__(self, uri: str, pose_rate: float, pose: Callable[[], Pose | None]) -> None:
        self.state, self.health = State(), Health()
        self.session: Session | None = None
        self.wanted = False
        """Whether to reconnect after a failure. Calling a dead drone takes radio time from the others."""
        self.failure: str | None = None
        self.unsupported: str | None = None
        self.delay = 0.0
        """Seconds from the last step's tick until cflib had taken its setpoint."""
        self._uri, self._pose_rate, self._pose = uri, pose_rate, pose
        self._order: tuple[float, Callable[[Any], None]] | None = None
        self._lock, self._wake = threading.Lock(), threading.Event()
        self._retry_at = self._logging_at = self._pose_at = self._forwarded = -math.inf
        threading.Thread(target=self._serve, name=uri, daemon=True).start()

    def fly_to(self, setpoint: Vector, tick: float | None) -> None:
        def send(cf: Any) -> None:
            cf.commander.send_position_setpoint(*setpoint, 0.0)
            if tick is not None:
                self.delay = time.monotonic() - tick

        self._post(send)

    def stop(self, arm: bool | None = None) -> None:
        """Motors off, which is not latched. It comes before arming, or an old setpoint would take effect."""

        def send(cf: Any) -> None:
            cf.commander.send_stop_setpoint()
            if arm is not None:
                cf.supervisor.send_arming_request(arm)

        self._post(send)

    def land_on_board(self, height: float, duration: float) -> None:
        """Hand over to the drone's own planner, which needs no link from then on."""

        def send(cf: Any) -> None:
            # The planner must have its plan before it gets control, or it cuts the motors.
            for _ in range(4 if self._uri.startswith("udp://") else 1):
                cf.high_level_commander.land(height, duration, yaw=None)
            cf.commander.send_notify_setpoint_stop()

        self._post(send)

    def _post(self, send: Callable[[Any], None]) -> None:
        with self._lock:
            self._order = (time.monotonic(), send)
        self._wake.set()

    def _serve(self) -> None:
        while True:
            self._wake.wait(min(0.1, self._pose_at - time.monotonic()) if self._pose_rate else 0.1)
            self._wake.clear()
            try:
                self._serve_once(time.monotonic())
            except Exception as error:  # cflib may be left holding a lock, so the session is spent
                self.failure = f"{type(error).__name__}: {error}"
                if self.session is not None:
                    self.session.failure = self.session.failure or self.failure

    def _serve_once(self, now: float) -> None:
        pose_due = self._pose_rate > 0.0 and now >= self._pose_at
        if pose_due:
            self._pose_at = max(self._pose_at + 1.0 / self._pose_rate, now + 0.5 / self._pose_rate)
        session = self._live_session(now)
        if session is None:
            return
        with self._lock:
            order, self._order = self._order, None
        # Orders need no tables, so after a break they flow again long before the connection is complete.
        if order is not None and time.monotonic() - order[0] < _OLDEST_ORDER:
            order[1](session.cf)
        elif not pose_due or now - self._forwarded > _OLDEST_POSE:
            session.keep_alive()
        if pose_due:
            self._forward_pose(session.cf, now)
        silent = now - self.state.time > _LOG_SILENCE or now - self.health.time > 3.0 * _LOG_SILENCE
        if session.ready and silent and self.wanted and now >= self._logging_at:
            self._logging_at = now + _RETRY_AFTER
            try:
                session.start_logging()
            except KeyError as error:
                self.unsupported = str(error.args[0])

    def _live_session(self, now: float) -> Session | None:
        session = self.session
        if session is not None and (session.failure or session.stuck(now)):
            self.failure, self.session = session.failure, None
            session.close()
        if self.session is None and self.wanted and now >= self._retry_at:
            self._retry_at = now + _RETRY_AFTER
            self.session = Session(self._uri, self._take_log)
            self.session.open()
        return None if self.session is None or self.session.failure else self.session

    def _forward_pose(self, cf: Any, now: float) -> None:
        """A stale pose is worse than none: the estimator would believe it, and the drone fly away."""
        pose = self._pose()
        if pose is None or pose.seen <= self._forwarded or now - pose.seen > _OLDEST_POSE:
            return
        self._forwarded = pose.seen
        if pose.orientation is None:
            cf.extpos.send_extpos(*pose.position)
        else:
            cf.extpos.send_extpose(*pose.position, *pose.orientation)

    def _take_log(self, names: Sequence[str], values: Sequence[float]) -> None:
        now = time.monotonic()
        if names != STATE_VARIABLES:
            voltage, power, *variances = values
            variance = max(variances) if math.isfinite(sum(variances)) else math.inf
            self.health = Health(now, voltage if math.isfinite(voltage) else 0.0, int(power), variance)
        elif math.isfinite(sum(values)):
            x, y, z, vx, vy, vz, info = values
            self.state = State(now, (x, y, z), (vx, vy, vz), Info(int(info)))
