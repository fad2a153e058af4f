"""Finding keys that no policy reads in a scenario's `[policy.NAME]` tables.

In TOML, a line that is added at the end of a file belongs to the last table, which is often a policy's.
Only that policy reads the table, so with any other the line would do nothing.
"""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from swarm_env.errors import ScenarioError, ScenarioWarning
from swarm_env.scenarios.key_places import places_of
from swarm_env.support import plugins
from swarm_env.support.names import unknown_name

# Of a policy that is not installed, the parameters are unknown. These are the least likely to be among them.
EPISODE_KEYS = ("drones", "duration", "dt", "shield")
# These are the most likely, so they pass. A scenario's other keys bring a warning from `make_policy`.
LIKELY_PARAMETERS = (
    *("name", "description", "model", "path", "policy", "reward", "shape", "time", "timeout", "low", "high"),
    *("rate", "speed", "radius", "height", "offset", "separation", "spacing", "range", "position", "mass"),
    *(
        "position_gain",
        "velocity_gain",
        "max_speed",
        "max_acceleration",
        "smoothing",
        "smoothness",
        "tolerance",
    ),
)


def check_tables(tables: Mapping[str, Any], scenario: type[BaseModel], origin: str) -> None:
    """As a scenario is loaded. Any name may be a user's own policy, which only `make_policy` gets to see."""
    for name, table in tables.items():
        installed = name in plugins.installed(plugins.POLICIES)
        for key, problem in stray_keys(name, table, scenario):
            if installed and key in unknown_keys(name, table):
                raise ScenarioError(f"scenario {origin}: {problem}")
            if not installed and key in EPISODE_KEYS:
                warnings.warn(f"scenario {origin}: {problem}", ScenarioWarning, stacklevel=3)


def stray_keys(policy: str, table: Mapping[str, Any], scenario: type[BaseModel]) -> Iterator[tuple[str, str]]:
    """Each key of a policy's table that the scenario has too, with a message in case it is astray."""
    for key in table:
        if places := places_of(key, scenario):
            yield (
                key,
                f"{key} stands in [policy.{policy}], where it does not change the scenario. "
                f"The scenario's {key} belongs {' or '.join(places)}.",
            )


def unknown_keys(policy: str, table: Mapping[str, Any]) -> dict[str, str]:
    """A message for each key that an installed policy does not take. It imports that policy."""
    try:
        known = parameters_of(plugins.load(plugins.POLICIES, "policy", policy))
    except ImportError:
        return {}  # that is for whoever flies it to hear of
    if known is None:
        return {}
    return {key: unknown_name(f"{policy} parameter", key, known) for key in table if key not in known}


def parameters_of(factory: Callable[..., Any]) -> list[str] | None:
    """The names of a policy's parameters, or None if it takes any."""
    parameters = list(inspect.signature(factory).parameters.values())[1:]
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        return None
    return [each.name for each in parameters]
