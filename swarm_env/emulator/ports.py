"""The software drones' sockets, all on 127.0.0.1."""

import contextlib
import random
import socket
from collections.abc import Iterator, Mapping

from swarm_env.errors import BackendError

HOST = "127.0.0.1"


class Port:
    """Answers whoever spoke last, and loses packets as the faults in force demand."""

    def __init__(self, number: int, seed: int) -> None:
        self.number = number
        self.socket: socket.socket | None = None
        self._peer: tuple[str, int] | None = None
        self._random = random.Random(seed)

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

    def receive(self, faults: Mapping[str, float]) -> Iterator[bytes]:
        with contextlib.suppress(OSError):
            while self.socket is not None:
                packet, sender = self.socket.recvfrom(64)
                if not self._loses(faults):
                    self._peer = sender
                    yield packet

    def send(self, packet: bytes, faults: Mapping[str, float]) -> None:
        if self.socket and self._peer and "mute" not in faults and not self._loses(faults):
            with contextlib.suppress(OSError):
                self.socket.sendto(packet, self._peer)

    def _loses(self, faults: Mapping[str, float]) -> bool:
        return "silent" in faults or ("loss" in faults and self._random.random() < faults["loss"])
