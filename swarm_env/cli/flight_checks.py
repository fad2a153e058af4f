"""Whether a scenario can be flown by Crazyflies, judged before anything is connected."""

import itertools
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from swarm_env.backends.crazyflie import CrazyflieBackend
from swarm_env.backends.crazyflie.fleets.fleet import Member, fleet_warnings, initial_places
from swarm_env.backends.crazyflie.fleets.locating import Location, lag, locate, plan_feeds
from swarm_env.backends.crazyflie.fleets.parameters import gain_warnings, stock_gains, unsent_warnings
from swarm_env.backends.crazyflie.fleets.radios import CAPACITY, radio_warnings, traffic
from swarm_env.backends.crazyflie.poses.mocap_settings import Mocap
from swarm_env.backends.crazyflie.poses.sources import missing_support
from swarm_env.backends.crazyflie.settings import Settings
from swarm_env.backends.shield.clearances import DOWNWASH, guarded_spacing, spacing
from swarm_env.geometry.describing import place_on, widening_advice
from swarm_env.geometry.phases import phase_grid
from swarm_env.geometry.room import crossings
from swarm_env.scenarios.curve_doubts import curve_doubts
from swarm_env.scenarios.roster import agent_name, most_flying
from swarm_env.scenarios.scenario import Scenario
from swarm_env.scenarios.vehicle import GRAVITY
from swarm_env.task.feasibility import demand, outside_arena, remedy

_AROUND = phase_grid(360)


class Finding(NamedTuple):
    check: str
    verdict: Literal["ok", "warning", "fails"]
    detail: str


def check_flight(scenario: Scenario, members: Sequence[Member] | None, settings: Settings) -> list[Finding]:
    """Without a fleet, all drones are taken to be stock ones on one radio."""
    used = (members or [])[: scenario.roster_size] or [
        Member(name=agent_name(drone), uri=f"radio://0/80/2M/{drone:010X}")
        for drone in range(scenario.roster_size)
    ]
    location = locate(used, plan_feeds(used, settings.mocap, scenario.vehicle, scenario.dt), scenario.vehicle)
    findings = [_room(scenario, settings.fence_margin), *_motion(scenario, location), _stacking(scenario)]
    findings += [Finding("curve", "warning", doubt) for doubt in curve_doubts(scenario)]
    if members is not None:
        findings += [
            _fleet(scenario, members, settings.fence_margin),
            *_fleet_file(scenario, used, settings.mocap),
        ]
    radio = _radio(scenario, used, settings, "" if members else "one radio, ")
    return [*findings, radio, _positions(scenario, settings.mocap, location)]


def _room(scenario: Scenario, margin: float) -> Finding:
    low, high = scenario.swept()
    if scenario.arena is None:
        size = " × ".join(f"{side:.1f}" for side in high - low)
        return Finding(
            "room",
            "fails",
            f"the scenario has no [arena], so no geofence fits your room. The curve takes {size} m, "
            f"from z = {low[2]:.2f} m up.",
        )
    if problem := outside_arena(scenario, margin):
        return Finding("room", "fails", f"{problem} The geofence is {margin:g} m inside the arena.")
    gap = min((low - scenario.arena.low).min(), (scenario.arena.high - high).min())
    return Finding(
        "room", "ok", f"the curve stays {gap:.2f} m inside the arena; the geofence takes {margin:g} m"
    )


def _motion(scenario: Scenario, location: Location) -> list[Finding]:
    vehicle = CrazyflieBackend.profile(location.vehicle)
    needed = demand(scenario.curve, vehicle, scenario.journey)
    advice = remedy(scenario.curve, vehicle, needed)
    subject = "the curve" if scenario.curve.travel is None else "the curve with its travel"
    speed, acceleration = vehicle.max_speed or math.inf, vehicle.max_acceleration or math.inf
    tilt, most_tilt = (
        math.degrees(math.atan2(each, GRAVITY)) for each in (needed.acceleration, acceleration)
    )
    rows = (
        ("speed", needed.speed <= speed, f"{subject} needs {needed.speed:.2f} of {speed:.2f} m/s per axis"),
        ("tilt", tilt <= most_tilt, f"{subject} needs {tilt:.0f}° of {most_tilt:.0f}°"),
    )
    return [
        Finding(name, "ok", detail) if fits else Finding(name, "fails", f"{detail}. {advice}")
        for name, fits, detail in rows
    ]


def _stacking(scenario: Scenario) -> Finding:
    """Evenly spread drones, at every phase, measured as the shield measures them."""
    curve, needed = scenario.curve, guarded_spacing(scenario.safety_radius)
    points, least, worst = curve.point(_AROUND), math.inf, (0, 0.0, 0.0, 0.0)
    for drones in {scenario.drones, most_flying(scenario.drones, scenario.changes)}:
        for apart in range(1, drones // 2 + 1):
            offset = curve.point(_AROUND + math.tau * apart / drones) - points
            beside, above = np.hypot(offset[:, 0], offset[:, 1]), np.abs(offset[:, 2])
            distance = np.hypot(beside, above / DOWNWASH)
            if distance[at := distance.argmin()] < least:
                least, worst = float(distance[at]), (drones, float(beside[at]), float(above[at]), _AROUND[at])
    if least == math.inf:
        return Finding("spacing", "ok", "a single drone")
    detail = (
        f"of {worst[0]} drones, the closest pass {worst[1]:.2f} m beside and {worst[2]:.2f} m above each "
        f"other; they need {needed:.2f} m beside, or {DOWNWASH * needed:.2f} m above for the downwash"
    )
    if least >= needed:
        return _crossing(scenario, needed) or Finding("spacing", "ok", detail)
    advice = widening_advice(curve, worst[3], needed / max(least, 1e-6))
    return Finding("spacing", "fails", f"{detail}. {advice}")


def _crossing(scenario: Scenario, needed: float) -> Finding | None:
    """An even swarm may miss itself where a loop passes over itself, but one still forming may not."""
    if not (found := crossings(scenario.curve, needed, DOWNWASH)):
        return None
    return Finding(
        "spacing",
        "warning",
        f"the loop passes itself at {place_on(scenario.curve, found[0].phase)}, with less than {needed:.2f} "
        f"m beside or {DOWNWASH * needed:.2f} m above. Evenly spread drones do not meet there, but others "
        "may, and the shield then pushes them off the curve.",
    )


def _fleet(scenario: Scenario, members: Sequence[Member], margin: float) -> Finding:
    needed, bounds = scenario.roster_size, scenario.bounds
    detail = f"the scenario needs {needed} drones, and the fleet has {len(members)}"
    if len(members) < needed:
        return Finding("fleet", "fails", detail)
    # Only warnings: take-off goes by where the drones really stand.
    places = initial_places(members)
    stands = {each.name: places[each.name] for each in members[:needed] if each.name in places}
    if not places and any(each.initial_position for each in members):
        detail += "; some share an initial_position, so a rehearsal chooses where they stand"
    notes = [
        f"the initial_position of {name} is outside the geofence"
        for name, stand in stands.items()
        if any(not bounds.low[k] + margin <= stand[k] <= bounds.high[k] - margin for k in range(2))
    ]
    least = spacing(scenario.safety_radius)
    notes += [
        f"{a} and {b} would stand {gap:.2f} m apart, and take-off needs {least:g} m"
        for a, b in itertools.combinations(stands, 2)
        if (gap := math.dist(stands[a], stands[b])) < least
    ]
    return Finding("fleet", "warning" if notes else "ok", "; ".join([detail, *notes[:5]]))


def _fleet_file(scenario: Scenario, used: Sequence[Member], mocap: Mocap | None) -> list[Finding]:
    remarks = {
        "file": fleet_warnings(used, mocap) + unsent_warnings(used),
        "gains": gain_warnings(used, stock_gains(scenario.vehicle)),
    }
    return [Finding(check, "warning", " ".join(texts)) for check, texts in remarks.items() if texts]


def _positions(scenario: Scenario, mocap: Mocap | None, location: Location) -> Finding:
    if mocap is not None and (problem := missing_support(mocap.type)):
        return Finding("positions", "fails", problem)
    detail = f"{location.words}: policies are told a lag of {lag(location.vehicle):.2f} s"
    if dict(location.vehicle) != dict(scenario.vehicle):
        detail += f"; to simulate that, set {location.keys}"
    if location.remark:
        return Finding("positions", "warning", f"{detail}; {location.remark}")
    return Finding("positions", "ok", detail)


def _radio(scenario: Scenario, members: Sequence[Member], settings: Settings, assumed: str) -> Finding:
    radios = traffic(members, settings.mocap, scenario.dt)
    if not radios:
        return Finding("radio", "ok", "no drone is on a radio")
    source = f"{assumed}positions from {'motion capture' if settings.mocap else 'on board'}: "
    if problems := radio_warnings(radios):
        overloaded = any(radio.packets > CAPACITY for radio in radios)
        return Finding("radio", "fails" if overloaded else "warning", source + " ".join(problems))
    loads = (f"radio {each.dongle} carries {each.packets:.0f} of {CAPACITY:.0f} packets/s" for each in radios)
    return Finding("radio", "ok", source + "; ".join(loads))
