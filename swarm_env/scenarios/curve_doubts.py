"""The ways in which a scenario's curve may not be what was meant, whatever flies it."""

from swarm_env.geometry import doubts
from swarm_env.geometry.room import crossing_warning
from swarm_env.scenarios.roster import swarm_sizes
from swarm_env.scenarios.scenario import Scenario


def curve_doubts(scenario: Scenario) -> list[str]:
    """A sentence or two for each."""
    curve, floor = scenario.curve, min(scenario.arena.low[2], 0.0) if scenario.arena else 0.0
    problems = (
        doubts.too_large(curve),
        doubts.underground(curve, scenario.journey, floor),
        doubts.off_the_waypoints(curve),
        doubts.idle_travel(curve, scenario.duration),
        crossing_warning(curve, swarm_sizes(scenario.drones, scenario.changes), 2.0 * scenario.safety_radius),
    )
    return [problem for problem in problems if problem is not None]
