"""The real backend, pilot and cflib's packets, wired to software drones on a made-up clock.

There is no thread, socket or process. A flight takes about a second, and repeats exactly however busy the
computer is.
"""

import contextlib
import math
import random
import threading
import warnings
from types import SimpleNamespace

import cflib.crazyflie
import numpy as np

from swarm_env import Scenario
from swarm_env.backends import BodyPose
from swarm_env.backends.crazyflie import backend
from swarm_env.backends.crazyflie.links import link, requests, session, telemetry
from swarm_env.backends.crazyflie.piloting import drone, pilot, preflight, remote, service
from swarm_env.backends.crazyflie.poses import tracker
from swarm_env.backends.crazyflie.settings import make_plan
from swarm_env.backends.registry import setup_for
from swarm_env.emulator.bodies import TICK
from swarm_env.emulator.room_setup import RoomSetup
from swarm_env.emulator.world import World

IDLE = SimpleNamespace(start=lambda: None)


class Wire:
    """In place of `Transport`. Like UDP, it loses packets for good."""

    needs_resending = over_radio = False
    over_udp, failure, acknowledged = True, None, -math.inf

    def __init__(self, firmware, on_packet, seed):
        self.firmware, self._on_packet, self._draw = firmware, on_packet, random.Random(seed)
        self.cf = None

    def open(self):
        pass

    def pump(self, now):
        return True

    def send_packet(self, packet):
        self.send(packet.port, packet.channel, bytes(packet.data))

    def send(self, port, channel, data):
        if self._carries():
            self.firmware.receive(bytes([port << 4 | channel]) + data)
        self.flush()

    def flush(self):
        for packet in iter(self.firmware.transmit, None):
            heard = "mute" not in self.firmware.faults and self._carries()
            if heard and self._on_packet(packet[0] >> 4, packet[0] & 3, packet[1:]):
                self.cf.platform._protocolVersion = packet[2]

    def _carries(self):
        faults = self.firmware.faults
        return not faults.keys() & {"silent", "absent"} and self._draw.random() >= faults.get("loss", 0.0)


class PilotHere(remote.RemotePilot):
    """In place of the pilot's process."""

    alive = True

    def __init__(self, room, plan):
        self.report, self._room = None, room
        room.service = service.Service(room.connect(plan), None, 0, 0)

    def tell(self, action, **arguments):
        self._room.service._obey({"do": action, **arguments})
        if action == "check":  # which took its time on this thread
            self._room.pilot.ticked = self._room.now

    def ask(self):
        self.report = self._room.pilot.report()
        return self.report

    def close(self):
        self.land()
        self._room.service, self._room.links = None, []


class MadeUpRoom:
    """In place of `Room`. While `patch` lasts, the `crazyflie` backend flies on its clock."""

    def __init__(self, patch, setup):
        self.world, self.now, self._ticks, self._owed = World(setup), 0.0, 0, 0
        self.drones, self.histories = self.world.drones, self.world.logbook.histories
        self.fleet = {name: f"udp://127.0.0.1:{k + 1}" for k, name in enumerate(setup.stands)}
        mocap = {"mocap": {"type": "virtual", "hostname": "127.0.0.1:0"}} if setup.mocap else {}
        self.backend_options = {"fleet": self.fleet, **mocap}
        self.edit = lambda frame: frame
        """What happens to each frame on its way."""
        self.pilot = self.service = self._tracker = None
        self.links, self._backlog, self._backlog_until = [], [], 0.0
        self._replace_time_and_threads(patch, setup.seed)

    def _replace_time_and_threads(self, patch, seed):
        self.clock = SimpleNamespace(monotonic=lambda: self.now, time=lambda: 1e9 + self.now, sleep=self.wait)
        for module in link, requests, telemetry, drone, pilot, preflight, tracker, service:
            patch.setattr(module, "time", self.clock)
        for module in backend, remote:
            patch.setattr(module, "time", SimpleNamespace(**{**vars(self.clock), "sleep": self.run}))
        patch.setattr(backend, "RemotePilot", lambda plan: PilotHere(self, plan))
        patch.setattr(link, "threading", SimpleNamespace(**{**vars(threading), "Thread": lambda **_: IDLE}))
        patch.setattr(
            pilot, "threading", SimpleNamespace(Thread=lambda target, **_: SimpleNamespace(start=target))
        )
        patch.setattr(
            preflight, "ThreadPoolExecutor", lambda _: contextlib.nullcontext(SimpleNamespace(map=map))
        )
        for thread in cflib.crazyflie._IncomingPacketHandler, cflib.crazyflie.param._ParamUpdater:
            patch.setattr(thread, "start", lambda _: None)

        def wire(uri, on_packet, wake):
            index = list(self.fleet.values()).index(uri)
            return Wire(self.drones[index], on_packet, 1000 * seed + index)

        patch.setattr(session, "Transport", wire)

    def connect(self, plan):
        self._tracker = plan.settings.mocap and tracker.Tracker()
        self.pilot = pilot.Pilot(plan, self._tracker)
        self.links = [each.link for each in self.pilot.drones]
        for each in self.links:
            each.session.transport.cf = each.session.cf
            each.session._requests._answered = self._answers_to(each.session)
        self.wait(0.5)
        self.pilot.ticked = self.now
        return self.pilot

    def _answers_to(self, asker):
        """Answers come at once, so time passes only for one that was lost."""

        def wait(seconds):
            lossy = asker.transport.firmware.faults.keys() & {"loss", "silent", "absent", "mute"}
            self.wait(seconds if lossy and None in asker._requests._answers.values() else 0.0)

        return SimpleNamespace(set=int, clear=int, wait=wait)

    def wait(self, seconds):
        """The drones fly on, and the links carry what they have."""
        for _ in range(round(seconds / TICK)):
            self._ticks += not self._owed
            self._owed -= bool(self._owed)
            self.now = self._ticks * TICK
            self.world.tick()
            if self._tracker:
                self._backlog.append(self.edit(self._frame()))
            while self._backlog and self.now >= self._backlog_until:
                self._tracker.take(self._backlog.pop(0))
            for each in self.links:
                each.session.transport.flush()
                each._take_turns()

    def run(self, seconds):
        """The same, and the pilot ticks as it does in its process."""
        for _ in range(round(seconds / TICK)):
            self.wait(TICK)
            if self.service:
                self.service.tick_if_due()

    def stall(self, seconds):
        """A busy computer holds the drones up. They then catch up by at most 0.1 s, as in a `Room`."""
        if self._owed:
            return
        self._ticks += round(seconds / TICK)
        self._owed = min(round(seconds / TICK), 10)

    def queue_poses(self, seconds):
        """What passes them on is held up, and then sends them all."""
        self._backlog_until = self.now + seconds

    def hold_pilot(self, seconds, states_first):
        """Its threads then race to read what has queued."""
        links, self.links = self.links, []
        self.queue_poses(seconds + 0.5 * TICK)
        self.wait(seconds)
        self.links = links
        for each in links if states_first else ():
            each.session.transport.flush()
        self.wait(TICK)

    def _frame(self):
        return [BodyPose(name, pose[:3], pose[3:]) for name, pose in self.world.capture().items()]


class Rig(MadeUpRoom):
    """The pilot alone, which the test steers and ticks."""

    def __init__(self, patch, drones=1, faults=(), names=None, parameters=None, options=None, seed=0, **room):
        """The room has `drones`: cf0, cf1, ... The fleet has `names` for the first of them, in order."""
        angles = np.arange(drones) * math.tau / drones + 0.3
        self.stands = max(1.0, drones / 7.0) * np.column_stack([np.cos(angles), np.sin(angles)])
        stands = {f"cf{k}": tuple(stand) for k, stand in enumerate(self.stands.tolist())}
        setup = RoomSetup(stands=stands, faults=tuple(faults), seed=seed, **{"mocap": True, **room})
        super().__init__(patch, setup)
        self.told = ""
        robots = {
            name: {"uri": uri, "firmware_params": parameters}
            for name, uri in zip(names or stands, self.fleet.values(), strict=False)
        }
        arena = {"low": [-6, -6, 0], "high": [6, 6, 3]}
        scenario = Scenario.load("paper-flight", arena=arena)
        flown = setup_for(scenario).__dict__ | {"num_drones": len(robots), "vehicle": setup.vehicle}
        options = {"mocap": {"type": "mock", **(options or {})}} if setup.mocap else {}
        with warnings.catch_warnings(action="ignore"):
            self.connect(make_plan(SimpleNamespace(**flown), {"robots": robots}, options))

    def tick_until(self, done, limit=30.0):
        """Returns how long it took."""
        began = self.now
        while not done():
            assert self.now < began + limit
            self.pilot.tick()
            self.told += " ".join(filter(None, (each.fault for each in self.pilot.drones)))
            self.wait(0.1)
        return self.now - began

    def check(self):
        self.pilot.check()
        self.pilot.ticked = self.now
        return self.pilot.report().problems

    def take_off(self, flying=None):
        """Returns how long it took from the launch."""
        assert self.check() == []
        count = len(self.pilot.drones)
        self.pilot.launch([0.8] * count, flying or [True] * count)
        return self.tick_until(lambda: not self.pilot.report().busy)

    def hover(self, seconds):
        end = self.now + seconds - 1e-6
        self.tick_until(lambda: self.now > end)

    def circle(self, seconds, rate=0.8, climb=0.2):
        """The paper's curve, more or less."""
        radius = np.hypot(*self.stands[0])
        phases = np.arctan2(*self.stands.T[::-1])[: len(self.pilot.drones)]
        for _ in range(round(10 * seconds)):
            phases = phases + 0.1 * rate / radius
            points = [radius * np.cos(phases), radius * np.sin(phases), 0.9 + climb * np.sin(2.0 * phases)]
            self.pilot.steer(np.column_stack(points).tolist(), self.now)
            self.wait(0.1)

    def land(self):
        """What truly happened, and all that the user is told."""
        self.pilot.halt("the test has ended")
        self.tick_until(lambda: self.pilot.parked)
        truth, report = self.world.logbook.histories(), self.pilot.report()
        low, high = (np.array([getattr(each, end) for each in truth]) for end in ("low", "high"))
        return SimpleNamespace(
            truth=truth,
            outcomes=[each.outcome for each in truth],
            highest=high[:, 2].max(),
            strayed=np.hypot(*np.maximum(high[:, :2] - self.stands, self.stands - low[:, :2]).T).max(),
            faults=[each.fault for each in report.drones],
            notices=[" ".join(each.notices) for each in report.drones],
            problems=report.problems,
        )
