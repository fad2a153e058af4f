"""Software drones in real time: sockets, firmware, bodies, faults and motion capture, on one thread."""

import contextlib
import json
import math
import select
import threading
import time
from typing import Any, Self

import numpy as np

from swarm_env.backends.crazyflie.settings import VIRTUAL_MOCAP
from swarm_env.backends.quadrotor.blocks import Mode
from swarm_env.emulator.bodies import TICK, Bodies
from swarm_env.emulator.faults import parse_fault
from swarm_env.emulator.firmware import Firmware
from swarm_env.emulator.history import History, Logbook
from swarm_env.emulator.ports import HOST, Port
from swarm_env.emulator.room_setup import RoomSetup
from swarm_env.emulator.supervisor import Stage
from swarm_env.errors import BackendError

# On a busy computer the drones' clock slips, so that they never time out for want of CPU of their own.
_MOST_BEHIND = 0.1
_TICKS_PER_LOOK = 4
_MOCAP_NOISE = 1e-4


class Room:
    """It runs while it is entered as a context."""

    def __init__(self, layout: RoomSetup) -> None:
        self._names, count = list(layout.stands), len(layout.stands)
        self._faults = [parse_fault(text, count) for text in layout.faults]
        self._bodies = Bodies(layout)
        self.drones = [
            Firmware(tuple(place), not layout.mocap, layout.auto_arming)
            for place in self._bodies.position.tolist()
        ]
        self._commands = list(map(_command, self.drones))
        self._logbook = Logbook(self._names, self.drones, self._bodies)
        self._ports = [Port(layout.port and layout.port + k, layout.seed + k) for k in range(count)]
        self._mocap_port = Port(layout.port and layout.port + count, 0) if layout.mocap else None
        self._frame: dict[str, list[float]] = {}
        self._noise = np.random.default_rng(layout.seed)
        self._ticks = 0
        self._first_motor = math.inf
        self._lock, self._ending = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="software drones", daemon=True)

    def __enter__(self) -> Self:
        try:
            for port in self._all_ports():
                port.open()
        except BackendError:
            self._close_ports()
            raise
        self._apply_faults(0.0)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.set()
        self._thread.join()
        self._close_ports()

    @property
    def fleet(self) -> dict[str, str]:
        return {
            name: f"udp://{HOST}:{port.number}" for name, port in zip(self._names, self._ports, strict=True)
        }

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
                    due = max(due + TICK, now - _MOST_BEHIND)
                    self._tick()
            # poll has no limit on the descriptors' numbers, as select has.
            listening = {port.socket.fileno(): k for k, port in enumerate(self._ports) if port.socket}
            poller = select.poll()
            for descriptor in listening:
                poller.register(descriptor, select.POLLIN)
            for descriptor, _ in poller.poll(1e3 * max(due - time.monotonic(), 0.0)):
                with self._lock:
                    self._answer(listening[descriptor])

    def _answer(self, index: int) -> None:
        port, drone = self._ports[index], self.drones[index]
        for packet in port.receive(drone.faults):
            if (answer := drone.receive(packet)) is not None:
                port.send(answer, drone.faults)

    def _tick(self) -> None:
        self._ticks += 1
        now, bodies = self._ticks * TICK, self._bodies
        modes, setpoints = zip(*self._commands, strict=True)
        if max(modes) > Mode.OFF:
            self._first_motor = min(self._first_motor, now)
        bodies.advance(np.array(modes), np.array(setpoints))
        states = zip(
            self.drones, self._ports, bodies.position.tolist(), bodies.velocity.tolist(), strict=True
        )
        for drone, port, position, velocity in states:
            drone.position, drone.velocity = tuple(position), tuple(velocity)
            for packet in drone.advance(now):
                port.send(packet, drone.faults)
        self._commands = list(map(_command, self.drones))
        if self._mocap_port is not None:
            self._capture(self._mocap_port)
        self._logbook.count_starts()
        if self._ticks % _TICKS_PER_LOOK == 0:
            self._apply_faults(now)
            for drone, overturned in zip(self.drones, bodies.overturned().tolist(), strict=True):
                drone.supervisor.tumbled = overturned
            self._logbook.update()

    def _apply_faults(self, now: float) -> None:
        active = [fault for fault in self._faults if fault.start <= now - self._first_motor < fault.end]
        for index, (drone, port) in enumerate(zip(self.drones, self._ports, strict=True)):
            faults = {fault.kind: fault.value for fault in active if fault.drone in (None, index)}
            if "tumble" in faults:
                self._bodies.overturn(index)
            if "absent" in faults:
                port.close()
            elif port.socket is None:
                with contextlib.suppress(BackendError):  # another program has taken the port meanwhile
                    port.open()
            drone.faults = faults

    def _capture(self, port: Port) -> None:
        noise = self._noise.normal(0.0, _MOCAP_NOISE, (len(self.drones), 3))
        poses = np.hstack([self._bodies.position + noise, self._bodies.attitudes()]).round(6).tolist()
        self._frame = {
            name: self._frame.get(name, pose) if "frozen" in drone.faults else pose
            for name, drone, pose in zip(self._names, self.drones, poses, strict=True)
            if "hidden" not in drone.faults
        }
        list(port.receive({}))  # any datagram subscribes its sender
        port.send(json.dumps(self._frame).encode(), {})


def _command(drone: Firmware) -> tuple[Mode, list[float]]:
    """The controller steers the estimate, so the body is sent to the setpoint less the estimate's error."""
    setpoint = drone.commander.setpoint
    if setpoint is None or not drone.thrusting or not math.isfinite(sum(setpoint)):
        return Mode.OFF, [0.0, 0.0, 0.0]
    mode = Mode.LEVEL if drone.supervisor.stage is Stage.LEVELLING else Mode.POSITION
    return mode, [
        goal - seen + true for goal, seen, true in zip(setpoint, drone.estimate, drone.position, strict=True)
    ]
