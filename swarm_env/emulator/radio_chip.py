"""A software drone's radio chip, which answers each packet from the dongle with an acknowledgement.

Data reaches the computer only inside acknowledgements. In safelink mode, one bit that alternates in each
direction tells a new packet from a repeated one.
"""

from collections import deque
from collections.abc import Callable

_UP_BIT, _DOWN_BIT = 0x08, 0x04
_EMPTY = b"\xf3"
_SAFELINK_REQUEST = 0x05


class RadioChip:
    def __init__(self, exchange: Callable[[bytes], bytes | None]) -> None:
        """`exchange` hands a packet to the main processor, which may hand one back."""
        self._exchange = exchange
        self._safelink = False
        self._up = self._down = 0
        self._waiting: deque[bytes] = deque()
        self._sent = _EMPTY

    def acknowledge(self, packet: bytes) -> bytes:
        """The data in the acknowledgement. The chip gives one whatever state the main processor is in."""
        if len(packet) == 3 and packet[0] & 0xF3 == 0xF3 and packet[1] == _SAFELINK_REQUEST:
            # The mode lasts until it is switched off. A client without it has its packets taken for repeats.
            self._safelink, self._up, self._down = bool(packet[2]), _UP_BIT, _DOWN_BIT
            return packet
        if not self._safelink or packet[0] & _DOWN_BIT != self._down:
            self._down ^= _DOWN_BIT
            data = self._waiting.popleft() if self._waiting else _EMPTY
            self._sent = bytes([data[0] & 0xF3 | self._down]) + data[1:]
        if not self._safelink or packet[0] & _UP_BIT != self._up:
            self._up ^= _UP_BIT
            if (answer := self._exchange(packet)) is not None:
                self._waiting.append(answer)
        return self._sent
