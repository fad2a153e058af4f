"""The `crazyflie` backend: the clock of the steps, and the way to the pilot's process."""

import os
import time
import warnings
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarm_env.backends.base import FLYING, Backend, BackendSetup, VehicleProfile
from swarm_env.backends.crazyflie.fleets.fleet import FleetLike, fleet_warnings
from swarm_env.backends.crazyflie.fleets.locating import lag, locate
from swarm_env.backends.crazyflie.fleets.parameters import gain_warnings, unsent_warnings
from swarm_env.backends.crazyflie.fleets.radios import radio_warnings, traffic
from swarm_env.backends.crazyflie.piloting.channel import check_system
from swarm_env.backends.crazyflie.piloting.fleet_shield import FleetShield
from swarm_env.backends.crazyflie.piloting.preflight import LONGEST_CONNECTION
from swarm_env.backends.crazyflie.piloting.remote import RemotePilot
from swarm_env.backends.crazyflie.piloting.reports import Report
from swarm_env.backends.crazyflie.poses.mocap_settings import VENDORS
from swarm_env.backends.crazyflie.poses.sources import missing_support
from swarm_env.backends.crazyflie.settings import make_plan
from swarm_env.backends.quadrotor import QuadrotorBackend
from swarm_env.errors import BackendError, EpisodeError, InputError, ScenarioWarning
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Bools, Floats, Keys
from swarm_env.support.extras import require

_TAKEOFF_LIMIT = 60.0
# Seconds between two of the pilot's ticks, of which there should be ten a second. At 0.5 s, drones level out.
_HARMFUL_STALL = 0.35
# Of all ticks. It slows the drones by as much, and 5% off the rate fails an episode.
_MOST_DROPPED_SHARE = 0.05
_DRONE_COLUMNS = ("battery", "link_age", "setpoint_delay", "correction")
ESTIMATE_COLUMNS = ("estimate_x", "estimate_y", "estimate_z")


class CrazyflieBackend(Backend):
    """Real Crazyflies, through cflib and a safety layer.

    `Settings` describes the further options, for which None means the default.

    Args:
        fleet: A list of URIs, a dict from name to URI, or the path of a fleet file.
        arm: Whether `reset` may start motors.
    """

    real_time = shielded = True

    def __init__(
        self,
        setup: BackendSetup,
        fleet: FleetLike,
        arm: bool = False,
        mocap: Mapping[str, Any] | str | os.PathLike[str] | None = None,
        fence_margin: float | None = None,
        max_jump: float | None = None,
        max_stall: float | None = None,
        connect_timeout: float | None = None,
        link_timeout: float | None = None,
        mocap_timeout: float | None = None,
        landing_voltage: float | None = None,
    ) -> None:
        super().__init__(setup)
        if not isinstance(arm, bool):
            raise InputError(f"the backend option arm must be True or False, not {arm!r}")
        options = {
            "mocap": mocap,
            "fence_margin": fence_margin,
            "max_jump": max_jump,
            "max_stall": max_stall,
            "connect_timeout": connect_timeout,
            "link_timeout": link_timeout,
            "mocap_timeout": mocap_timeout,
            "landing_voltage": landing_voltage,
        }
        self.plan = make_plan(setup, fleet, options)
        self.location = locate(self.plan.members, self.plan.feeds, setup.vehicle)
        """How the drones are really located, as far as that is known."""
        self._check_plan()
        self.arm = arm
        self._pilot: RemotePilot | None = None
        self._closer: weakref.finalize[[], CrazyflieBackend] | None = None
        self._said: set[str] = set()
        self._said_on_the_ground: set[str] = set()
        self._running = False
        self._tick: float | None = None
        self._began = self._dropped = 0.0
        self._steps = 0
        names = (*_DRONE_COLUMNS, "lateness", "clock", *ESTIMATE_COLUMNS)
        self._columns = {name: np.zeros(self.status.shape) for name in names}

    @classmethod
    def profile(cls, vehicle: Vehicle) -> VehicleProfile:
        return QuadrotorBackend.profile(vehicle)

    @property
    def report(self) -> Report | None:
        """The latest news of the drones, also during take-off and landing. Any thread may read it."""
        return self._pilot.report if self._pilot else None

    def connect(self) -> RemotePilot:
        """Start the pilot, and see which poses have an orientation. It calls no drone."""
        if self._pilot is None or not self._pilot.alive:
            self.close()
            # Compiled here, where no time limit runs, the shield has only to be read by the pilot's process.
            FleetShield(self.plan)
            self._pilot = RemotePilot(self.plan)
            # This also lands the drones if the environment is dropped, or the interpreter ends, unclosed.
            self._closer = weakref.finalize(self, self._pilot.close)
        seen = self._pilot.ask().drones
        feeds = [
            feed._replace(orientation=False) if drone.single_marker else feed
            for feed, drone in zip(self.plan.feeds, seen, strict=True)
        ]
        self.location = locate(self.plan.members, feeds, self.setup.vehicle)
        return self._pilot

    def preflight(self) -> RemotePilot:
        """Connect, land what still flies, and check. It starts no motor."""
        self._running = False
        pilot, limit = self.connect(), LONGEST_CONNECTION + 60.0
        pilot.land()
        self._conclude(pilot.wait(lambda report: not report.busy, limit))  # or checks that Ctrl-C interrupted
        pilot.tell("check")
        # What was said of the last flight is said again if it happens again.
        self._said = self._said_on_the_ground
        report = pilot.wait(lambda report: not report.busy, limit)
        self._warn(report)
        self._compare_location()
        self._said_on_the_ground = set(self._said)
        if report.problems:
            raise BackendError(_listing("no drone takes off, because of these", report))
        return pilot

    def reset(self, positions: Floats, flying: Bools, seeds: Keys) -> None:
        """Of `positions`, only the heights are used."""
        if self.arm is not True:
            raise BackendError(
                'reset() would start the motors, and that needs backend_options={"arm": True}. '
                "Beware that trainers call reset() while they are being constructed."
            )
        pilot = self.preflight()
        try:
            pilot.tell("launch", heights=positions[0, :, 2].tolist(), flying=flying.tolist())
            report = pilot.wait(lambda report: not report.busy, _TAKEOFF_LIMIT)
        except BaseException:
            if pilot.alive:
                pilot.tell("land")
            raise
        if report.halted:
            pilot.land()
            raise BackendError(_listing(f"the drones are down again, because {report.halted}", pilot.ask()))
        self._running, self._tick, self._began = True, None, time.monotonic()
        self._take(report, self._began)

    def step(self, setpoints: Floats) -> None:
        """Returns at the next tick of a clock that runs at `dt`. Ticks that a policy misses are dropped."""
        pilot, now, dt = self._flying_pilot(), time.monotonic(), self.setup.dt
        tick = now if self._tick is None else self._tick
        # The pilot may already count a joining drone as flying, while its row here means nothing yet.
        rows = zip(setpoints[0].tolist(), self.status[0] == FLYING, strict=True)
        pilot.tell("steer", setpoints=[row if flies else None for row, flies in rows], tick=tick)
        self._tick = (tick if now - tick < 0.75 * dt else now) + dt
        self._steps, self._dropped = self._steps + 1, self._dropped + (self._tick - tick) / dt - 1.0
        time.sleep(max(self._tick - time.monotonic(), 0.0))
        report = pilot.ask()
        if report.halted:
            self._running = False
            raise BackendError(f"the flight has ended, because {report.halted}. reset() starts another.")
        self._take(report, self._tick)

    def join(self, drone: int) -> None:
        self._flying_pilot().tell("join", drone=drone)

    def leave(self, drone: int) -> None:
        self._flying_pilot().tell("leave", drone=drone)
        super().leave(drone)

    def telemetry(self) -> Mapping[str, Floats]:
        return self._columns

    def close(self) -> None:
        self._running = False
        if self._closer is not None:
            self._closer()
        if self.report is not None:
            self._conclude(self.report)

    def _check_plan(self) -> None:
        check_system()
        members, mocap = self.plan.members, self.plan.settings.mocap
        needs = {"cflib": "crazyflie"}
        if mocap is not None and mocap.type in VENDORS:
            needs["motioncapture"] = "mocap"
        for module, extra in needs.items():
            require(module, extra)
        if mocap is not None and (problem := missing_support(mocap.type)):
            raise InputError(problem)
        notices = radio_warnings(traffic(members, mocap, self.setup.dt)) + fleet_warnings(members, mocap)
        for notice in notices + gain_warnings(members, self.plan.stock_gains) + unsent_warnings(members):
            warnings.warn(notice, ScenarioWarning, stacklevel=2)

    def _compare_location(self) -> None:
        location, assumed = self.location, self.setup.vehicle
        if location.differs_from(assumed):
            self._say(
                f"the drones are located by {location.words}, and so lag by {lag(location.vehicle):.2f} s. "
                f"The scenario tells policies {lag(assumed):.2f} s, so expect a wrong rate. "
                f"Set {location.keys}."
            )
        if location.remark:
            self._say(location.remark)

    def _flying_pilot(self) -> RemotePilot:
        if not self._running or self._pilot is None:
            raise EpisodeError("no flight is under way: call reset() first")
        return self._pilot

    def _take(self, report: Report, tick: float) -> None:
        self.position[0] = [drone.position for drone in report.drones]
        self.velocity[0] = [drone.velocity for drone in report.drones]
        self.status[0] = [drone.status for drone in report.drones]
        estimates = np.array([drone.estimate for drone in report.drones])
        now, shape = time.monotonic(), self.status.shape
        self._columns = {
            **{
                name: np.array([[getattr(drone, name) for drone in report.drones]]) for name in _DRONE_COLUMNS
            },
            "lateness": np.full(shape, now - tick),
            "clock": np.full(shape, now - self._began),
            **dict(zip(ESTIMATE_COLUMNS, estimates.T[:, None], strict=True)),
        }
        self._warn(report)

    def _conclude(self, report: Report) -> None:
        """Tell of a drone that failed on its way down, and of a flight that did not keep to its clock."""
        self._warn(report)
        if self._dropped > max(_MOST_DROPPED_SHARE * self._steps, 1.0):
            self._say(
                f"{self._dropped:.0f} ticks passed unused in {self._steps} steps, so the drones flew slower "
                "than the scenario says, and this flight's metrics are spoilt. This computer is overloaded, "
                "or the policy is too slow for dt."
            )
        self._steps, self._dropped = 0, 0.0

    def _warn(self, report: Report) -> None:
        if remark := overload(report):
            self._say(remark, topic="overload")
        for member, drone in zip(self.plan.members, report.drones, strict=True):
            if drone.fault:
                self._say(f"gave up {member.label}: {drone.fault}")
            for notice in drone.notices:
                self._say(f"{member.label}: {notice}")

    def _say(self, text: str, topic: str | None = None) -> None:
        if (topic or text) not in self._said:
            self._said.add(topic or text)
            warnings.warn(text, ScenarioWarning, stacklevel=3)


def overload(report: Report) -> str | None:
    if report.longest_stall < _HARMFUL_STALL:
        return None
    return (
        f"this computer is overloaded: it held the pilot up for {report.longest_stall:.1f} s, so setpoints "
        "and poses came late. Close other programs before you fly."
    )


def _listing(heading: str, report: Report) -> str:
    problems = [*report.problems, *filter(None, [overload(report)])]
    return "\n  ".join([f"{heading}:", *problems]) if problems else heading
