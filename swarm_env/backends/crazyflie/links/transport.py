"""cflib's link driver for one drone, behind a queue so that no sender ever blocks."""

import contextlib
import math
import os
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from swarm_env.backends.crazyflie.fleets.uris import is_software, parse_uri
from swarm_env.backends.crazyflie.links.software_dongle import plug_in
from swarm_env.support.extras import require

_LOCALIZATION_PORT = 6
OLDEST_POSE = 0.1
"""Seconds. An older pose is worse than none: the estimator would believe it."""
# Quick reconnects can trip an assertion in the firmware.
_REOPEN_AFTER = 1.0
_CLOSING_TIME = 3.0


def init_cflib(uris: Iterable[str] = ()) -> None:
    """With software dongles among `uris`, cflib is kept from USB."""
    crtp = require("cflib.crtp", "crazyflie")
    if not crtp.CLASSES:  # each call would add the drivers again
        os.environ.pop("USE_CFLINK", None)  # it would choose another radio driver than the one we know
        crtp.init_drivers()
    # By default a fade of 0.3 s ends the link, and one that is opened during a fade lacks safelink.
    require("cflib.crtp.radiodriver", "crazyflie").set_retries_before_disconnect(math.inf)
    require("cflib.crazyflie", "crazyflie")
    if software := sorted(filter(is_software, {parse_uri(uri).dongle or "" for uri in uris})):
        plug_in(software)


class Transport:
    """To cflib's `Crazyflie` it is the link. Any thread may send, and one thread calls `pump`."""

    needs_resending = False

    def __init__(
        self, uri: str, on_packet: Callable[[int, int, bytes], bool], wake: Callable[[], None]
    ) -> None:
        """`on_packet` takes port, channel and data, and returns whether cflib is to have the packet too."""
        self.over_udp, self.over_radio = uri.startswith("udp://"), uri.startswith("radio://")
        self.acknowledged = -math.inf
        """When the drone's radio chip last acknowledged. That says nothing of its main processor."""
        self.failure: str | None = None
        """What last went wrong in the driver."""
        self._uri, self._on_packet, self._wake = uri, on_packet, wake
        self._packet = require("cflib.crtp.crtpstack", "crazyflie").CRTPPacket
        self._outbox: deque[Any] = deque()
        self._driver: Any = None
        self._open_at = self._pose_queued = math.inf
        self._usable = self._spent = self._waiting = False

    def open(self) -> None:
        """Afresh, since a drone that was switched off has forgotten safelink."""
        self.failure, self._spent, self._open_at = None, self._driver is not None, min(self._open_at, 0.0)
        self._wake()

    def send(self, port: int, channel: int, data: bytes) -> None:
        self.send_packet(self._packet(port << 4 | channel, data))
        self._wake()

    def send_packet(self, packet: Any) -> None:
        self._outbox.append(packet)

    def receive_packet(self, wait: float) -> Any:
        driver = self._driver
        if driver is None:
            return time.sleep(0.02)
        packet = driver.receive_packet(min(wait, 0.1))
        passes = packet is not None and self._on_packet(packet.port, packet.channel, bytes(packet.data))
        return packet if passes else None

    def pump(self, now: float) -> bool:
        """Hand the driver what it has room for. Returns whether a further packet would go at once."""
        if self._spent:
            self._close()
        if self._driver is None and now >= self._open_at:
            self._open()
        self._waiting = True
        while self._usable and self._has_room(now):
            if not self._outbox:
                self._waiting = False
                return True
            packet = self._outbox.popleft()
            self._pose_queued = now if packet.port == _LOCALIZATION_PORT else math.inf
            self._driver.send_packet(packet)
        return False

    def _has_room(self, now: float) -> bool:
        if not self.over_radio:
            return True
        if now - self._pose_queued > OLDEST_POSE:
            self._pose_queued = math.inf
            with contextlib.suppress(queue.Empty):
                self._driver.out_queue.get_nowait()
        return not self._driver.out_queue.full()

    def _open(self) -> None:
        self._open_at = time.monotonic() + _REOPEN_AFTER
        try:
            crtp = require("cflib.crtp", "crazyflie")
            self._driver = crtp.get_link_driver(self._uri, self._note_acknowledgement, self._note_error)
        except Exception as error:  # cflib raises plain ones
            self.failure = str(error)
        else:
            self._usable = self._usable or not self.over_radio

    def _close(self) -> None:
        """That can hang, so it gets a thread. Two radio links to a drone must not overlap."""
        closer = threading.Thread(target=self._driver.close, name="closing", daemon=True)
        self._driver = None
        closer.start()
        closer.join(_CLOSING_TIME if self.over_radio else 0.0)
        self._usable = self._spent = False
        self._outbox.clear()

    def _note_acknowledgement(self, statistics: object) -> None:
        self.acknowledged = time.monotonic()
        if (driver := self._driver) is None:
            return
        # A chip that is in safelink mode acknowledges a link without it, and drops every packet.
        self._usable = not driver.needs_resending
        self.failure = None if self._usable else "the safelink handshake failed"
        self._spent |= not self._usable
        if self._waiting:
            self._wake()

    def _note_error(self, message: str) -> None:
        self.failure = " ".join(message.partition("\n\n")[0].split())
        # A UDP socket works again as soon as the other side does.
        self._spent = not self.over_udp and self._driver is not None
