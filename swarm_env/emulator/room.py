"""Software drones in real time: sockets, firmware, bodies, faults and motion capture, on one thread."""

import contextlib
import math
import select
import threading
import time
from typing import Any, Self

import numpy as np

from swarm_env.backends.crazyflie.links.software_dongle import HOST
from swarm_env.backends.crazyflie.poses.mocap_settings import VIRTUAL_MOCAP
from swarm_env.emulator.bodies import TICK, Bodies
from swarm_env.emulator.cameras import Cameras
from swarm_env.emulator.faults import parse_fault
from swarm_env.emulator.firmware import Firmware
from swarm_env.emulator.history import History, Logbook
from swarm_env.emulator.ports import DronePort, Port, RadioPort
from swarm_env.emulator.quaternions import from_rotation_vector
from swarm_env.emulator.room_setup import RoomSetup
from swarm_env.errors import BackendError

# On a busy computer the drones' clock slips, so that they never time out for want of CPU of their own.
_MOST_BEHIND = 0.1
_TICKS_PER_LOOK = 4


class Room:
    """It runs while it is entered as a context."""

    def __init__(self, setup: RoomSetup) -> None:
        self._names, count = list(setup.stands), len(setup.stands)
        self._faults = [parse_fault(text, count) for text in setup.faults]
        self._bodies = Bodies(setup)
        self.drones = [Firmware(setup, self._bodies.latency, seed=setup.seed + k) for k in range(count)]
        self._logbook = Logbook(self._names, self.drones, self._bodies)
        self._ports = [_port(setup, k, drone) for k, drone in enumerate(self.drones)]
        self._mocap_port = Port(setup.port and setup.port + count) if setup.mocap else None
        self._cameras = Cameras(self._names, setup.seed)
        self.longest_stall = 0.0
        """The most seconds that this computer has held the drones up for."""
        self._ticks = 0
        self._first_motor = math.inf
        self._lock, self._ending = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="software drones", daemon=True)
        _compile(setup)

    def __enter__(self) -> Self:
        try:
            for port in self._all_ports():
                port.open()
        except BackendError:
            self._close_ports()
            raise
        self._apply_faults(0.0)
        self._tick()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.set()
        self._thread.join()
        self._close_ports()

    @property
    def fleet(self) -> dict[str, str]:
        return {name: port.uri for name, port in zip(self._names, self._ports, strict=True)}

    @property
    def mocap(self) -> dict[str, str] | None:
        port = self._mocap_port
        return {"type": VIRTUAL_MOCAP, "hostname": f"{HOST}:{port.number}"} if port else None

    @property
    def backend_options(self) -> dict[str, Any]:
        return {"fleet": self.fleet, **({"mocap": self.mocap} if self.mocap else {})}

    def histories(self) -> list[History]:
        with self._lock:
            return self._logbook.histories()

    def _all_ports(self) -> list[Port]:
        return [*self._ports, *filter(None, [self._mocap_port])]

    def _close_ports(self) -> None:
        for port in self._all_ports():
            port.close()

    def _run(self) -> None:
        due = time.monotonic()
        while not self._ending.is_set():
            now = time.monotonic()
            with self._lock:
                if now >= due:
                    self.longest_stall = max(self.longest_stall, now - due)
                    due = max(due + TICK, now - _MOST_BEHIND)
                    self._tick()
            # poll has no limit on the descriptors' numbers, as select has.
            listening = {port.socket.fileno(): port for port in self._ports if port.socket}
            poller = select.poll()
            for descriptor in listening:
                poller.register(descriptor, select.POLLIN)
            for descriptor, _ in poller.poll(1e3 * max(due - time.monotonic(), 0.0)):
                with self._lock:
                    listening[descriptor].serve()

    def _tick(self) -> None:
        self._ticks += 1
        now, bodies, drones = self._ticks * TICK, self._bodies, self.drones
        if any(drone.thrusting for drone in drones):
            self._first_motor = min(self._first_motor, now)
        estimates = np.array([drone.estimator.state for drone in drones])
        bodies.advance([drone.demand() for drone in drones], estimates)
        states = zip(drones, self._ports, bodies.position.tolist(), bodies.imu, strict=True)
        for drone, port, position, imu in states:
            drone.advance(now, tuple(position), imu)
            port.flush()
        if self._mocap_port is not None:
            list(self._mocap_port.receive())  # any datagram subscribes its sender
            self._mocap_port.send(self._cameras.capture(bodies.truth, [drone.faults for drone in drones]))
        self._logbook.count_starts()
        if self._ticks % _TICKS_PER_LOOK == 0:
            self._apply_faults(now)
            for drone, overturned in zip(drones, bodies.overturned().tolist(), strict=True):
                drone.supervisor.tumbled = overturned
            self._logbook.update()

    def _apply_faults(self, now: float) -> None:
        active = [fault for fault in self._faults if fault.start <= now - self._first_motor < fault.end]
        for index, (drone, port) in enumerate(zip(self.drones, self._ports, strict=True)):
            faults = {fault.kind: fault.value for fault in active if fault.drone in (None, index)}
            if turn := faults.get("heading", 0.0) - drone.faults.get("heading", 0.0):
                self._bodies.turn(index, math.radians(turn))
            if "tumble" in faults:
                self._bodies.overturn(index)
                drone.estimator.state[6:] = self._bodies.truth[index, 6:]  # its gyroscope has felt that
            if "absent" in faults:
                port.close()
            elif port.socket is None:
                with contextlib.suppress(BackendError):  # another program has taken the port meanwhile
                    port.open()
            drone.faults = faults


def _port(setup: RoomSetup, index: int, drone: Firmware) -> DronePort:
    arguments = (setup.port and setup.port + index, drone, setup.seed + index)
    return RadioPort(*arguments, *setup.radios[index]) if setup.radios else DronePort(*arguments)


def _compile(setup: RoomSetup) -> None:
    """A kernel that is loaded in flight would stop the drones' clock."""
    spare = Firmware(setup)
    spare.advance(TICK, (0.0, 0.0, 0.0), np.zeros(6))
    spare.estimator.measure_attitude(from_rotation_vector((0.0, 0.0, 0.0)), 1.0)
