"""The software drones' sockets, all on 127.0.0.1, and the air that their packets cross."""

import contextlib
import random
import socket
from collections.abc import Iterator
from typing import Protocol

from swarm_env.backends.crazyflie.links.software_dongle import HOST, NO_ACKNOWLEDGEMENT, software_uri
from swarm_env.emulator.radio_chip import RadioChip
from swarm_env.errors import BackendError


class Device(Protocol):
    """What a port serves: a drone's main processor."""

    faults: dict[str, float]

    def receive(self, packet: bytes) -> None: ...

    def transmit(self) -> bytes | None: ...


class Port:
    """Answers whoever spoke last."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.socket: socket.socket | None = None
        self._peer: tuple[str, int] | None = None

    def open(self) -> None:
        connection = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            connection.bind((HOST, self.number))
        except OSError as error:
            connection.close()
            raise BackendError(f"cannot listen on {HOST}:{self.number}: {error.strerror}") from None
        connection.setblocking(False)
        self.socket, self.number = connection, connection.getsockname()[1]

    def close(self) -> None:
        if self.socket is not None:
            self.socket.close()
        self.socket = None

    def receive(self) -> Iterator[bytes]:
        with contextlib.suppress(OSError):
            while self.socket is not None:
                packet, self._peer = self.socket.recvfrom(64)
                yield packet

    def send(self, packet: bytes) -> None:
        if self.socket and self._peer:
            with contextlib.suppress(OSError):
                self.socket.sendto(packet, self._peer)


class DronePort(Port):
    """For cflib's UDP driver: a datagram is a packet. It loses them as the drone's faults demand."""

    def __init__(self, number: int, drone: Device, seed: int) -> None:
        super().__init__(number)
        self._drone, self._random = drone, random.Random(seed)

    @property
    def uri(self) -> str:
        return f"udp://{HOST}:{self.number}"

    def serve(self) -> None:
        """Take in what has come."""
        for packet in self.receive():
            if not self._loses():
                self._drone.receive(packet)
        self.flush()

    def flush(self) -> None:
        """Send what the drone may send unasked."""
        while (packet := self._drone.transmit()) is not None:
            if "mute" not in self._drone.faults and not self._loses():
                self.send(packet)

    def _loses(self) -> bool:
        faults = self._drone.faults
        return "silent" in faults or ("loss" in faults and self._random.random() < faults["loss"])


class RadioPort(DronePort):
    """For the software dongle: a datagram is a serial number and one attempt to send a packet."""

    def __init__(self, number: int, drone: Device, seed: int, dongle: int, channel: int) -> None:
        super().__init__(number, drone, seed)
        self._chip, self._dongle, self._channel = RadioChip(self._exchange), dongle, channel

    @property
    def uri(self) -> str:
        return software_uri(self._dongle, self._channel, self.number)

    def serve(self) -> None:
        for attempt in self.receive():
            heard = len(attempt) > 1 and not self._loses()
            data = self._chip.acknowledge(attempt[1:]) if heard else NO_ACKNOWLEDGEMENT
            self.send(attempt[:1] + (NO_ACKNOWLEDGEMENT if self._loses() else data))

    def flush(self) -> None:
        """A drone on the radio sends nothing unasked."""

    def _exchange(self, packet: bytes) -> bytes | None:
        answer = self._drone.transmit()
        self._drone.receive(packet)
        return None if "mute" in self._drone.faults else answer
