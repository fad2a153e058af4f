"""Connecting, configuring and checking drones on the ground. Nothing here can start a motor."""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from swarm_env.backends.crazyflie.fleets import parameters
from swarm_env.backends.crazyflie.links.readings import Info, Power
from swarm_env.backends.crazyflie.piloting.drone import Drone
from swarm_env.backends.crazyflie.poses.angles import euler_angles
from swarm_env.backends.crazyflie.safety.frames import (
    MOST_TILT,
    NOTABLE_TILT,
    tilt_error,
    tilt_problem,
    up_axis_problem,
)
from swarm_env.backends.crazyflie.safety.own_body import MOST_DELAY
from swarm_env.backends.crazyflie.settings import FlightPlan
from swarm_env.backends.shield.clearances import spacing
from swarm_env.errors import BackendError

LONGEST_CONNECTION = 180.0
"""Seconds. A first connection reads about a thousand table entries, perhaps through a crowded radio."""
_SETTLING_LIMIT = 8.0
_STEADY_TIME = 1.0
_STEADY_SPAN = 0.1
_SETTLED_VARIANCE = 0.01
_AGREEMENT = 0.1
_FRESH = 0.6
_POLL = 0.05
# Seconds. Stamps that are older than this come from a clock that counts otherwise.
_OTHER_CLOCK = 2.0
_REFUSALS = {
    Info.LOCKED: "it is locked; switch it off and on",
    Info.TUMBLED: "it is not upright",
    Info.CRASHED: "it has crashed; stand it upright, and switch it off and on",
    Info.DECK_FAULT: "one of its decks reports a fault",
    Info.FLYING: "it is already flying, so it is left alone",
}


def check_all(drones: Sequence[Drone], plan: FlightPlan, bodies: Callable[[], Sequence[str]]) -> list[str]:
    """What forbids take-off, each with the name of its drone."""

    def check(drone: Drone) -> str | None:
        try:
            _connect(drone, plan.settings.connect_timeout)
            drone.progress = "checking"
            _check_condition(drone)
            _wait_for(lambda: _untracked(drone, bodies()), 2.0)
            _configure(drone, plan)
            drone.progress = "finding its position"
            _settle(drone)
        except BackendError as error:
            return str(error)
        except TimeoutError:
            return _unanswered(drone, plan.settings.connect_timeout)
        finally:
            drone.progress = None
        return None

    with ThreadPoolExecutor(len(drones)) as pool:
        problems = dict(zip(drones, pool.map(check, drones), strict=True))
    # A flight has proved the frame. In a wrong one, it would mislead to speak of where the drones stand.
    seen = [] if any(drone.has_flown for drone in drones) else [drone.pose() for drone in drones]
    if frame := up_axis_problem([pose.position for pose in seen if pose]):
        return [frame, *_named(problems)]
    problems = {drone: problem or _place_problem(drone, plan) for drone, problem in problems.items()}
    placed = [drone for drone, problem in problems.items() if not problem]
    return [*_named(problems), *_crowding(placed, spacing(plan.safety_radius))]


def _named(problems: dict[Drone, str | None]) -> list[str]:
    return [f"{drone.member.label}: {problem}" for drone, problem in problems.items() if problem]


def _wait_for(obstacle: Callable[[], str | None], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while (problem := obstacle()) is not None:
        if time.monotonic() > deadline:
            raise BackendError(problem)
        time.sleep(_POLL)


def _connect(drone: Drone, timeout: float) -> None:
    """A link that has stayed up since the last episode is kept."""
    link, began = drone.link, time.monotonic()

    def show(progress: str) -> None:
        drone.progress = progress
        if time.monotonic() - began > LONGEST_CONNECTION:
            raise BackendError(f"still not connected after {LONGEST_CONNECTION:g} s")

    if began - link.state.time > _FRESH:
        link.session.connect(show)
    silent = f"it answers, but has sent no state in {timeout:g} s. Is another program connected to it?"
    _wait_for(lambda: silent if min(link.state.time, link.health.time) < began else None, timeout)


def _unanswered(drone: Drone, timeout: float) -> str:
    transport = drone.link.session.transport
    if time.monotonic() - transport.acknowledged < _FRESH and not transport.failure:
        return (
            f"no answer in {timeout:g} s from its main processor, although its radio chip acknowledges. "
            "Switch it off and on; if that does not help, flash its firmware again."
        )
    cause = f" ({transport.failure})" if transport.failure else ""
    return f"no answer in {timeout:g} s{cause}. Is it switched on, and is this its URI?"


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
        drone.notify(f"its battery is at {health.voltage:.2f} V, so the flight may be cut short")
    if health.power in (Power.CHARGING, Power.CHARGED):
        drone.notify("it is on a charger; make sure that no cable holds it")


def _untracked(drone: Drone, bodies: Sequence[str]) -> str | None:
    pose = drone.pose()
    if not drone.tracked or (pose and time.monotonic() - pose.seen < _FRESH):
        return None
    known = "" if pose else f" It has seen: {', '.join(sorted(bodies)) or 'none'}."
    return f"motion capture sees no rigid body named {drone.member.name!r}.{known}"


def _configure(drone: Drone, plan: FlightPlan) -> None:
    """Positions are already streaming, so the filter starts from them."""
    # What another program has left in these would change the lag that policies are told.
    stock = parameters.STOCK_DEVIATIONS if drone.tracked else {}
    session, tuning = drone.link.session, stock | parameters.tuning(drone.member)
    decks = session.read((*parameters.FLOW_DECKS, *parameters.POSITIONING_DECKS))
    fitted = {name for name, value in decks.items() if value}
    if fitted and fitted <= set(parameters.FLOW_DECKS) and not drone.tracked:
        raise BackendError(
            "it has only a Flow deck, which measures how it moves and not where it is. A swarm needs one "
            "frame for all its drones: Lighthouse, Loco or motion capture."
        )
    # The fleet file's own gains have been remarked on already.
    on_board = session.read(name for name in plan.stock_gains if name not in tuning)
    if remark := parameters.odd_gains(on_board, plan.stock_gains):
        drone.notify(f"it has the gains {remark}")
    needed = {**parameters.REQUIRED, parameters.INITIAL_YAW: _heading(drone)}
    refused = session.write(tuning | needed) + session.write({parameters.RESET: 1})
    if lacking := [name for name in refused if name in (*needed, parameters.RESET)]:
        raise BackendError(f"its firmware lacks {', '.join(lacking)}")
    if refused:
        drone.notify(f"its firmware does not take {', '.join(refused)}")


def _heading(drone: Drone) -> float:
    """What its filter is to start from, in radians. The take-off puts it to the test."""
    if (pose := drone.pose()) and pose.orientation:
        return euler_angles(pose.orientation)[2]
    return 0.0 if drone.has_flown else drone.member.firmware_params.get(parameters.INITIAL_YAW, 0.0)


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


def _place_problem(drone: Drone, plan: FlightPlan) -> str | None:
    (x, y, z), low, high = drone.link.state.position, plan.arena.low, plan.arena.high
    margin = plan.settings.fence_margin
    inside = low[0] + margin <= x <= high[0] - margin and low[1] + margin <= y <= high[1] - margin
    if not inside or z > high[2] - margin - 0.3:
        return (
            f"it stands at ({x:.2f}, {y:.2f}, {z:.2f}), which is not {margin:g} m inside the arena, "
            f"{list(low)} to {list(high)}, with room to climb"
        )
    return _pose_problem(drone)


def _pose_problem(drone: Drone) -> str | None:
    if (pose := drone.pose()) is None:
        return None
    if pose.age is not None and MOST_DELAY < pose.age < _OTHER_CLOCK:
        drone.notify(
            f"by their time stamps its poses are {pose.age:.2f} s late, unless the clocks differ by that"
        )
    if pose.orientation is None:
        return None
    error = tilt_error(pose.orientation, (*drone.link.health.lean, drone.link.state.lift))
    if NOTABLE_TILT < error <= MOST_TILT:
        drone.notify(tilt_problem(error))
    return tilt_problem(error) if error > MOST_TILT else None


def _crowding(drones: Sequence[Drone], least: float) -> list[str]:
    return [
        f"{a.member.label} and {b.member.label} stand {gap:.2f} m apart, and take-off needs {least:g} m"
        for a, b in itertools.combinations(drones, 2)
        if (gap := math.dist(a.link.state.position[:2], b.link.state.position[:2])) < least
    ]
