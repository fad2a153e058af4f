"""Questions to a drone's main processor, several at a time, each repeated until it is answered."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

# The firmware queues 16 packets for each port, and restarts if that overflows.
_WINDOW = 4
# Seconds. A radio loses nothing, but may take this long to turn to one of many drones and back.
_REPEAT_AFTER, _REPEAT_OVER_UDP_AFTER = 1.0, 0.1


class Request(NamedTuple):
    port: int
    channel: int
    data: bytes
    echoed: int
    """How many of its first bytes the answer begins with."""

    @property
    def key(self) -> tuple[int, int, bytes]:
        return self.port, self.channel, self.data[: self.echoed]


class Requests:
    """One thread asks, and another delivers."""

    def __init__(self, send: Callable[[int, int, bytes], None], over_udp: bool, timeout: float) -> None:
        self._send, self._timeout = send, timeout
        self._repeat_after = _REPEAT_OVER_UDP_AFTER if over_udp else _REPEAT_AFTER
        self._answers: dict[tuple[int, int, bytes], bytes | None] = {}
        self._answered = threading.Event()

    def ask(self, requests: Sequence[Request]) -> list[bytes]:
        """The answers, less what they echo. Raises TimeoutError once none has come for the timeout."""
        self._answers = answers = dict.fromkeys(request.key for request in requests)
        sent = dict.fromkeys(requests, -math.inf)
        left, deadline = math.inf, math.inf
        while waiting := [request for request in requests if answers[request.key] is None]:
            now = time.monotonic()
            if len(waiting) < left:
                left, deadline = len(waiting), now + self._timeout
            elif now > deadline:
                raise TimeoutError
            for request in waiting[:_WINDOW]:
                if now - sent[request] > self._repeat_after:
                    sent[request] = now
                    self._send(request.port, request.channel, request.data)
            self._answered.wait(0.05)
            self._answered.clear()
        return [answers[request.key] or b"" for request in requests]

    def deliver(self, port: int, channel: int, data: bytes) -> None:
        answers = self._answers
        for echoed in range(len(data) + 1):
            if (key := (port, channel, data[:echoed])) in answers:
                answers[key] = data[echoed:]
                self._answered.set()
