"""Keeping a policy that goes by phases alone from flying drones into each other where a loop crosses."""

import warnings

from swarm_env.errors import ScenarioError, ScenarioWarning
from swarm_env.geometry.describing import place_on
from swarm_env.geometry.room import crossings, meeting
from swarm_env.scenarios.roster import swarm_sizes
from swarm_env.scenarios.scenario import Scenario


def check_crossings(name: str, scenario: Scenario) -> None:
    """Refuse a swarm that is sure to meet with no shield to part it, and warn of one that may."""
    curve, clearance = scenario.curve, 2.0 * scenario.safety_radius
    swarms = sorted(swarm_sizes(scenario.drones, scenario.changes) - {0, 1})
    if not (swarms and clearance and (found := crossings(curve, clearance))):
        return
    blind = f"scenario {scenario.name}: {name} keeps drones apart only along the loop"
    for drones in () if scenario.safety.shield else swarms:
        if met := meeting(curve, drones, clearance):
            raise ScenarioError(
                f"{blind}, and {drones} evenly spread drones would meet where it passes itself, at "
                f"{place_on(curve, met.phase)}. Fly the policy flock, which gives way, or another number."
            )
    message = (
        f"{blind}, so they may collide at {place_on(curve, found[0].phase)}. The policy flock gives way."
    )
    warnings.warn(message, ScenarioWarning, stacklevel=3)
