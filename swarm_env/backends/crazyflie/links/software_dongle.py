"""A Crazyradio in software, which cflib's own radio driver takes for a USB device.

It reaches only software drones, on 127.0.0.1. Their URIs name it by a serial number that no real dongle has,
and each drone's radio address holds its port.
"""

import contextlib
import socket
import time
from array import array
from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any

from swarm_env.backends.crazyflie.fleets.uris import SOFTWARE_SERIAL
from swarm_env.support.extras import require

HOST = "127.0.0.1"
NO_ACKNOWLEDGEMENT = b""
_ADDRESS = "50F700"
_SET_CHANNEL, _SET_ADDRESS, _SET_RETRIES = 0x01, 0x02, 0x06
# Seconds. They give the 300 packets/s that were measured with changing addresses, and the 0.27 s in which
# cflib counts 100 unacknowledged packets.
_PACKET_TIME, _RETRY_TIME, _SETUP_TIME = 0.8e-3, 0.63e-3, 2.5e-3
# The drones' process says at once when an attempt is lost, so this passes only if it is held up.
_PATIENCE = 1.0


def software_uri(dongle: int, channel: int, port: int) -> str:
    return f"radio://{SOFTWARE_SERIAL}{dongle:02X}/{channel}/2M/{_ADDRESS}{port:04X}"


def plug_in(serials: Iterable[str]) -> None:
    """From now on, cflib finds these dongles in this process, and never looks at USB for one."""
    dongles = [SoftwareDongle(serial) for serial in serials]
    driver: Any = require("cflib.drivers.crazyradio", "crazyflie")
    driver._find_devices = lambda: dongles


class SoftwareDongle:
    """The part of a pyusb device that cflib uses."""

    bcdDevice = 0x0500
    _ctx = SimpleNamespace(dispose=lambda device: None)

    def __init__(self, serial: str) -> None:
        self.serial_number = serial
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.settimeout(_PATIENCE)
        self._port: int | None = None
        self._retries = self._attempts = 0
        self._setup_time = 0.0
        self._result = b"\0"

    def set_configuration(self, number: int) -> None:
        pass

    def reset(self) -> None:
        pass

    def ctrl_transfer(
        self, kind: int, request: int, wValue: int, data_or_wLength: Sequence[int], **_: int
    ) -> None:
        if request == _SET_RETRIES:
            self._retries = wValue
        elif request == _SET_ADDRESS:
            address = bytes(data_or_wLength).hex().upper()
            self._port = int(address[-4:], 16) if address.startswith(_ADDRESS) else None
        if request in (_SET_CHANNEL, _SET_ADDRESS):
            self._setup_time += _SETUP_TIME

    def write(self, endpoint: int, data: Sequence[int], timeout: int) -> None:
        done = time.monotonic() + self._setup_time + _PACKET_TIME
        self._setup_time, self._result = 0.0, b"\0"
        for retry in range(self._retries + 1):
            if answer := self._attempt(bytes(data)):
                self._result = bytes([retry << 4 | 1]) + answer
                break
        time.sleep(max(done + retry * _RETRY_TIME - time.monotonic(), 0.0))

    def read(self, endpoint: int, size: int, timeout: int) -> Sequence[int]:
        return array("B", self._result)

    def _attempt(self, packet: bytes) -> bytes:
        if self._port:
            self._attempts = (self._attempts + 1) % 256
            number = bytes([self._attempts])
            with contextlib.suppress(OSError):
                # Once connected, the socket learns at once of a port that is closed.
                self._socket.connect((HOST, self._port))
                self._socket.send(number + packet)
                while (answer := self._socket.recv(64))[:1] != number:
                    pass
                return answer[1:]
        return NO_ACKNOWLEDGEMENT
