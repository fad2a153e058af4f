"""Who flies when."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from swarm_env.scenarios.sections import Event


class Change(NamedTuple):
    """One drone joining or leaving, at the end of a step."""

    step: int
    drone: int
    joins: bool
    event: Event


def agent_name(drone: int) -> str:
    return f"drone_{drone}"


def steps_in(time: float, dt: float) -> int:
    """The steps that it takes to reach `time`. The margin keeps 0.3 / 0.1 from counting as four."""
    return math.ceil(time / dt - 1e-6)


def schedule(drones: int, events: Sequence[Event], dt: float) -> tuple[Change, ...]:
    """The events in order of time. Joining drones take the next free numbers."""
    flying = {agent_name(drone): drone for drone in range(drones)}
    roster = drones
    changes = []
    for event in sorted(events, key=lambda event: event.time):
        step = max(1, steps_in(event.time, dt))
        if event.leave is not None:
            if event.leave not in flying:
                raise ValueError(
                    f"events: {event.leave!r} cannot leave at {event.time:g} s, because it is not flying "
                    f"then. The drones so far are {agent_name(0)} to {agent_name(roster - 1)}."
                )
            changes.append(Change(step, flying.pop(event.leave), False, event))
        for _ in range(event.join or 0):
            flying[agent_name(roster)] = roster
            changes.append(Change(step, roster, True, event))
            roster += 1
    return tuple(changes)


def most_flying(drones: int, changes: Sequence[Change]) -> int:
    """The largest number of drones in the air at once."""
    return max(swarm_sizes(drones, changes))


def swarm_sizes(drones: int, changes: Sequence[Change]) -> set[int]:
    """Each number of drones that is in the air at some step."""
    counts = {0: drones}
    for change in changes:
        drones += 1 if change.joins else -1
        counts[change.step] = drones
    return set(counts.values())


def participants(drones: int, changes: Sequence[Change], steps: int) -> int:
    """The drones that get to act in an episode of `steps`: those that start, and those that join in time."""
    return drones + sum(change.joins and change.step < steps for change in changes)
