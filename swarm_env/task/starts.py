"""Where drones begin. A world's starts depend on its stream alone, never on the policy or the backend."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swarm_env.errors import InputError, ScenarioError
from swarm_env.geometry.coordinates import keeps_phase, position_at
from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.streams import uniform
from swarm_env.scenarios.roster import agent_name
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Floats, Keys, Vector
from swarm_env.task.curve_table import CurveTable, tabulate

FLOOR_CLEARANCE = 0.3
_DRAWS_PER_DRONE = 300
_DRAWS_PER_SWARM = 20


class _Rule(NamedTuple):
    drones: int
    even: bool
    arc: float
    offset: float
    join_offset: float
    separation: float
    in_region: bool
    region: Floats
    """(2, 3) Low and high corners."""
    allowed: Floats
    displacements: Floats
    """(roster, 3) How far the curve has travelled when each drone appears."""


def draw_starts(scenario: Scenario, streams: Keys, given: ArrayLike | None = None) -> Floats:
    """Starts shaped (worlds, roster, 3). `given` holds those of the first drones, or of all."""
    start, bounds = scenario.start, scenario.bounds
    starts = np.full((len(streams), scenario.roster_size, 3), math.nan)
    appears = np.zeros(scenario.roster_size)
    for change in scenario.changes:
        if change.joins:
            appears[change.drone] = change.step * scenario.dt
        if change.event.position is not None:
            starts[:, change.drone] = change.event.position
    given = start.positions if given is None else given
    if given is not None:
        positions = _check_positions(scenario, len(streams), given)
        starts[:, : positions.shape[-2]] = positions
    allowed = np.array([bounds.low, bounds.high])
    allowed[0, 2] += min(FLOOR_CLEARANCE, 0.5 * (bounds.high[2] - bounds.low[2]))
    region = start.region or bounds
    rule = _Rule(
        drones=scenario.drones,
        even=start.phases == "even",
        arc=min(start.arc, math.tau),
        offset=start.offset,
        join_offset=start.join_offset,
        separation=2.0 * scenario.safety_radius if start.separation is None else start.separation,
        in_region=start.region is not None,
        region=np.array([region.low, region.high]),
        allowed=allowed,
        displacements=scenario.curve.displacement(appears),
    )
    stuck = _draw(tabulate(scenario.curve, scenario.dt), rule, streams, starts.copy(), starts)
    if stuck >= 0:
        remedy = "a larger start.region" if rule.in_region else "even start.phases, a larger start.offset"
        raise ScenarioError(
            f"scenario {scenario.name}: found no start for {agent_name(stuck)} that is inside the arena and "
            f"{rule.separation:g} m from the others. Try {remedy} or a smaller start.separation."
        )
    return starts


def _check_positions(scenario: Scenario, worlds: int, given: ArrayLike) -> Floats:
    try:
        positions = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("positions must be an array of numbers, shaped (drones, 3)") from None
    shapes = [(count, 3) for count in sorted({scenario.drones, scenario.roster_size})]
    if positions.shape not in shapes + [(worlds, *shape) for shape in shapes]:
        raise InputError(f"positions must be shaped {' or '.join(map(str, shapes))}, not {positions.shape}")
    bounds = scenario.bounds
    outside = np.argwhere(~((positions >= bounds.low) & (positions <= bounds.high)).all(axis=-1))
    if len(outside):
        place = positions[tuple(outside[0])].tolist()
        raise InputError(
            f"positions: {agent_name(outside[0][-1])} would start at {place}, "
            f"which is not inside the arena, {list(bounds.low)} to {list(bounds.high)}"
        )
    return positions


@kernel
def _candidate(
    curve_table: CurveTable, rule: _Rule, streams: Keys, world: int, drone: int, turn: float
) -> tuple[Vector, bool]:
    """A start, and whether it is beside the part of the curve that it was drawn for."""
    a, b, c = uniform(streams, world), uniform(streams, world), uniform(streams, world)
    if drone >= rule.drones:
        phase, out, up = math.tau * a, rule.join_offset, 0.0
    elif rule.in_region:
        low, high = rule.region[0], rule.region[1]
        return (
            low[0] + a * (high[0] - low[0]),
            low[1] + b * (high[1] - low[1]),
            low[2] + c * (high[2] - low[2]),
        ), True
    else:
        phase = turn + rule.arc * (drone / rule.drones if rule.even else a)
        distance = rule.offset * math.sqrt(b)
        out, up = distance * math.cos(math.tau * c), distance * math.sin(math.tau * c)
    table, guesses, center, radius = curve_table[:4]
    x, y, z = position_at(table, radius, phase, out, up)
    kept, moved = keeps_phase(table, guesses, radius, phase, (x, y, z)), rule.displacements[drone]
    return (center[0] + x + moved[0], center[1] + y + moved[1], center[2] + z + moved[2]), kept


@kernel
def _place(
    curve_table: CurveTable, rule: _Rule, streams: Keys, world: int, drone: int, turn: float, starts: Floats
) -> bool:
    """Draw a start for a drone among `starts` (roster, 3), where those not yet placed are NaN."""
    low, high = rule.allowed[0], rule.allowed[1]
    for draw in range(_DRAWS_PER_DRONE):
        (x, y, z), kept = _candidate(curve_table, rule, streams, world, drone, turn)
        inside = low[0] <= x <= high[0] and low[1] <= y <= high[1] and low[2] <= z <= high[2]
        # Where the curve itself skims the floor or a wall, the nearest allowed place has to do.
        if not (inside and kept) and draw < _DRAWS_PER_DRONE // 2:
            continue
        x, y, z = min(max(x, low[0]), high[0]), min(max(y, low[1]), high[1]), min(max(z, low[2]), high[2])
        crowded = 0
        for other in range(len(starts)):
            square = (starts[other, 0] - x) ** 2 + (starts[other, 1] - y) ** 2 + (starts[other, 2] - z) ** 2
            crowded += square < rule.separation**2
        if crowded == 0:
            starts[drone, 0], starts[drone, 1], starts[drone, 2] = x, y, z
            return True
    return False


@kernel
def _draw(curve_table: CurveTable, rule: _Rule, streams: Keys, given: Floats, starts: Floats) -> int:
    """Fill `starts` wherever `given` is NaN. Returns a drone for which there is no room, or −1."""
    roster = starts.shape[1]
    for world in range(len(streams)):
        stuck = -1
        # A small swarm can block itself by bad luck; a large one that does is too dense.
        for _ in range(_DRAWS_PER_SWARM if roster <= 500 else 1):
            for drone in range(roster):
                for axis in range(3):
                    starts[world, drone, axis] = given[world, drone, axis]
            turn, stuck = math.tau * uniform(streams, world), -1
            for drone in range(roster):
                free = math.isnan(given[world, drone, 0])
                if free and not _place(curve_table, rule, streams, world, drone, turn, starts[world]):
                    stuck = drone
                    break
            if stuck < 0:
                break
        if stuck >= 0:
            return stuck
    return -1
