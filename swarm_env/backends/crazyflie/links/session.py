"""The conversation with one drone's main processor.

cflib's own way to connect reads every parameter's value, which takes 16 s for five drones on a radio, and
waits without limit for a lost answer. So cflib carries the packets and writes the commands, and this asks for
what a flight needs.
"""

import struct
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from swarm_env.backends.crazyflie.links.requests import Request, Requests
from swarm_env.backends.crazyflie.links.telemetry import VARIABLES, Telemetry
from swarm_env.backends.crazyflie.links.toc import (
    LOG_PORT,
    PARAMETER_FORMATS,
    PARAMETER_PORT,
    Entry,
    read_toc,
)
from swarm_env.backends.crazyflie.links.transport import Transport
from swarm_env.errors import BackendError
from swarm_env.support.extras import require

OLDEST_FIRMWARE, _OLDEST_PROTOCOL = "2023.06", 6
_PLATFORM_PORT, _LINK_PORT = 13, 15
_VERSION, _READ, _WRITE, _LOG_CONTROL, _LOG_DATA, _EMPTY = 1, 1, 2, 1, 2, 3
_RESET_LOG = b"\x05"
_READ_ONLY = 0x40


class Session:
    """`connect`, `read` and `write` block, and raise TimeoutError when the drone stops answering."""

    def __init__(self, uri: str, timeout: float, wake: Callable[[], None]) -> None:
        self.transport = Transport(uri, self._take, wake)
        self.telemetry = Telemetry(queued=self.transport.over_radio)
        self._requests = Requests(self.transport.send, self.transport.over_udp, timeout)
        self._parameters: dict[str, Entry] = {}
        self.cf: Any = require("cflib.crazyflie", "crazyflie").Crazyflie(link=self.transport)

    def connect(self, progress: Callable[[str], None]) -> None:
        progress("calling")
        self.telemetry.define(None)
        self.transport.open()
        # cflib chooses the form of some commands by the version, and hears the answer too.
        self.cf.platform.fetch_platform_informations(lambda: None)
        (version,) = self._requests.ask([Request(_PLATFORM_PORT, _VERSION, b"\0", 1)])
        if version[0] < _OLDEST_PROTOCOL:
            raise BackendError(f"its firmware is older than {OLDEST_FIRMWARE}. Update it.")
        self._requests.ask([Request(LOG_PORT, _LOG_CONTROL, _RESET_LOG, 1)])
        log = read_toc(self._requests, LOG_PORT, lambda k, n: progress(f"reading log table, {k} of {n}"))
        if missing := [name for name in VARIABLES if name not in log]:
            raise BackendError(
                f"its firmware lacks {', '.join(missing)}. It must be {OLDEST_FIRMWARE} or later, and built "
                "with the Kalman filter."
            )
        self._parameters = read_toc(
            self._requests, PARAMETER_PORT, lambda k, n: progress(f"reading parameter table, {k} of {n}")
        )
        self.telemetry.define(log)

    def restart_logging(self, now: float) -> None:
        for command in self.telemetry.restarts(now):
            self.transport.send(LOG_PORT, _LOG_CONTROL, command)

    def keep_alive(self) -> None:
        """A radio polls with empty packets. Without them, the firmware deletes its log blocks after 1 s."""
        self.transport.send(_LINK_PORT, _EMPTY, b"")

    def read(self, names: Iterable[str]) -> dict[str, float]:
        """The values of those parameters that the drone has."""
        entries = {name: self._parameters[name] for name in names if name in self._parameters}
        numbers = (struct.pack("<H", entry.number) for entry in entries.values())
        answers = self._requests.ask([Request(PARAMETER_PORT, _READ, number, 2) for number in numbers])
        return {
            name: float(struct.unpack_from("<" + PARAMETER_FORMATS[entry.type & 0xF], answer, 1)[0])
            for (name, entry), answer in zip(entries.items(), answers, strict=True)
        }

    def write(self, values: Mapping[str, float]) -> list[str]:
        """Set parameters, in any order. Returns those that are unknown, read-only or out of range."""
        packed = {name: self._pack(name, value) for name, value in values.items()}
        self._requests.ask([Request(PARAMETER_PORT, _WRITE, data, 2) for data in packed.values() if data])
        return [name for name, data in packed.items() if not data]

    def _pack(self, name: str, value: float) -> bytes | None:
        entry = self._parameters.get(name)
        if entry is None or entry.type & _READ_ONLY:
            return None
        form = PARAMETER_FORMATS[entry.type & 0xF]
        try:
            return struct.pack(f"<H{form}", entry.number, int(value) if value == int(value) else value)
        except (struct.error, OverflowError):
            return None

    def _take(self, port: int, channel: int, data: bytes) -> bool:
        if (port, channel) == (LOG_PORT, _LOG_DATA):
            self.telemetry.take(data)
        elif (port, channel) == (_LINK_PORT, _EMPTY):
            self.telemetry.note_empty_queue()
        else:
            self._requests.deliver(port, channel, data)
        return (port, channel) == (_PLATFORM_PORT, _VERSION)
