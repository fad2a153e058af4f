"""The two log blocks that a drone sends, and how old their news is."""

import math
import struct
import time
from collections import deque
from collections.abc import Mapping

from swarm_env.backends.crazyflie.fleets.radios import HEALTH_RATE, STATE_RATE
from swarm_env.backends.crazyflie.links.readings import Health, Info, State
from swarm_env.backends.crazyflie.links.toc import LOG_FORMATS, Entry

_STATE, _HEALTH = 0x5A, 0x5B
_CREATE, _APPEND, _START = 6, 7, 3
# Bytes of a block's definition that fit one packet: nine variables.
_FIRST_PART = 27
# Each with the format in which it is sent. With the supervisor's bits among them, nobody has to ask and wait.
_BLOCKS = {
    _STATE: {
        **{f"stateEstimate.{axis}": "f" for axis in ("x", "y", "z")},
        **{f"stateEstimate.{axis}": "e" for axis in ("vx", "vy", "vz", "roll", "pitch")},
        "supervisor.info": "H",
        "acc.z": "e",
    },
    # kalman.varPX and its siblings, despite their names, are variances of velocity.
    _HEALTH: {
        "pm.vbat": "f",
        "pm.state": "b",
        "stateEstimate.yaw": "f",
        **{f"kalman.var{axis}": "f" for axis in "XYZ"},
        **{f"acc.{axis}": "e" for axis in "xy"},
    },
}
VARIABLES = [name for block in _BLOCKS.values() for name in block]
_RATES = {_STATE: STATE_RATE, _HEALTH: HEALTH_RATE}
_LAYOUTS = {number: struct.Struct("<" + "".join(block.values())) for number, block in _BLOCKS.items()}
_TYPES = {form: kind for kind, form in LOG_FORMATS.items()}
_REMEMBERED_SECONDS = 5
# A block counts as stopped once this many of its packets are missing.
_MISSED = 5


class Telemetry:
    """After a fade, a drone on the radio first sends what it has queued. So its clock dates packets."""

    def __init__(self, queued: bool) -> None:
        """`queued` says whether packets can wait on board. If not, they are as new as they look."""
        self.state, self.health = State(), Health()
        self.recent: deque[State] = deque(maxlen=_REMEMBERED_SECONDS * STATE_RATE)
        self._queued = queued
        self._definitions: dict[int, bytes] = {}
        self._arrived, self._started = dict.fromkeys(_BLOCKS, -math.inf), dict.fromkeys(_BLOCKS, -math.inf)
        self._stamp = self._offset = self._last_offset = math.inf

    def define(self, toc: Mapping[str, Entry] | None) -> None:
        """None stops the asking for blocks, and the belief in them."""
        self._definitions = {
            number: b"".join(
                struct.pack("<BH", _TYPES[form], toc[name].number) for name, form in block.items()
            )
            for number, block in _BLOCKS.items()
            if toc is not None
        }

    def restarts(self, now: float) -> list[bytes]:
        """The commands for a block that has stopped: the firmware deletes them after 1 s without a packet."""
        for number, definition in self._definitions.items():
            period = 1.0 / _RATES[number]
            # A start puts the first packet off by a period, so starts must not come faster than that.
            if now - self._arrived[number] > _MISSED * period and now - self._started[number] > 3.0 * period:
                self._started[number] = now
                # Appending twice does no harm, since the block that needs it is then full, and refuses.
                parts = {_CREATE: definition[:_FIRST_PART], _APPEND: definition[_FIRST_PART:]}
                parts[_START] = bytes([100 // _RATES[number]])
                return [bytes([command, number]) + part for command, part in parts.items() if part]
        return []

    def take(self, data: bytes) -> None:
        number = data[0] if data else None
        if number is None or number not in self._definitions or len(data) != 4 + _LAYOUTS[number].size:
            return
        now, stamp = time.monotonic(), 1e-3 * int.from_bytes(data[1:4], "little")
        self._arrived[number], self._last_offset = now, now - stamp
        # The drone's clock runs back when it restarts, and every 4.7 hours.
        if not self._queued or stamp < self._stamp - 1.0 or self._last_offset < self._offset:
            self._offset = self._last_offset
        self._stamp, when, values = stamp, stamp + self._offset, _LAYOUTS[number].unpack(data[4:])
        if number == _HEALTH:
            voltage, power, yaw, *variances, forward, left = values
            variance = max(variances) if math.isfinite(sum(variances) + yaw) else math.inf
            voltage = voltage if math.isfinite(voltage) else 0.0
            self.health = Health(when, voltage, power, variance, yaw, (forward, left))
        elif math.isfinite(sum(values)):
            x, y, z, vx, vy, vz, roll, nose_up, info, lift = values
            self.state = State(when, (x, y, z), (vx, vy, vz), Info(info), (roll, -nose_up), stamp, lift)
            self.recent.append(self.state)

    def note_empty_queue(self) -> None:
        """The last packet was then the newest, so the two clocks are compared anew. They drift."""
        self._offset = self._last_offset
