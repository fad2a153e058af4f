"""The whole fleet: take-off together, the stream of shielded setpoints, and landing."""

import math
import threading
import time
from collections.abc import Sequence

import numpy as np

from swarm_env.backends.base import Status
from swarm_env.backends.crazyflie.piloting import preflight
from swarm_env.backends.crazyflie.piloting.drone import AIRBORNE, STEERED, Drone, Phase
from swarm_env.backends.crazyflie.piloting.fleet_shield import FleetShield
from swarm_env.backends.crazyflie.piloting.reports import DroneReport, Report
from swarm_env.backends.crazyflie.poses.tracker import Tracker
from swarm_env.backends.crazyflie.safety import pairing
from swarm_env.backends.crazyflie.settings import FlightPlan
from swarm_env.backends.shield.clearances import spacing

_LOWEST_HOVER, _HIGHEST_HOVER = 0.4, 1.5
_MOST_AGE = 1e3
# Seconds: half a tick, so that a drone lifts off at the tick that is nearest to its turn.
_EARLY_TICK = 0.05


class Pilot:
    """Its caller lets one thread in at a time. No method blocks."""

    def __init__(self, plan: FlightPlan, tracker: Tracker | None) -> None:
        self.drones = [Drone(index, plan, tracker) for index in range(len(plan.members))]
        self.halted: str | None = None
        """Why the flight was ended."""
        self.ticked = time.monotonic()
        self._plan, self._tracker, self._shield = plan, tracker, FleetShield(plan)
        self._checking = self._cleared = self._launched = self._was_late = False
        self._problems: list[str] = []
        self._launching: list[Drone] = []
        self._turns: dict[Drone, float] = {}
        """When each of those lifts off."""
        self._explained: set[Drone] = set()
        self._steered_at = self._longest_stall = 0.0

    @property
    def parked(self) -> bool:
        return all(drone.phase is Phase.PARKED for drone in self.drones)

    def check(self) -> None:
        """Begin the pre-flight checks. They reset the estimators, so every drone must be down."""
        if self._checking or not self.parked:
            return
        self.halted, self._problems, self._longest_stall = None, [], 0.0
        self._checking, self._cleared, self._launched = True, False, False
        self._turns, self._explained = {}, set()
        for drone in self.drones:
            drone.forget_flight()
        threading.Thread(target=self._run_checks, name="pre-flight", daemon=True).start()

    def launch(self, heights: Sequence[float], flying: Sequence[bool]) -> None:
        """The only way to a running motor, with `join`. It needs checks that have just passed."""
        if not self._cleared or self.halted:
            self.halt("the pre-flight checks have not passed")
            return
        self._cleared, self._launched, self._steered_at = False, True, time.monotonic()
        stands = [drone.link.state.position[2] for drone in self.drones]
        floor = min(*stands, max(self._plan.arena.low[2], 0.0))
        self._shield.low[2] = max(self._plan.arena.low[2], floor) + self._plan.settings.fence_margin
        for drone, height, stand in zip(self.drones, heights, stands, strict=True):
            height = max(min(height, stand + _HIGHEST_HOVER), stand + _LOWEST_HOVER, self._shield.low[2])
            drone.height, drone.floor = float(min(height, self._shield.high[2])), floor
            drone.locator.stand_by()
        self._launching = [drone for drone, flies in zip(self.drones, flying, strict=True) if flies]
        for drone in self._launching:
            drone.arm()

    def steer(self, setpoints: Sequence[Sequence[float] | None], tick: float) -> None:
        self._steered_at = time.monotonic()
        for drone, setpoint in zip(self.drones, setpoints, strict=True):
            if setpoint is not None and drone.phase is Phase.FLYING:
                drone.target = np.array(setpoint)
        self.tick(tick)

    def join(self, index: int) -> None:
        drone = self.drones[index]
        if self._launched and drone.phase is Phase.PARKED and drone.status is Status.WAITING:
            drone.arm()

    def leave(self, index: int) -> None:
        self.drones[index].land()

    def halt(self, reason: str, cut: bool = False) -> None:
        """Land every drone, or cut its motors where it is."""
        self.halted, self._launching = self.halted or reason, []
        for drone in self.drones:
            drone.land()
            if cut:
                drone.cut()

    def tick(self, step_tick: float | None = None) -> None:
        now = time.monotonic()
        elapsed, self.ticked = now - self.ticked, now
        self._longest_stall = max(self._longest_stall, elapsed)
        # If this process was held up, so were the threads that listen: their news is still on its way.
        if elapsed < 0.4 or self._was_late:
            for drone in self.drones:
                drone.watch(now)
        self._was_late = elapsed >= 0.4
        self._explain_poses()
        self._follow_launch(now)
        if self.parked:
            return
        stall = self._plan.settings.max_stall
        if now - self._steered_at > stall + self._plan.dt:
            self.halt(f"no step came for {stall:g} s")
        for drone in self.drones:
            if not self._launching:  # one that joins goes by itself
                if drone.phase is Phase.ARMING and drone.armed and self._clear_above(drone):
                    drone.lift_off()
                elif drone.heading_proved:
                    drone.climb()
            drone.advance(now, min(elapsed, 0.2))
        self._send_setpoints(now, min(elapsed, 0.2), step_tick)

    def report(self) -> Report:
        now = time.monotonic()
        drones = []
        for drone, correction in zip(
            self.drones, self._shield.traffic["correction"][0].tolist(), strict=True
        ):
            link, estimate, seen = drone.link, drone.position(now), drone.seen_at(now)
            drones.append(
                DroneReport(
                    phase=drone.progress or drone.phase,
                    status=drone.status,
                    position=(estimate if seen is None else seen).tolist(),
                    estimate=estimate.tolist(),
                    velocity=[0.0] * 3 if drone.phase is Phase.PARKED else list(link.state.velocity),
                    battery=link.health.voltage,
                    link_age=min(now - link.state.time, _MOST_AGE),
                    setpoint_delay=link.delay if drone.phase is Phase.FLYING else 0.0,
                    correction=correction,
                    single_marker=drone.locator.single_marker,
                    fault=drone.fault,
                    notices=list(drone.notices),
                )
            )
        busy = self._checking or bool(self._launching)
        return Report(
            drones=drones,
            busy=busy,
            parked=self.parked,
            problems=self._problems,
            halted=self.halted,
            longest_stall=self._longest_stall,
        )

    def _run_checks(self) -> None:
        tracker = self._tracker
        try:
            self._problems = preflight.check_all(
                self.drones, self._plan, lambda: list(tracker.latest if tracker else ())
            )
        except Exception as error:
            self._problems = [f"the checks broke off: {error!r}"]
        self._cleared, self._checking = not self._problems, False

    def _follow_launch(self, now: float) -> None:
        """All take off, or none: each stage waits for every drone, and one failure lands the rest."""
        if not self._launching:
            return
        self._steered_at = now
        failed = [drone for drone in self._launching if drone.fault]
        waiting = [drone for drone in self._launching if drone.phase is Phase.ARMING]
        # After a mix-up the others still make their hops, which need no pose, so that all of it is named.
        if failed and not all(_is_suspect(drone) and drone not in self._explained for drone in failed):
            self._problems = [f"{drone.member.label}: {drone.fault}" for drone in failed]
            self.halt("the take-off failed")
        elif waiting:
            if not self._turns and all(drone.armed for drone in waiting):
                tracked = [drone for drone in waiting if drone.tracked]
                turns = dict(zip(tracked, pairing.turns(len(tracked)), strict=True))
                self._turns = {drone: now + turns.get(drone, 0.0) for drone in waiting}
            for drone in waiting:
                if now > self._turns.get(drone, math.inf) - _EARLY_TICK:
                    drone.lift_off()
        elif all(drone.heading_proved for drone in self._launching):
            for drone in self._launching:
                drone.climb()
        elif all(drone.phase is Phase.FLYING for drone in self._launching):
            self._launching = []

    def _explain_poses(self) -> None:
        """Once every hop is over, say what became of each body that did not rise with its drone."""
        suspects = [drone for drone in self.drones if _is_suspect(drone) and drone not in self._explained]
        if not suspects or self._tracker is None or any(map(self._is_hopping, self.drones)):
            return
        self._explained.update(suspects)
        proofs = {drone: proof for drone in self._launching or suspects if (proof := drone.locator.proof)}
        rises = {drone.member.name: proof.rise for drone, proof in proofs.items()}
        found = pairing.explain(rises, dict(self._tracker.trails))
        for drone in proofs:
            if problem := found.get(drone.member.name):
                drone.land(Status.LOST)
                drone.fault = problem

    def _is_hopping(self, drone: Drone) -> bool:
        proof = drone.locator.proof
        if drone.phase is Phase.ARMING:
            return drone in self._launching
        return drone.phase is Phase.SINKING or (drone.phase is Phase.CHECKING and bool(proof and proof.open))

    def _clear_above(self, drone: Drone) -> bool:
        place = drone.link.state.position[:2]
        return all(
            math.dist(place, other.link.state.position[:2]) >= spacing(self._plan.safety_radius)
            for other in self.drones
            if other.phase in AIRBORNE
        )

    def _send_setpoints(self, now: float, elapsed: float, step_tick: float | None) -> None:
        for drone, setpoint in zip(
            self.drones, self._shield.setpoints(self.drones, now, elapsed), strict=True
        ):
            if drone.phase in STEERED:
                drone.follow(setpoint, step_tick)


def _is_suspect(drone: Drone) -> bool:
    """Whether its poses have failed it at take-off."""
    return drone.status is Status.LOST and drone.locator.suspect
