"""The log and parameter services: tables of contents, log blocks, reads and writes."""

import errno
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from swarm_env.backends.crazyflie.fleets.parameters import FLOW_DECKS, POSITIONING_DECKS, stock_gains
from swarm_env.backends.crazyflie.links.toc import LOG_FORMATS, PARAMETER_FORMATS
from swarm_env.scenarios.vehicle import Vehicle

_MOST_BLOCKS, _MOST_BYTES = 16, 26
_BYTE, _SHORT, _FLOAT = 8, 9, 6
_STORABLE, _READ_ONLY = 0x10, 0x40
# About what a stock build has. A client that reads every entry takes as long here as it does there.
_LOG_SIZE, _PARAMETER_SIZE, _STORABLE_FILLERS = 600, 350, 80


class Contents:
    """A table of contents: each variable's name and type. Its checksum is the key of a client's cache."""

    def __init__(self, types: Mapping[str, int]) -> None:
        self.types, self.names = types, list(types)
        self._entries = [
            bytes([kind]) + name.replace(".", "\0").encode() + b"\0" for name, kind in types.items()
        ]
        self._summary = struct.pack("<BHI", 3, len(types), zlib.crc32(b"".join(self._entries)))

    def answer(self, request: bytes) -> bytes | None:
        if request[0] == 2:
            return request[:3] + self._entries[request[1] | request[2] << 8]
        return self._summary if request[0] == 3 else None


def _padded(types: Mapping[str, int], size: int, filler: Callable[[int], int]) -> Contents:
    fillers = {f"spare{k // 10}.value{k % 10}": filler(k) for k in range(size - len(types))}
    return Contents({**fillers, **types})


LOGGED = {
    **{f"stateEstimate.{axis}": 7 for axis in ("x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "yaw")},
    **{f"kalman.var{axis}": 7 for axis in ("X", "Y", "Z", "PX", "PY", "PZ")},
    "supervisor.info": 2,
    "pm.vbat": 7,
    "pm.state": 4,
    **{f"acc.{axis}": 7 for axis in "xyz"},
}
LOG_CONTENTS = _padded(LOGGED, _LOG_SIZE, lambda number: 7)
PARAMETER_CONTENTS = _padded(
    {
        **dict.fromkeys(("stabilizer.estimator", "stabilizer.controller", "commander.enHighLevel"), _BYTE),
        **dict.fromkeys(("locSrv.extPosStdDev", "locSrv.extQuatStdDev", "kalman.initialYaw"), _FLOAT),
        "kalman.resetEstimation": _BYTE,
        **dict.fromkeys((*FLOW_DECKS, *POSITIONING_DECKS), _BYTE | _READ_ONLY),
        **{name: _STORABLE | (_SHORT if "thrust" in name else _FLOAT) for name in stock_gains(Vehicle())},
    },
    _PARAMETER_SIZE,
    lambda number: _FLOAT | _STORABLE * (number < _STORABLE_FILLERS),
)


class Parameters:
    def __init__(self, values: Mapping[str, float]) -> None:
        self.values = {name: values.get(name, 0) for name in PARAMETER_CONTENTS.names}

    def read(self, request: bytes) -> bytes:
        name, form = self._find(request)
        return request[:2] + b"\0" + _encode(form, self.values[name])

    def write(self, request: bytes) -> bytes | None:
        name, form = self._find(request)
        if PARAMETER_CONTENTS.types[name] & _READ_ONLY:
            return None
        (self.values[name],) = struct.unpack(f"<{form}", request[2:])
        return request

    def describe(self, request: bytes) -> bytes | None:
        """Whether a parameter can be stored on board, in the old form of that question or the new."""
        return {2: request[:3] + b"\x01", 7: request[:3] + b"\0\x01"}.get(request[0])

    def _find(self, request: bytes) -> tuple[str, str]:
        name = PARAMETER_CONTENTS.names[struct.unpack_from("<H", request)[0]]
        return name, PARAMETER_FORMATS[PARAMETER_CONTENTS.types[name] & 0xF]


@dataclass
class _Block:
    names: list[str] = field(default_factory=list)
    form: str = ""
    period: float | None = None
    due: float = 0.0


class Log:
    def __init__(self) -> None:
        self.blocks: dict[int, _Block] = {}

    def control(self, request: bytes, now: float) -> bytes:
        command = request[0]
        if command == 5:
            self.blocks.clear()
            return bytes([command, 0, 0])
        return bytes([command, request[1], self._change(command, request[1], request[2:], now)])

    def due(self, now: float, read: Callable[[], Mapping[str, float]]) -> Iterator[bytes]:
        for number, block in self.blocks.items():
            if block.period is not None and now >= block.due - 1e-6:
                block.due, values = now + block.period, read()
                fields = map(_encode, block.form, (values.get(name, 0.0) for name in block.names))
                yield (
                    bytes([number]) + (round(1e3 * now) % (1 << 24)).to_bytes(3, "little") + b"".join(fields)
                )

    def _change(self, command: int, number: int, rest: bytes, now: float) -> int:
        if command == 6:
            if number in self.blocks or len(self.blocks) == _MOST_BLOCKS:
                return errno.EEXIST if number in self.blocks else errno.ENOMEM
            self.blocks[number] = _Block()
        block = self.blocks.get(number)
        if block is None:
            return errno.ENOENT
        if command in (6, 7):
            return _append(block, rest)
        if command == 2:
            del self.blocks[number]
        elif command == 3:
            block.period = rest[0] / 100.0
            block.due = now + block.period
        elif command == 4:
            block.period = None
        else:
            return errno.ENOEXEC
        return 0


def _append(block: _Block, entries: bytes) -> int:
    # cflib may end a full packet with the first byte of an entry, which it then sends again.
    for kind, index in struct.iter_unpack("<BH", entries[: len(entries) // 3 * 3]):
        form = LOG_FORMATS.get(kind & 0xF)
        if form is None or index >= _LOG_SIZE:
            return errno.ENOENT
        if struct.calcsize(f"<{block.form}{form}") > _MOST_BYTES:
            return errno.E2BIG
        block.names.append(LOG_CONTENTS.names[index])
        block.form += form
    return 0


def _encode(form: str, value: float) -> bytes:
    if form in "fe":
        return struct.pack(f"<{form}", min(max(value, -65504.0), 65504.0))
    size = struct.calcsize(f"<{form}")
    return (int(value) % (1 << 8 * size)).to_bytes(size, "little")
