"""Software drones on a clock of their own: firmware, bodies, faults and motion capture, tick by tick."""

import math

import numpy as np

from swarm_env.emulator.bodies import TICK, Bodies
from swarm_env.emulator.cameras import Cameras
from swarm_env.emulator.faults import parse_fault
from swarm_env.emulator.firmware import Firmware
from swarm_env.emulator.history import Logbook
from swarm_env.emulator.quaternions import from_rotation_vector
from swarm_env.emulator.room_setup import RoomSetup

_TICKS_PER_LOOK = 4


class World:
    def __init__(self, setup: RoomSetup) -> None:
        names, count = list(setup.stands), len(setup.stands)
        self.bodies = Bodies(setup)
        self.drones = [Firmware(setup, self.bodies.latency, seed=setup.seed + k) for k in range(count)]
        self.logbook = Logbook(names, self.drones, self.bodies)
        self._faults = [parse_fault(text, count) for text in setup.faults]
        self._cameras = Cameras(names, setup.seed)
        self._swaps: list[tuple[int, int]] = []
        self._ticks = 0
        self._first_motor = math.inf
        _compile(setup)
        self._apply_faults(0.0)

    def tick(self) -> None:
        self._ticks += 1
        now, bodies, drones = self._ticks * TICK, self.bodies, self.drones
        if any(drone.thrusting for drone in drones):
            self._first_motor = min(self._first_motor, now)
        estimates = np.array([drone.estimator.state for drone in drones])
        bodies.advance([drone.demand() for drone in drones], estimates)
        for drone, position, imu in zip(drones, bodies.position.tolist(), bodies.imu, strict=True):
            drone.advance(now, tuple(position), imu)
        self.logbook.count_starts()
        if self._ticks % _TICKS_PER_LOOK == 0:
            self._apply_faults(now)
            for drone, overturned in zip(drones, bodies.overturned().tolist(), strict=True):
                drone.supervisor.tumbled = overturned
            self.logbook.update()

    def capture(self) -> dict[str, list[float]]:
        """The frame of motion capture that follows a tick."""
        return self._cameras.capture(self.bodies.truth, [drone.faults for drone in self.drones], self._swaps)

    def _apply_faults(self, now: float) -> None:
        active = [fault for fault in self._faults if fault.start <= now - self._first_motor < fault.end]
        swaps = sorted((fault for fault in active if fault.kind == "swapped"), key=lambda fault: fault.start)
        self._swaps = [(fault.drone or 0, int(fault.value)) for fault in swaps]
        for index, drone in enumerate(self.drones):
            faults = {fault.kind: fault.value for fault in active if fault.drone in (None, index)}
            if turn := faults.get("heading", 0.0) - drone.faults.get("heading", 0.0):
                self.bodies.turn(index, math.radians(turn))
            if "tumble" in faults:
                self.bodies.overturn(index)
                drone.estimator.state[6:] = self.bodies.truth[index, 6:]  # its gyroscope has felt that
            drone.faults = faults


def _compile(setup: RoomSetup) -> None:
    """A kernel that is loaded in flight would stop the drones' clock."""
    spare = Firmware(setup)
    spare.advance(TICK, (0.0, 0.0, 0.0), np.zeros(6))
    spare.estimator.measure_attitude(from_rotation_vector((0.0, 0.0, 0.0)), 1.0)
