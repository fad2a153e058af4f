"""Software drones in real time: their world and their sockets, on one thread."""

import contextlib
import json
import select
import threading
import time
from typing import Any, Self

from swarm_env.backends.crazyflie.links.software_dongle import HOST
from swarm_env.backends.crazyflie.poses.mocap_settings import VIRTUAL_MOCAP
from swarm_env.emulator.bodies import TICK
from swarm_env.emulator.firmware import Firmware
from swarm_env.emulator.history import History
from swarm_env.emulator.ports import DronePort, Port, RadioPort
from swarm_env.emulator.room_setup import RoomSetup
from swarm_env.emulator.world import World
from swarm_env.errors import BackendError

# On a busy computer the drones' clock slips, so that they never time out for want of CPU of their own.
_MOST_BEHIND = 0.1


class Room:
    """It runs while it is entered as a context."""

    def __init__(self, setup: RoomSetup) -> None:
        self._names, count = list(setup.stands), len(setup.stands)
        self._world = World(setup)
        self.drones = self._world.drones
        self._ports = [_port(setup, k, drone) for k, drone in enumerate(self.drones)]
        self._mocap_port = Port(setup.port and setup.port + count) if setup.mocap else None
        self.longest_stall = 0.0
        """The most seconds that this computer has held the drones up for."""
        self._lock, self._ending = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="software drones", daemon=True)

    def __enter__(self) -> Self:
        try:
            for port in self._all_ports():
                port.open()
        except BackendError:
            self._close_ports()
            raise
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
            return self._world.logbook.histories()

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
        self._world.tick()
        for drone, port in zip(self.drones, self._ports, strict=True):
            if "absent" in drone.faults:
                port.close()
            elif port.socket is None:
                with contextlib.suppress(BackendError):  # another program has taken the port meanwhile
                    port.open()
            port.flush()
        if self._mocap_port is not None:
            list(self._mocap_port.receive())  # any datagram subscribes its sender
            self._mocap_port.send(json.dumps(self._world.capture()).encode())


def _port(setup: RoomSetup, index: int, drone: Firmware) -> DronePort:
    arguments = (setup.port and setup.port + index, drone, setup.seed + index)
    return RadioPort(*arguments, *setup.radios[index]) if setup.radios else DronePort(*arguments)
