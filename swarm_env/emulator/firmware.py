"""One software Crazyflie, as seen through its radio: packets in, packets and a command for the motors out."""

import math
import random
import struct
from collections import deque

import numpy as np

from swarm_env.backends.crazyflie.fleets.parameters import STOCK_DEVIATIONS, stock_gains
from swarm_env.backends.crazyflie.links.readings import Info, Power
from swarm_env.backends.crazyflie.poses.angles import euler_angles
from swarm_env.backends.quadrotor.blocks import Mode
from swarm_env.emulator import services
from swarm_env.emulator.bodies import Demand
from swarm_env.emulator.commander import Commander, Setpoint
from swarm_env.emulator.kalman import KalmanFilter
from swarm_env.emulator.room_setup import OLD_FIRMWARE, RoomSetup
from swarm_env.emulator.supervisor import Stage, Supervisor
from swarm_env.scenarios.vehicle import GRAVITY
from swarm_env.support.arrays import Floats, Vector

_PROTOCOL, _OLD_PROTOCOL = 12, 8
_COMPLEMENTARY, _KALMAN = 1, 2
_SUPERVISOR_PERIOD = 0.04
_LOG_SILENCE = 1.0
_OUTBOX_SIZE = 200
_SETPOINT_PORTS = (3, 7, 8)
_POSITION_GAINS = ("posCtlPid.xKp", "posCtlPid.yKp", "posCtlPid.zKp")
# Metres: the noise of a positioning deck, and how much the filter takes it to be.
_DECK_NOISE, _DECK_DEVIATION = 1e-3, 0.01
# Volts. A charge lasts about seven minutes until it reads low under load.
_FULL, _SAG, _DRAIN_PER_SECOND, _LOW = 4.15, 0.35, 0.0014, 3.2
_LOW_AFTER = 5.0
# g of noise in the logged accelerometer: at rest, in flight, and with the motors running on the floor, under
# so many metres. NanoBench's logs have about as much.
_SENSOR_NOISE, _VIBRATION, _RATTLE, _ON_FLOOR = 0.002, 0.008, 0.03, 0.02


class Firmware:
    def __init__(self, setup: RoomSetup, latency: float = 0.0, seed: int = 0) -> None:
        """Setpoints take effect `latency` seconds after they arrive."""
        self._old, self._on_board = setup.firmware == OLD_FIRMWARE, not setup.mocap
        self.supervisor, self.commander = Supervisor(setup.auto_arming, self._old), Commander()
        self.estimator, self.log = KalmanFilter(turned_residual=self._old), services.Log()
        self._stock = stock_gains(setup.vehicle)
        self.parameters = services.Parameters(
            {
                **self._stock,
                "stabilizer.estimator": _KALMAN if self._on_board else _COMPLEMENTARY,
                "stabilizer.controller": 1,
                "deck.bcLoco": self._on_board,
                **STOCK_DEVIATIONS,
            }
        )
        self.position: Vector = (0.0, 0.0, 0.0)
        """The true one."""
        self.faults: dict[str, float] = {}
        """Those in force, with their values."""
        self.positions = self.orientations = 0
        """How many of each it has been sent."""
        self.now = 0.0
        self._latency, self._noise = latency, random.Random(seed)
        self._delayed: deque[tuple[float, bytes]] = deque()
        self._outbox: deque[bytes] = deque()
        self._demand = Demand()
        self._charge = _FULL
        self._imu: Floats = np.zeros(6)
        self._heard = self._supervised = self._last_high = 0.0

    @property
    def thrusting(self) -> bool:
        return self.commander.setpoint is not None and self.supervisor.can_fly

    @property
    def estimate(self) -> Vector:
        x, y, z = self.estimator.state[:3].tolist()
        return (x + self.faults.get("offset", 0.0), y, z)

    @property
    def voltage(self) -> float:
        return self.faults.get("battery", self._charge - _SAG * self.thrusting)

    def receive(self, packet: bytes) -> None:
        self._heard = self.now
        if packet and packet[0] >> 4 in _SETPOINT_PORTS and self._latency:
            self._delayed.append((self.now + self._latency, packet))
        else:
            self._take(packet)

    def transmit(self) -> bytes | None:
        """The oldest packet that waits to be sent."""
        return self._outbox.popleft() if self._outbox else None

    def advance(self, now: float, position: Vector, imu: Floats) -> None:
        """Catch up with the clock."""
        dt, self.now, self.position = now - self.now, now, position
        while self._delayed and self._delayed[0][0] <= now + 1e-6:
            self._take(self._delayed.popleft()[1])
        self._imu = imu
        self._estimate(imu, dt)
        self._charge -= _DRAIN_PER_SECOND * dt * self.thrusting
        if self.supervisor.can_fly:
            self.commander.update(now, self.estimate)
        if now >= self._supervised + _SUPERVISOR_PERIOD - 1e-6:
            self._supervised = now
            self.supervisor.update(now, self.thrusting, now - self.commander.stamp)
            self._last_high = now if self.voltage > _LOW else self._last_high
        if now - self._heard > _LOG_SILENCE and self.log.blocks:
            self.log.blocks.clear()
            self._outbox.clear()
        for payload in self.log.due(now, self._variables):
            self._post(5, 2, payload)

    def demand(self) -> Demand:
        """What it asks of the controller for the next tick."""
        setpoint, last = self.commander.setpoint, self._demand
        if setpoint is None or not self.thrusting or not _finite(setpoint):
            self._demand = Demand(yaw=euler_angles(self.estimator.state[6:].tolist())[2])
            return self._demand
        if self.supervisor.stage is Stage.LEVELLING:
            setpoint = Setpoint(setpoint.position, tilt=(0.0, 0.0))
        # The controller has the stock gains, so another position gain scales the error that it is shown.
        gains = (self.parameters.values[name] / self._stock[name] for name in _POSITION_GAINS)
        x, y, z = (
            gain * (goal - seen)
            for gain, goal, seen in zip(gains, setpoint.position, self.estimate, strict=True)
        )
        mode = Mode.POSITION if setpoint.tilt is None else Mode.LEVEL
        yaw = last.yaw if setpoint.yaw is None else setpoint.yaw
        afresh = mode is not last.mode and not self._old
        self._demand = Demand(mode, (x, y, z), yaw, setpoint.tilt or (0.0, 0.0), afresh)
        return self._demand

    def _estimate(self, imu: Floats, dt: float) -> None:
        values = self.parameters.values
        if values["kalman.resetEstimation"]:
            values["kalman.resetEstimation"] = 0
            self.estimator.reset(values["kalman.initialYaw"])
        self.estimator.predict(imu, dt, self.supervisor.flying)
        if self._on_board and "hidden" not in self.faults:
            x, y, z = (self._noise.gauss(each, _DECK_NOISE) for each in self.position)
            self.estimator.measure_position((x, y, z), _DECK_DEVIATION)

    def _take(self, packet: bytes) -> None:
        """What is malformed or unknown is dropped."""
        try:
            port, channel = packet[0] >> 4, packet[0] & 3
            answer = self._serve(port, channel, packet[1:])
        except (IndexError, struct.error):
            return
        if answer is not None:
            self._post(port, channel, answer)

    def _post(self, port: int, channel: int, payload: bytes) -> None:
        if len(self._outbox) < _OUTBOX_SIZE:
            self._outbox.append(bytes([port << 4 | channel]) + payload)

    def _serve(self, port: int, channel: int, data: bytes) -> bytes | None:
        match port, channel:
            case 15, 0:
                return data
            case 15, 1:
                return b"Bitcraze Crazyflie"
            case 13, 1 if data[0] == 0:
                return bytes([0, _OLD_PROTOCOL if self._old else _PROTOCOL])
            case 13, 0 if data[0] == 1:  # arming, before the supervisor had a port of its own
                return bytes([1, self.supervisor.request_arming(bool(data[1])), self.supervisor.armed])
            case 4, 0 if data[0] == 1:
                return b"\x01\x00"  # no memories
            case 2 | 5, 0:
                return (services.LOG_CONTENTS if port == 5 else services.PARAMETER_CONTENTS).answer(data)
            case 2, 1:
                return self.parameters.read(data)
            case 2, 2:
                return self.parameters.write(data)
            case 2, 3:
                return self.parameters.describe(data)
            case 5, 1:
                return self.log.control(data, self.now)
            case 9, 0 if data[0] == 0x0C and not self._old:
                return struct.pack("<BH", 0x8C, self._info())
            case 9, 1 if not self._old:
                return self._supervise(data)
            case 6, 0:
                self._locate(struct.unpack("<3f", data))
            case 6, 1 if data[0] == 8:
                self._locate(struct.unpack("<7f", data[1:]))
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
            x, y, z, yaw = struct.unpack("<4f", data[1:])
            self.commander.stream(self.now, Setpoint((x, y, z), math.radians(yaw)))
        elif data[0] == 6:  # of a full state, the PID controller takes the position
            x, y, z = struct.unpack_from("<3h", data, 1)
            self.commander.stream(self.now, Setpoint((x / 1e3, y / 1e3, z / 1e3)))
        elif data[0] in (2, 9):  # a tilt and a height, in the old form or the new
            roll, nose_up, _, z = struct.unpack("<4f", data[1:])
            self.commander.stream(self.now, Setpoint((0.0, 0.0, z), tilt=(roll, -nose_up)))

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

    def _locate(self, pose: tuple[float, ...]) -> None:
        (x, y, z, *turn), values = pose, self.parameters.values
        self.positions, self.orientations = self.positions + 1, self.orientations + bool(turn)
        if values["stabilizer.estimator"] == _KALMAN and math.isfinite(sum(pose)):
            self.estimator.measure_position((x, y, z), values["locSrv.extPosStdDev"])
            if turn:
                qx, qy, qz, qw = turn
                self.estimator.measure_attitude((qx, qy, qz, qw), values["locSrv.extQuatStdDev"])

    def _info(self) -> int:
        return self.supervisor.info | (Info.HIGH_LEVEL_ACTIVE if self.commander.planning else 0)

    def _variables(self) -> dict[str, float]:
        """In the order of `LOGGED`. The firmware's pitch is positive nose up."""
        state = self.estimator.state.tolist()
        roll, pitch, yaw = map(math.degrees, euler_angles(state[6:]))
        power = Power.LOW if self.now - self._last_high > _LOW_AFTER else Power.BATTERY
        motion = (*self.estimate, *state[3:6], roll, -pitch, yaw)
        running = _RATTLE if self.position[2] < _ON_FLOOR else _VIBRATION
        noise = running if self.thrusting else _SENSOR_NOISE
        force = (self._noise.gauss(each / GRAVITY, noise) for each in self._imu[3:].tolist())
        values = (*motion, *self.estimator.variances, self._info(), self.voltage, power, *force)
        return dict(zip(services.LOGGED, values, strict=True))


def _finite(setpoint: Setpoint) -> bool:
    return math.isfinite(sum((*setpoint.position, setpoint.yaw or 0.0, *(setpoint.tilt or ()))))
