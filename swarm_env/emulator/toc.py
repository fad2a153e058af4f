"""The log and parameter services: tables of contents, log blocks, reads and writes."""

import errno
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

_LOG_FORMATS = {1: "B", 2: "H", 3: "I", 4: "b", 5: "h", 6: "i", 7: "f", 8: "e"}
_PARAMETER_FORMATS = {8: "B", 6: "f"}
_MOST_BLOCKS, _MOST_BYTES = 16, 26

LOG_TYPES = {
    **{f"stateEstimate.{axis}": 7 for axis in ("x", "y", "z", "vx", "vy", "vz")},
    **{f"kalman.var{axis}": 7 for axis in ("X", "Y", "Z", "PX", "PY", "PZ")},
    "supervisor.info": 2,
    "pm.vbat": 7,
    "pm.state": 4,
}
PARAMETER_TYPES = {
    "stabilizer.estimator": 8,
    "stabilizer.controller": 8,
    "commander.enHighLevel": 8,
    "kalman.resetEstimation": 8,
    "locSrv.extPosStdDev": 6,
    "locSrv.extQuatStdDev": 6,
}


def contents(types: Mapping[str, int], request: bytes) -> bytes | None:
    """The answer to a question about a table. Its checksum is the key of the client's cache."""
    entries = [bytes([kind]) + name.replace(".", "\0").encode() + b"\0" for name, kind in types.items()]
    if request[0] == 3:
        return struct.pack("<BHI", 3, len(entries), zlib.crc32(b"".join(entries)))
    (index,) = struct.unpack_from("<H", request, 1)
    return request[:3] + entries[index] if request[0] == 2 else None


class Parameters:
    def __init__(self, values: Mapping[str, float]) -> None:
        self.values = {name: values.get(name, 0) for name in PARAMETER_TYPES}

    def read(self, request: bytes) -> bytes:
        name, form = self._find(request)
        return request[:2] + b"\0" + struct.pack(form, self.values[name])

    def write(self, request: bytes) -> bytes:
        name, form = self._find(request)
        (self.values[name],) = struct.unpack(form, request[2:])
        return request

    def _find(self, request: bytes) -> tuple[str, str]:
        name = list(PARAMETER_TYPES)[struct.unpack_from("<H", request)[0]]
        return name, "<" + _PARAMETER_FORMATS[PARAMETER_TYPES[name]]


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
                fields = map(_encode, block.form, (values[name] for name in block.names))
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
        elif command in (3, 4):
            block.period, block.due = rest[0] / 100.0 if command == 3 else None, now
        else:
            return errno.ENOEXEC
        return 0


def _append(block: _Block, entries: bytes) -> int:
    # cflib may end a full packet with the first byte of an entry, which it then sends again.
    for kind, index in struct.iter_unpack("<BH", entries[: len(entries) // 3 * 3]):
        form = _LOG_FORMATS.get(kind & 0xF)
        if form is None or index >= len(LOG_TYPES):
            return errno.ENOENT
        if struct.calcsize(f"<{block.form}{form}") > _MOST_BYTES:
            return errno.E2BIG
        block.names.append(list(LOG_TYPES)[index])
        block.form += form
    return 0


def _encode(form: str, value: float) -> bytes:
    if form in "fe":
        return struct.pack(f"<{form}", min(max(value, -65504.0), 65504.0))
    size = struct.calcsize(f"<{form}")
    return (int(value) % (1 << 8 * size)).to_bytes(size, "little")
