"""Connecting, configuring and checking drones on the ground. Nothing here can start a motor."""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from swarm_env.backends.crazyflie.drone import Drone
from swarm_env.backends.crazyflie.fleet import Member
from swarm_env.backends.crazyflie.guard import spacing
from swarm_env.backends.crazyflie.readings import Info, Power
from swarm_env.backends.crazyflie.settings import FlightPlan
from swarm_env.errors import BackendError

KALMAN, PID = 2, 1
_REQUIRED = {"stabilizer.estimator": KALMAN, "stabilizer.controller": PID}
_RESET = "kalman.resetEstimation"
# Other groups can spin the motors or lock the drone, so a fleet file may set only these.
_TUNING_GROUPS = (
    *("kalman", "locSrv", "lighthouse", "loco", "tdoaEngine", "tdoa2", "tdoa3", "motion", "imu_sensors"),
    *("posCtlPid", "velCtlPid", "pid_attitude", "pid_rate", "ring", "led", "sound"),
)
# A first connection reads about a thousand table entries for each drone, through a shared radio.
LONGEST_CONNECTION = 180.0
_SETTLING_LIMIT = 8.0
_STEADY_TIME = 1.0
_STEADY_SPAN = 0.1
_SETTLED_VARIANCE = 0.01
_AGREEMENT = 0.1
_FRESH = 0.6
_POLL = 0.05
_REFUSALS = {
    Info.LOCKED: "it is locked; switch it off and on",
    Info.TUMBLED: "it is not upright",
    Info.CRASHED: "it has crashed; stand it upright, and switch it off and on",
    Info.DECK_FAULT: "one of its decks reports a fault",
    Info.FLYING: "it is already flying, so it is left alone",
}


def tuning(member: Member) -> dict[str, float]:
    """Those of a fleet file's parameters that are sent."""
    return {
        name: value
        for name, value in member.firmware_params.items()
        if name.partition(".")[0] in _TUNING_GROUPS and name != _RESET
    }


def unsent_parameters(members: Sequence[Member]) -> list[str]:
    """Those that are not sent, where that makes a difference."""
    moot = {**_REQUIRED, "commander.enHighLevel": 1, _RESET: 1}
    unsent = {
        f"{name} = {value:g}"
        for member in members
        for name, value in member.firmware_params.items()
        if name not in tuning(member) and moot.get(name) != value
    }
    return sorted(unsent)


def check_all(drones: Sequence[Drone], plan: FlightPlan, bodies: Callable[[], Sequence[str]]) -> list[str]:
    """What forbids take-off, each with the name of its drone."""

    def check(drone: Drone) -> str | None:
        drone.link.wanted = True
        try:
            _connect(drone, plan.settings.connect_timeout)
            _check_condition(drone)
            _wait_for(lambda: _untracked(drone, bodies()), 2.0)
            _configure(drone, plan.settings.connect_timeout)
            _settle(drone)
            _check_place(drone, plan)
        except (BackendError, TimeoutError) as error:
            return f"{drone.member.label}: {error}"
        finally:
            drone.link.wanted = False
        return None

    with ThreadPoolExecutor(len(drones)) as pool:
        problems = list(pool.map(check, drones))
    placed = [drone for drone, problem in zip(drones, problems, strict=True) if not problem]
    return [*filter(None, problems), *_crowding(placed, spacing(plan.safety_radius))]


def _wait_for(obstacle: Callable[[], str | None], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while (problem := obstacle()) is not None:
        if time.monotonic() > deadline:
            raise BackendError(problem)
        time.sleep(_POLL)


def _connect(drone: Drone, timeout: float) -> None:
    link = drone.link
    link.unsupported = None
    began = heard = time.monotonic()
    while min(link.state.time, link.health.time) < began:
        time.sleep(_POLL)
        now, session = time.monotonic(), link.session
        heard = max(heard, session.heard if session and not session.ready else heard)
        if link.unsupported:
            raise BackendError(f"its firmware is too old or lacks the Kalman filter ({link.unsupported})")
        if now - heard > timeout:
            cause = f" ({link.failure})" if link.failure else ""
            raise BackendError(f"no answer in {timeout:g} s{cause}. Is it switched on, and is this its URI?")
        if now - began > LONGEST_CONNECTION:
            raise BackendError(f"still not connected after {LONGEST_CONNECTION:g} s")


def _check_condition(drone: Drone) -> None:
    member, health = drone.member, drone.link.health
    for bit, refusal in _REFUSALS.items():
        if bit in drone.link.state.info:
            raise BackendError(refusal)
    # A drone that arms itself can fly; one that does not can be armed. Between the two, neither holds.
    ready = Info.CAN_FLY | Info.CAN_BE_ARMED
    _wait_for(lambda: None if drone.link.state.info & ready else "its own pre-flight checks fail", 2.0)
    if health.voltage < member.voltage_critical or health.power >= Power.LOW:
        raise BackendError(
            f"its battery is low: {health.voltage:.2f} V, and take-off needs {member.voltage_critical:g} V"
        )
    if health.voltage < member.voltage_warning:
        drone.notices.append(f"its battery is at {health.voltage:.2f} V, so the flight may be cut short")
    if health.power in (Power.CHARGING, Power.CHARGED):
        drone.notices.append("it is on a charger; make sure that no cable holds it")


def _untracked(drone: Drone, bodies: Sequence[str]) -> str | None:
    pose = drone.pose()
    if not drone.tracked or (pose and time.monotonic() - pose.seen < _FRESH):
        return None
    known = "" if pose else f" It has seen: {', '.join(sorted(bodies)) or 'none'}."
    return f"motion capture sees no rigid body named {drone.member.name!r}.{known}"


def _configure(drone: Drone, timeout: float) -> None:
    """Poses are already streaming, so the filter starts from them."""
    session = drone.link.session
    if session is None or not session.ready:
        raise BackendError("its link broke")
    refused = session.write({**tuning(drone.member), **_REQUIRED, _RESET: 1}, timeout)
    if needed := [name for name in refused if name in (*_REQUIRED, _RESET)]:
        raise BackendError(f"its firmware lacks {', '.join(needed)}")
    if refused:
        drone.notices.append(f"its firmware does not take {', '.join(refused)}")


def _settle(drone: Drone) -> None:
    """The variance must be small, not only steady, and the estimate at rest where motion capture says."""
    since, anchor, last_problem = time.monotonic(), drone.link.state.position, "its position does not settle"

    def unsettled() -> str | None:
        nonlocal since, anchor, last_problem
        now, position = time.monotonic(), drone.link.state.position
        problem = _estimate_problem(drone, now)
        if problem or math.dist(position, anchor) > _STEADY_SPAN:
            since, anchor, last_problem = now, position, problem or "its position estimate keeps moving"
        return last_problem if now - since < _STEADY_TIME or drone.link.health.time < since else None

    _wait_for(unsettled, _SETTLING_LIMIT)


def _estimate_problem(drone: Drone, now: float) -> str | None:
    state, variance, pose = drone.link.state, drone.link.health.variance, drone.pose()
    if now - state.time > _FRESH:
        return "it has stopped answering"
    if variance > _SETTLED_VARIANCE:
        source = "its motion capture" if drone.tracked else "its Lighthouse or Loco system, or give `mocap`"
        return f"it does not know its position (variance {variance:.2g} m²). Check {source}."
    if pose and (miss := math.dist(pose.position, state.position)) > _AGREEMENT:
        return f"its position estimate is {miss:.2f} m from where motion capture sees it"
    return None


def _check_place(drone: Drone, plan: FlightPlan) -> None:
    (x, y, z), low, high = drone.link.state.position, plan.arena.low, plan.arena.high
    margin = plan.settings.fence_margin
    inside = low[0] + margin <= x <= high[0] - margin and low[1] + margin <= y <= high[1] - margin
    if not inside or z > high[2] - margin - 0.3:
        raise BackendError(
            f"it stands at ({x:.2f}, {y:.2f}, {z:.2f}), which is not {margin:g} m inside the arena, "
            f"{list(low)} to {list(high)}, with room to climb"
        )


def _crowding(drones: Sequence[Drone], least: float) -> list[str]:
    return [
        f"{a.member.label} and {b.member.label} stand {gap:.2f} m apart, and take-off needs {least:g} m"
        for a, b in itertools.combinations(drones, 2)
        if (gap := math.dist(a.link.state.position[:2], b.link.state.position[:2])) < least
    ]
