"""A thread for each drone that does all the sending, so that a blocked link delays no other."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from swarm_env.backends.crazyflie.links.readings import Health, State
from swarm_env.backends.crazyflie.links.session import Session
from swarm_env.backends.crazyflie.links.transport import OLDEST_POSE
from swarm_env.backends.crazyflie.poses.tracker import Pose
from swarm_env.support.arrays import Vector

_IDLE_PERIOD, _REPEAT_PERIOD = 0.1, 0.025
_OLDEST_ORDER = 0.3
# UDP never repeats a packet. With seven in ten lost, all of these go missing once in 70 times.
_UDP_COPIES = 12


class Link:
    """Only the newest order waits to be sent, and none of these methods blocks."""

    def __init__(self, uri: str, timeout: float, pose_rate: float, pose: Callable[[], Pose | None]) -> None:
        self._lock, self._wake = threading.Lock(), threading.Event()
        self.session = Session(uri, timeout, self._wake.set)
        self.delay = 0.0
        """Seconds from the last step's tick until cflib had taken its setpoint."""
        self._copies = _UDP_COPIES if self.session.transport.over_udp else 1
        self._pose_rate, self._pose = pose_rate, pose
        self._order: tuple[float, Callable[[Any], None]] | None = None
        self._order_at = math.inf
        self._pose_at = -math.inf if pose_rate else math.inf
        self._forwarded = self._sent = -math.inf
        # They take turns, so that none starves when the link carries less than they offer.
        self._senders = deque([self._send_order, self._forward_pose, self._keep_logging])
        threading.Thread(target=self._serve, name=uri, daemon=True).start()

    @property
    def state(self) -> State:
        return self.session.telemetry.state

    @property
    def health(self) -> Health:
        return self.session.telemetry.health

    @property
    def recent(self) -> list[State]:
        """The states of the last few seconds."""
        return list(self.session.telemetry.recent)

    def fly_to(self, setpoint: Vector, yaw: float, tick: float | None) -> None:
        """`yaw` is in degrees."""

        def send(cf: Any) -> None:
            cf.commander.send_position_setpoint(*setpoint, yaw)
            if tick is not None:
                self.delay = time.monotonic() - tick

        self._post(send)

    def level_at(self, height: float) -> None:
        """Hold a height and a level attitude. Nothing then steers by the position or the heading."""
        self._post(lambda cf: cf.commander.send_zdistance_setpoint(0.0, 0.0, 0.0, height))

    def stop(self, arm: bool | None = None) -> None:
        """Motors off, which is not latched. It comes before arming, or an old setpoint would take effect."""

        def send(cf: Any) -> None:
            cf.commander.send_stop_setpoint()
            # The idle planner then repeats that on board, so no silence of ours can lock the drone.
            for _ in range(self._copies):
                cf.commander.send_notify_setpoint_stop()
            if arm is not None:
                cf.supervisor.send_arming_request(arm)

        self._post(send)

    def land_on_board(self, height: float, duration: float) -> None:
        """Hand over to the drone's own planner, which needs no link from then on."""

        def send(cf: Any) -> None:
            # The planner must have its plan before it gets control, or it cuts the motors.
            for _ in range(self._copies):
                cf.high_level_commander.land(height, duration, yaw=None)
            cf.commander.send_notify_setpoint_stop()

        self._post(send)

    def _post(self, send: Callable[[Any], None]) -> None:
        with self._lock:
            self._order, self._order_at = (time.monotonic(), send), -math.inf
        self._wake.set()

    def _serve(self) -> None:
        room = False
        while True:
            due = min(self._pose_at, self._order_at) if room else math.inf
            self._wake.wait(min(due - time.monotonic(), _IDLE_PERIOD))
            self._wake.clear()
            try:
                room = self._take_turns()
            except Exception as error:  # this thread must outlive whatever cflib raises
                self.session.transport.failure, room = f"{type(error).__name__}: {error}", False

    def _take_turns(self) -> bool:
        """Returns whether the link has room for more."""
        transport = self.session.transport
        for _ in range(len(self._senders)):
            if transport.pump(now := time.monotonic()):
                self._senders.rotate(-1)
                self._senders[-1](now)
        return transport.pump(time.monotonic())

    def _send_order(self, now: float) -> None:
        with self._lock:
            if (order := self._order) is None or now < self._order_at:
                return
            # A radio repeats a packet until it gets through. For a silent drone on UDP, that is done here.
            repeats = self.session.transport.over_udp and now - self.state.time > _OLDEST_ORDER
            fresh = now - order[0] < _OLDEST_ORDER
            self._order_at = now + _REPEAT_PERIOD if repeats and fresh else math.inf
        if fresh:
            self._sent = now
            order[1](self.session.cf)

    def _forward_pose(self, now: float) -> None:
        if now < self._pose_at:
            return
        self._pose_at = max(self._pose_at + 1.0 / self._pose_rate, now + 0.5 / self._pose_rate)
        pose = self._pose()
        if pose is None or pose.seen <= self._forwarded or now - pose.seen > OLDEST_POSE:
            return
        self._forwarded, self._sent = pose.seen, now
        if pose.orientation is None:
            self.session.cf.extpos.send_extpos(*pose.position)
        else:
            self.session.cf.extpos.send_extpose(*pose.position, *pose.orientation)

    def _keep_logging(self, now: float) -> None:
        self.session.restart_logging(now)
        if self.session.transport.over_udp and now - self._sent > 2.0 * _IDLE_PERIOD:
            self._sent = now
            self.session.keep_alive()
