"""Whether a scenario can be flown as written: its speed, its arena, its coordinates and its vehicle."""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.backends.base import VehicleProfile
from swarm_env.geometry.curve import Curve
from swarm_env.scenarios.scenario import Scenario
from swarm_env.scenarios.vehicle import Vehicle

_AROUND = np.linspace(0.0, math.tau, 1440, endpoint=False)
# A rate that "would work" leaves this much of the vehicle's ability for spreading out.
_HEADROOM = 0.85
# Rounding positions by this share of the radius adds about 0.01° to the gap error.
_COARSEST_ROUNDING = 2e-4
_POINT_MASS_KEYS = frozenset({"position_gain", "velocity_gain", "max_acceleration", "max_speed"})


class Demand(NamedTuple):
    """The peaks of flying a curve at its rate, measured as the vehicle's limits are: per axis or not."""

    speed: float
    acceleration: float
    top_rate: float
    """The largest |rate| that stays within the vehicle's limits; infinite if it has none."""


def demand(curve: Curve, vehicle: VehicleProfile) -> Demand:
    norm = math.inf if vehicle.limits_per_axis else 2.0
    tangent = curve.tangent(_AROUND)
    bend = (np.roll(tangent, -1, axis=0) - np.roll(tangent, 1, axis=0)) / (2.0 * _AROUND[1])
    stretch = float(np.linalg.norm(tangent, ord=norm, axis=-1).max())
    turn = float(np.linalg.norm(bend, ord=norm, axis=-1).max())
    top_rate = min(
        (vehicle.max_speed or math.inf) / stretch, math.sqrt((vehicle.max_acceleration or math.inf) / turn)
    )
    return Demand(stretch * abs(curve.rate), turn * curve.rate**2, top_rate)


def too_fast(curve: Curve, vehicle: VehicleProfile) -> str | None:
    """Why the vehicle cannot keep the curve's rate, or None if it can."""
    needed = demand(curve, vehicle)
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
    per_axis = " (per axis)" if vehicle.limits_per_axis else ""
    return (
        f"at {curve.rate:g} rad/s the curve {', and '.join(shortfalls)}{per_axis}. "
        f"curve.rate = {math.copysign(_HEADROOM * needed.top_rate, curve.rate):.2g} would work."
    )


def outside_arena(scenario: Scenario, margin: float = 0.0) -> str | None:
    """Where the curve comes within `margin` of the arena's walls, or None if it stays clear."""
    points, bounds = scenario.curve.point(_AROUND), scenario.bounds
    for axis, name in enumerate("xyz"):
        low, high = points[:, axis].min(), points[:, axis].max()
        if low < bounds.low[axis] + margin or high > bounds.high[axis] - margin:
            return (
                f"the curve spans {name} = {low:.3g} to {high:.3g} m, and the arena {bounds.low[axis]:g} to "
                f"{bounds.high[axis]:g} m. Move or shrink the curve, or widen the arena."
            )
    return None


def too_far(curve: Curve) -> str | None:
    """Why float32 is too coarse where the curve lies, or None if it is fine enough."""
    rounding = float(np.spacing(np.float32(np.abs(curve.center).max() + curve.radius)))
    if rounding <= _COARSEST_ROUNDING * curve.radius:
        return None
    return (
        f"observations and actions are float32, which rounds positions near {list(curve.center)} to "
        f"{rounding:.2g} m and spoils the results. Use a local frame, with its origin near the curve."
    )


def unread_vehicle_keys(vehicle: Vehicle, kind: str) -> str | None:
    """Which `[vehicle]` keys were changed for another kind of vehicle, or None if none were."""
    changed = [key for key, value in Vehicle() if getattr(vehicle, key) != value]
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


def scenario_warnings(scenario: Scenario, vehicle: VehicleProfile) -> list[str]:
    """Every way in which the scenario will run, but not as written."""
    blind = scenario.sensing.range is not None and not scenario.sensing.nearby
    problems = (
        too_fast(scenario.curve, vehicle),
        outside_arena(scenario),
        too_far(scenario.curve),
        unread_vehicle_keys(scenario.vehicle, vehicle.kind),
        "sensing.range does nothing while sensing.nearby is 0." if blind else None,
    )
    return [problem for problem in problems if problem is not None]
