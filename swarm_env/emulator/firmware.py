"""One software Crazyflie, as seen through its radio: packets in, packets and a command for the motors out."""

import math
import struct

from swarm_env.backends.crazyflie.readings import Info, Power
from swarm_env.emulator import toc
from swarm_env.emulator.commander import Commander
from swarm_env.emulator.kalman import Estimator
from swarm_env.emulator.supervisor import Supervisor
from swarm_env.support.arrays import Vector

PROTOCOL_VERSION = 12
_COMPLEMENTARY, _KALMAN = 1, 2
_SUPERVISOR_PERIOD = 0.04
_LOG_SILENCE = 1.0
# Volts. A charge lasts about seven minutes until it reads low under load.
_FULL, _SAG, _DRAIN_PER_SECOND, _LOW = 4.15, 0.35, 0.0014, 3.2
_LOW_AFTER = 5.0


def _packet(port: int, channel: int, payload: bytes) -> bytes:
    return bytes([port << 4 | channel]) + payload


class Firmware:
    def __init__(self, position: Vector, on_board_positioning: bool, auto_arming: bool) -> None:
        self.supervisor, self.commander = Supervisor(auto_arming), Commander()
        self.estimator, self.log = Estimator(position), toc.Log()
        self.parameters = toc.Parameters(
            {
                "stabilizer.estimator": _KALMAN if on_board_positioning else _COMPLEMENTARY,
                "stabilizer.controller": 1,
                "locSrv.extPosStdDev": 0.01,
                "locSrv.extQuatStdDev": 0.0045,
            }
        )
        self.position: Vector = position
        self.velocity: Vector = (0.0, 0.0, 0.0)
        self.faults: dict[str, float] = {}
        """Those in force, with their values."""
        self.poses = 0
        """How many positions it has been sent."""
        self.now = 0.0
        self._on_board = on_board_positioning
        self._charge = _FULL
        self._heard = self._supervised = self._last_high = 0.0

    @property
    def thrusting(self) -> bool:
        return self.commander.setpoint is not None and self.supervisor.can_fly

    @property
    def estimate(self) -> Vector:
        (x, y, z), error = self.position, self.estimator.error
        return (x + error[0] + self.faults.get("offset", 0.0), y + error[1], z + error[2])

    @property
    def voltage(self) -> float:
        return self.faults.get("battery", self._charge - _SAG * self.thrusting)

    def receive(self, packet: bytes) -> bytes | None:
        """The answer, if any. What is malformed or unknown is dropped."""
        self._heard = self.now
        try:
            port, channel = packet[0] >> 4, packet[0] & 3
            answer = self._serve(port, channel, packet[1:])
        except (IndexError, struct.error):
            return None
        return None if answer is None else _packet(port, channel, answer)

    def advance(self, now: float) -> list[bytes]:
        """Catch up with the clock, after `position` and `velocity` were set. Returns log packets."""
        dt, self.now = now - self.now, now
        if self.parameters.values["kalman.resetEstimation"]:
            self.parameters.values["kalman.resetEstimation"] = 0
            self.estimator.reset(self.position)
        if self._on_board and "hidden" not in self.faults:
            self._fix(self.position)
        self.estimator.coast(dt, self.thrusting)
        self._charge -= _DRAIN_PER_SECOND * dt * self.thrusting
        if self.supervisor.can_fly:
            self.commander.update(now, self.estimate)
        if now >= self._supervised + _SUPERVISOR_PERIOD - 1e-6:
            self._supervised = now
            self.supervisor.update(now, self.thrusting, now - self.commander.stamp)
            self._last_high = now if self.voltage > _LOW else self._last_high
            if now - self._heard > _LOG_SILENCE:
                self.log.blocks.clear()
        return [_packet(5, 2, payload) for payload in self.log.due(now, self._variables)]

    def _serve(self, port: int, channel: int, data: bytes) -> bytes | None:
        match port, channel:
            case 15, 0:
                return data
            case 15, 1:
                return b"Bitcraze Crazyflie"
            case 13, 1 if data[0] == 0:
                return bytes([0, PROTOCOL_VERSION])
            case 4, 0 if data[0] == 1:
                return b"\x01\x00"  # no memories
            case 2 | 5, 0:
                return toc.contents(toc.LOG_TYPES if port == 5 else toc.PARAMETER_TYPES, data)
            case 2, 1:
                return self.parameters.read(data)
            case 2, 2:
                return self.parameters.write(data)
            case 5, 1:
                return self.log.control(data, self.now)
            case 9, 0 if data[0] == 0x0C:
                return struct.pack("<BH", 0x8C, self._info())
            case 9, 1:
                return self._supervise(data)
            case 6, 0 | 1 if channel == 0 or data[0] == 8:
                self.poses += 1
                self._fix(_vector("<3f", data[channel:]))
            case 3, 0 if struct.unpack("<fffH", data)[3] == 0:
                self.commander.stream(self.now, None)
            case 7, 0:
                self._stream(data)
            case 7, 1 if data[0] == 0:
                self.commander.let_go()
            case 8, 0 if self.supervisor.can_fly:
                self._plan(data)
        return None

    def _stream(self, data: bytes) -> None:
        if data[0] == 0:
            self.commander.stream(self.now, None)
        elif data[0] == 7:
            self.commander.stream(self.now, _vector("<3f", data[1:]))
        elif data[0] == 6:  # of a full state, the PID controller takes the position
            x, y, z = _vector("<3h", data[1:])
            self.commander.stream(self.now, (x / 1e3, y / 1e3, z / 1e3))

    def _plan(self, data: bytes) -> None:
        if data[0] == 3:
            self.commander.stop_planner()
        elif data[0] in (7, 8):
            height, _, _, duration = struct.unpack("<ff?f", data[2:])
            (self.commander.take_off if data[0] == 7 else self.commander.land)(self.now, height, duration)
        elif data[0] == 12:
            relative, _, x, y, z, _, duration = struct.unpack("<??5f", data[2:])
            self.commander.go_to(self.now, (x, y, z), relative, duration)

    def _supervise(self, data: bytes) -> bytes | None:
        supervisor = self.supervisor
        if data[0] == 1:
            return bytes([0x81, supervisor.request_arming(bool(data[1])), supervisor.armed])
        if data[0] == 2:
            recovered = supervisor.request_recovery()
            return bytes([0x82, recovered, recovered])
        if data[0] == 3:
            supervisor.emergency = True
        elif data[0] == 4:
            supervisor.watchdog = self.now + 1.0
        return None

    def _fix(self, measured: Vector) -> None:
        if self.parameters.values["stabilizer.estimator"] == _KALMAN and math.isfinite(sum(measured)):
            self.estimator.fix(measured, self.position)

    def _info(self) -> int:
        return self.supervisor.info | (Info.HIGH_LEVEL_ACTIVE if self.commander.planning else 0)

    def _variables(self) -> dict[str, float]:
        """In the order of `LOG_TYPES`."""
        velocity = (v + drift for v, drift in zip(self.velocity, self.estimator.drift, strict=True))
        power = Power.LOW if self.now - self._last_high > _LOW_AFTER else Power.BATTERY
        variances = [self.estimator.variance] * 3 + [min(self.estimator.variance, 1.0)] * 3
        values = (*self.estimate, *velocity, *variances, self._info(), self.voltage, power)
        return dict(zip(toc.LOG_TYPES, values, strict=True))


def _vector(form: str, data: bytes) -> Vector:
    x, y, z = struct.unpack_from(form, data)
    return x, y, z
