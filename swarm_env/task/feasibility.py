"""Whether a scenario can be flown as written: its speed, its arena, its coordinates and its vehicle."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swarm_env.backends.base import VehicleProfile
from swarm_env.geometry.curve import Curve
from swarm_env.geometry.describing import bend_advice, fine_phases
from swarm_env.scenarios.curve_doubts import curve_doubts
from swarm_env.scenarios.roster import steps_in
from swarm_env.scenarios.scenario import Scenario
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Floats

_SAMPLES = 1440
# A rate that "would work" leaves this much of the vehicle's ability for spreading out.
_HEADROOM = 0.85
# Rounding positions by this share of the radius adds about 0.01° to the gap error.
_COARSEST_ROUNDING = 2e-4
_POINT_MASS_KEYS = frozenset({"position_gain", "velocity_gain", "max_acceleration", "max_speed"})
# s. Travel is differenced over about a vehicle's reaction time, so the jitter of a logged track is no demand.
_WINDOW = 0.25
_TRAVEL_SAMPLES = 2000


class Demand(NamedTuple):
    """The peaks of flying a curve at its rate, measured as the vehicle's limits are: per axis or not."""

    speed: float
    acceleration: float
    top_rate: float
    """The largest |rate| that stays within the vehicle's limits: infinite if it has none, and 0 if the
    curve's travel alone is beyond them."""


def demand(curve: Curve, vehicle: VehicleProfile, journey: Floats | None = None) -> Demand:
    """What the curve asks in its own frame or, given `Scenario.journey`, in the world.

    Some drone may be at the curve's fastest place just when it travels fastest, so the peaks add.
    """

    def peak(vectors: Floats) -> Floats:
        sizes = np.abs(vectors) if vehicle.limits_per_axis else np.linalg.norm(vectors, axis=1, keepdims=True)
        return np.asarray(sizes.max(axis=0))

    tangents = curve.tangent(fine_phases(curve, _SAMPLES))
    stretch, turn = peak(tangents), peak(bends_of(tangents))
    drift, surge = map(peak, _travel_motion(curve, journey))
    spare_speed = (vehicle.max_speed or math.inf) - drift
    spare_acceleration = (vehicle.max_acceleration or math.inf) - surge
    top_rate = 0.0
    if min(spare_speed.min(), spare_acceleration.min()) > 0.0:
        with np.errstate(divide="ignore"):
            top_rate = min((spare_speed / stretch).min(), math.sqrt((spare_acceleration / turn).min()))
    speed, acceleration = stretch * abs(curve.rate) + drift, turn * curve.rate**2 + surge
    return Demand(float(speed.max()), float(acceleration.max()), float(top_rate))


def bends_of(tangents: Floats) -> Floats:
    """The second derivatives (n, 3) of a curve, from its tangents at n even phases."""
    change = np.roll(tangents, -1, axis=0) - np.roll(tangents, 1, axis=0)
    return np.asarray(change * len(tangents) / (2.0 * math.tau))


def _travel_motion(curve: Curve, journey: Floats | None) -> tuple[Floats, Floats]:
    """Velocities and accelerations (n, 3) of the whole curve."""
    if journey is None or curve.travel is None:
        return np.zeros((1, 3)), np.zeros((1, 3))
    rows = np.arange(len(journey))
    between = np.linspace(0, rows[-1], 2 * rows[-1] * math.ceil(_TRAVEL_SAMPLES / len(rows)) + 1)
    times = np.interp(between, rows, journey[:, 0])
    before, now, after = (curve.displacement(times + shift) for shift in (-_WINDOW, 0.0, _WINDOW))
    return (after - before) / (2.0 * _WINDOW), (after - 2.0 * now + before) / _WINDOW**2


def too_fast(scenario: Scenario, vehicle: VehicleProfile) -> str | None:
    """Why the vehicle cannot keep the curve's rate, or None if it can."""
    curve = scenario.curve
    needed = demand(curve, vehicle, scenario.journey)
    if abs(curve.rate) <= needed.top_rate:
        return None
    limits = [
        (needed.speed, vehicle.max_speed, "m/s"),
        (needed.acceleration, vehicle.max_acceleration, "m/s²"),
    ]
    shortfalls = [
        f"needs {need:.3g} {unit} where the vehicle has {limit:.3g} {unit}"
        for need, limit, unit in limits
        if limit is not None and need > limit
    ]
    pace = f"{curve.rate:g} rad/s" if curve.speed is None else f"{curve.speed:g} m/s"
    subject = "the curve" if curve.travel is None else "the curve with its travel"
    per_axis = " (per axis)" if vehicle.limits_per_axis else ""
    return f"at {pace} {subject} {', and '.join(shortfalls)}{per_axis}. {remedy(curve, vehicle, needed)}"


def remedy(curve: Curve, vehicle: VehicleProfile, needed: Demand) -> str:
    """What to change in a curve that is too fast, in the terms in which it was given."""
    if needed.top_rate == 0.0:
        return "The travel alone is too fast: give it more time."
    share = _HEADROOM * needed.top_rate / abs(curve.rate)
    key, value = ("rate", curve.rate) if curve.speed is None else ("speed", curve.speed)
    advice = f"curve.{key} = {share * value:.2g} would work."
    if vehicle.max_acceleration is None or needed.acceleration <= vehicle.max_acceleration:
        return advice
    return f"{advice} {bend_advice(curve, vehicle.max_acceleration)}".rstrip()


def outside_arena(scenario: Scenario, margin: float = 0.0) -> str | None:
    """Where the curve ever comes within `margin` of the arena's walls, or None if it stays clear."""
    swept, bounds = scenario.swept(), scenario.bounds
    for axis, name in enumerate("xyz"):
        low, high = swept[:, axis]
        too_low, too_high = low < bounds.low[axis] + margin, high > bounds.high[axis] - margin
        if not (too_low or too_high):
            continue
        spans = (
            f"spans {name} = {low:.3g} to {high:.3g} m, and the arena {bounds.low[axis]:g} to "
            f"{bounds.high[axis]:g} m."
        )
        times, moves = scenario.journey[:, [0, 1 + axis]].T
        if np.ptp(moves) == 0.0:
            return f"the curve {spans} Move or shrink the curve, or widen the arena."
        worst = times[moves.argmax() if too_high else moves.argmin()]
        return (
            f"as it travels, the curve {spans} It is furthest out at t = {worst:g} s. Shorten the travel, "
            "move or shrink the curve, or widen the arena."
        )
    return None


def too_far(curve: Curve) -> str | None:
    """Why float32 is too coarse where the curve lies, or None if it is fine enough."""
    rounding = float(np.spacing(np.float32(np.abs(curve.center).max() + curve.radius)))
    if rounding <= _COARSEST_ROUNDING * curve.radius:
        return None
    return (
        f"observations and actions are float32, which rounds positions near {list(curve.center)} to "
        f"{rounding:.2g} m and spoils the results. In place of map coordinates, use a local frame, with its "
        "origin near the curve."
    )


def unread_vehicle_keys(vehicle: Vehicle, kind: str) -> str | None:
    """Which `[vehicle]` keys were changed for another kind of vehicle, or None if none were."""
    chosen = vehicle.keys_with({"model": vehicle.model})
    changed = [key for key, value in chosen.items() if value != getattr(Vehicle(), key)]
    if kind == "double-integrator":
        unread = [key for key in changed if key not in _POINT_MASS_KEYS]
        ignorer, reader = "the double integrator is a point mass", "the quadrotor backends"
    elif kind == "crazyflie":
        unread = [key for key in changed if key in _POINT_MASS_KEYS]
        ignorer, reader = "a Crazyflie has its firmware's gains and limits", "the double integrator"
    else:
        return None
    keys = ", ".join(f"vehicle.{key}" for key in unread)
    return f"{ignorer}, so it ignores {keys}. That is for {reader}." if unread else None


def scenario_warnings(scenario: Scenario, vehicle: VehicleProfile, shielded: bool = False) -> list[str]:
    """Every way in which the scenario will run, but not as written. `shielded` is the backend's."""
    unshielded = shielded and scenario.safety.shield is False
    blind = scenario.sensing.range is not None and not scenario.sensing.nearby
    problems = (
        too_fast(scenario, vehicle),
        outside_arena(scenario),
        too_far(scenario.curve),
        unread_vehicle_keys(scenario.vehicle, vehicle.kind),
        "sensing.range does nothing while sensing.nearby is 0." if blind else None,
        "safety.shield = false has no effect here: on this hardware the shield is always on"
        if unshielded
        else None,
    )
    return curve_doubts(scenario) + [
        each for each in (*problems, *_idle_radio_keys(scenario)) if each is not None
    ]


def _idle_radio_keys(scenario: Scenario) -> Iterator[str]:
    radio, faults = scenario.radio, scenario.faults
    if radio is None:
        return
    if scenario.neighbors == "fixed":
        yield 'neighbors = "fixed" does nothing with a radio, since no sorter names the neighbours.'
    if radio.burst and not faults.loss:
        yield "radio.burst does nothing while faults.loss is 0."
    if steps_in(faults.delay, scenario.dt) * scenario.dt > radio.timeout + 1e-6 * scenario.dt:
        yield "faults.delay is longer than radio.timeout, so every message is too old when it arrives."
