"""The pilot's process. It owns the links, and lands the drones whatever becomes of its parent.

In a thread, the setpoint stream would stop whenever a policy held the GIL, and end with its process.
"""

import contextlib
import gc
import logging
import math
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from typing import Any, NoReturn

from swarm_env.backends.crazyflie.fleets.radios import STREAM_RATE
from swarm_env.backends.crazyflie.links.transport import init_cflib
from swarm_env.backends.crazyflie.piloting.channel import Channel, import_whole_package
from swarm_env.backends.crazyflie.piloting.drone import AIRBORNE, STEERED, Phase
from swarm_env.backends.crazyflie.piloting.fleet_shield import FleetShield
from swarm_env.backends.crazyflie.piloting.pilot import Pilot
from swarm_env.backends.crazyflie.poses.mocap_settings import MOCAP_TYPES
from swarm_env.backends.crazyflie.poses.sources import find_source
from swarm_env.backends.crazyflie.poses.tracker import Tracker
from swarm_env.backends.crazyflie.settings import FlightPlan

# Launchers such as `uv run` pass on a Ctrl-C that the terminal has already delivered.
_SAME_INTERRUPT = 0.1
# Seconds in which every body that is in sight has been heard of.
_GATHERING_TIME = 1.0


class Service:
    def __init__(self, pilot: Pilot, channel: Channel, signals: int, parent: int) -> None:
        self._pilot, self._channel, self._signals, self._parent = pilot, channel, signals, parent
        self._lock = threading.Lock()
        self._orphaned = self._terminated = False
        self._interrupted = math.inf
        self._due = 0.0

    def run(self) -> None:
        """Returns once the parent has hung up or died, and every drone is down."""
        signal.signal(signal.SIGTERM, lambda number, frame: setattr(self, "_terminated", True))
        for listener in (self._listen, self._relay_signals):
            threading.Thread(target=listener, daemon=True).start()
        pilot = self._pilot
        while True:
            time.sleep(max(self._due - time.monotonic(), 0.0))
            with self._lock:
                # A forked child of the parent keeps the channel open, so a hang-up is not the only sign.
                ending = self._orphaned or self._terminated or os.getppid() != self._parent
                if ending:
                    pilot.halt("the pilot was told to end")
                    if pilot.parked:
                        return
                self.tick_if_due()

    def tick_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + 1.0 / STREAM_RATE
            self._pilot.tick()

    def _listen(self) -> None:
        try:
            with contextlib.suppress(OSError):
                while True:
                    message = self._channel.receive()
                    with self._lock:
                        self._obey(message)
                        answer = self._pilot.report().model_dump() if "id" in message else None
                    if answer is not None:
                        self._channel.send({"id": message["id"], "answer": answer})
        finally:
            self._orphaned = True

    def _obey(self, message: dict[str, Any]) -> None:
        pilot = self._pilot
        match message["do"]:
            case "check":
                self._interrupted = math.inf
                pilot.check()
            case "launch":
                pilot.launch(message["heights"], message["flying"])
            case "steer":
                # The next step is due within this time, and a tick of our own just before it is wasted.
                self._due = time.monotonic() + 1.5 / STREAM_RATE
                pilot.steer(message["setpoints"], message["tick"])
            case "join":
                pilot.join(message["drone"])
            case "leave":
                pilot.leave(message["drone"])
            case "land":
                pilot.halt("the drones were told to land")

    def _relay_signals(self) -> None:
        while number := os.read(self._signals, 1):
            now, notice = time.monotonic(), None
            with self._lock:
                airborne = any(drone.phase in AIRBORNE for drone in self._pilot.drones)
                if number[0] == signal.SIGTERM:
                    self._pilot.halt("SIGTERM came")
                elif number[0] == signal.SIGINT and now - self._interrupted > _SAME_INTERRUPT:
                    self._pilot.halt("Ctrl-C was pressed", cut=True)
                    self._pilot.tick()
                    notice = "Motors cut."
                elif number[0] == signal.SIGINT and now < self._interrupted:
                    self._pilot.halt("Ctrl-C was pressed")
                    self._interrupted, notice = now, "Landing. Press Ctrl-C again to cut the motors."
            if notice and airborne:
                # A paused terminal would block the write.
                threading.Thread(target=_tell, args=(notice,), daemon=True).start()


def _tell(text: str) -> None:
    with contextlib.suppress(OSError):
        os.write(2, f"\n{text}\n".encode())


def _connect_mocap(plan: FlightPlan) -> Tracker | None:
    """Vicon's client retries without limit while it holds the GIL, so only the kernel's alarm can end it."""
    mocap, timeout = plan.settings.mocap, plan.settings.connect_timeout
    if mocap is None:
        return None
    if mocap.type not in MOCAP_TYPES:
        import_whole_package()
    names = [member.name for member, feed in zip(plan.members, plan.feeds, strict=True) if feed.rate]
    connect, tracker = find_source(mocap, names, timeout), Tracker()
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_REAL, timeout)
    try:
        tracker.follow(connect())
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0.0)
    tracker.await_bodies(names, _GATHERING_TIME)
    return tracker


def abandon(pilot: Pilot) -> None:
    """After a fault of our own: each drone's planner lands it, which needs nothing more from us."""
    for drone in pilot.drones:
        if drone.phase in (*STEERED, Phase.BLIND):
            drone.land_blind(for_good=True)
    pilot.halt("the pilot failed")
    deadline = time.monotonic() + 30.0
    while not pilot.parked and time.monotonic() < deadline:
        for drone in pilot.drones:
            drone.advance(time.monotonic(), 0.0)
        time.sleep(1.0 / STREAM_RATE)


def main() -> NoReturn:
    logging.disable(logging.CRITICAL)
    channel, pilot, status = Channel.to_parent(), None, 1
    try:
        request = channel.receive()
        plan = FlightPlan.model_validate(request["plan"])
        sys.path += [folder for folder in request["path"] if folder not in sys.path]  # for a source of poses
        FleetShield(plan)  # loads its kernels while the parent still expects to wait
        init_cflib(member.uri for member in plan.members)
        gc.freeze()  # a sweep over all of Numba's objects would hold up a tick
        warnings.simplefilter("ignore")  # only now, since importing cflib turns them on
        try:
            tracker, problem = _connect_mocap(plan), None
        except Exception as error:
            tracker, problem = None, str(error) or type(error).__name__
        channel.send({"id": request["id"], "answer": problem})
        if problem is None:
            pilot = Pilot(plan, tracker)
            Service(pilot, channel, int(sys.argv[2]), request["parent"]).run()
        status = 0
    except ConnectionError:
        pass
    except Exception:
        if pilot is not None:
            abandon(pilot)
        traceback.print_exc()
    finally:
        # cflib leaves threads and timers behind that would keep the interpreter from ending.
        os._exit(status)


if __name__ == "__main__":
    main()
