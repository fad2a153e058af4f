"""One cflib connection to one drone, kept clear of the ways in which cflib hangs."""

import math
import os
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from swarm_env.backends.crazyflie.radios import HEALTH_RATE, STATE_RATE
from swarm_env.backends.crazyflie.readings import HEALTH_VARIABLES, STATE_VARIABLES
from swarm_env.support.extras import require

_CLOSING_TIME = 3.0
_EMPTY_PACKET = 0xFF


def init_cflib() -> None:
    crtp = require("cflib.crtp", "crazyflie")
    if not crtp.CLASSES:  # each call would add the drivers again
        crtp.init_drivers()
    require("cflib.crazyflie", "crazyflie")


def private_cache() -> str | None:
    """A folder for cflib's tables, or None. cflib `eval`s their text, so nobody else may write there."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "swarm-env", "cflib")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.lstat()
    except (OSError, RuntimeError):
        return None
    return str(folder) if found.st_uid == os.getuid() and not found.st_mode & 0o077 else None


class Session:
    """Made for one attempt, and thrown away when it fails. Its callbacks must not block."""

    def __init__(self, uri: str, on_log: Callable[[Sequence[str], Sequence[float]], None]) -> None:
        self.over_udp = uri.startswith("udp://")
        self.cf: Any = require("cflib.crazyflie", "crazyflie").Crazyflie(
            rw_cache=None if self.over_udp else private_cache()
        )
        self.opened = time.monotonic()
        self.heard = -math.inf
        self.ready = False
        self.failure: str | None = None
        self._uri, self._on_log = uri, on_log
        self._blocks: list[Any] = []
        self._echoes: list[str] = []
        self.cf.packet_received.add_callback(self._hear)
        # The latency pings cost a tenth of a drone's traffic, and their thread deadlocks when a link breaks.
        self.cf.connected.add_callback(lambda uri: self.cf.link_statistics.stop())
        self.cf.fully_connected.add_callback(lambda uri: setattr(self, "ready", True))
        self.cf.connection_failed.add_callback(self._fail)
        self.cf.connection_lost.add_callback(self._fail)

    def open(self) -> None:
        """Returns at once, unlike `SyncCrazyflie`, which waits without limit."""
        self.cf.open_link(self._uri)
        self._resend(True)

    def stuck(self, now: float) -> bool:
        """Whether connecting has come to a halt. cflib never repeats its first two requests."""
        greeting = self.over_udp and self.cf.platform.get_protocol_version() < 0
        return not self.ready and now - max(self.heard, self.opened) > (0.5 if greeting else 3.0)

    def keep_alive(self) -> None:
        """A radio polls with empty packets. Without them, the firmware deletes its log blocks after 1 s."""
        if self.over_udp and self.ready:
            self.cf.send_packet(require("cflib.crtp.crtpstack", "crazyflie").CRTPPacket(_EMPTY_PACKET))

    def start_logging(self) -> None:
        """Also after a silence, in which the firmware deletes its blocks. KeyError names what it lacks."""
        self._resend(False)
        if not self._blocks:
            self._blocks = [
                self._block(STATE_VARIABLES, STATE_RATE),
                self._block(HEALTH_VARIABLES, HEALTH_RATE),
            ]
        for block in self._blocks:
            block.added = False
            block.start()

    def write(self, parameters: Mapping[str, float], timeout: float) -> list[str]:
        """Set parameters in order, and wait for each echo. Returns those that the drone would not take."""
        refused = []
        self.cf.param.add_update_callback(cb=self._echo)
        self._resend(True)
        try:
            for name, value in parameters.items():
                self._echoes.clear()
                try:
                    self.cf.param.set_value(name, value)
                except Exception:  # unknown, read-only or out of range, each with an error of its own
                    refused.append(name)
                    continue
                deadline = time.monotonic() + timeout
                while name not in self._echoes:
                    if self.failure or time.monotonic() > deadline:
                        # Every later write would wait behind this one.
                        self.failure = self.failure or f"it did not confirm {name}"
                        raise TimeoutError(self.failure)
                    time.sleep(0.005)
        finally:
            self._resend(False)
        return refused

    def close(self) -> None:
        """It can take seconds or hang, so it gets a thread. Two radio links to a drone must not overlap."""
        closer = threading.Thread(target=self._close, name="closing", daemon=True)
        closer.start()
        closer.join(0.0 if self.over_udp else _CLOSING_TIME)

    def _close(self) -> None:
        # With its link still in place, close_link would send zero thrust to a drone that may be in the air.
        link, self.cf.link = self.cf.link, None
        if link is not None:
            link.close()
        self.cf.close_link()

    def _block(self, names: Sequence[str], rate: int) -> Any:
        block = require("cflib.crazyflie.log", "crazyflie").LogConfig(names[0], 1000 // rate)
        for name in names:
            block.add_variable(name)
        self.cf.log.add_config(block)
        block.data_received_cb.add_callback(
            lambda stamp, values, block: self._on_log(names, [values[name] for name in names])
        )
        return block

    def _resend(self, wanted: bool) -> None:
        """A radio retransmits by itself. Over UDP, cflib repeats an unanswered request only if told to."""
        if self.over_udp and (link := self.cf.link) is not None:
            link.needs_resending = wanted

    def _hear(self, packet: object) -> None:
        self.heard = time.monotonic()

    def _echo(self, name: str, value: str) -> None:
        self._echoes.append(name)

    def _fail(self, uri: str, message: str) -> None:
        self.failure = " ".join(message.partition("\n\n")[0].split())
