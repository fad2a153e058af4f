"""Finding keys that no policy reads in a scenario's `[policy.NAME]` tables.

In TOML, a line that is added at the end of a file belongs to the last table, which is often a policy's.
Only that policy reads the table, so with any other the line would do nothing.
"""

import inspect
import typing
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from swarm_env.support import plugins
from swarm_env.support.names import unknown_name

# Of a policy that is not installed, the parameters are unknown. These are the least likely to be among them.
_EPISODE_KEYS = ("drones", "duration", "dt", "neighbors", "safety_radius")


def stray_keys(policy: str, table: Mapping[str, Any], scenario: type[BaseModel]) -> Iterator[str]:
    """A message for each key that is the scenario's and not the policy's."""
    installed = policy in plugins.installed(plugins.POLICIES)
    for key in table:
        home = _home_of(key, scenario)
        if home is not None and (key in _unknown_to(policy, table) if installed else key in _EPISODE_KEYS):
            yield (
                f"{key} stands in [policy.{policy}], where it does not change the scenario. "
                f"The scenario's {key} belongs {home}."
            )


def unknown_keys(policy: str, table: Mapping[str, Any]) -> Iterator[str]:
    """A message for each key that an installed policy does not take. It imports that policy."""
    if policy in plugins.installed(plugins.POLICIES):
        yield from _unknown_to(policy, table).values()


def _home_of(key: str, scenario: type[BaseModel]) -> str | None:
    if key in scenario.model_fields:
        return "at the top of the file, above the first table"
    for name, field in scenario.model_fields.items():
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if key in getattr(kind, "model_fields", ()):
                return f"in [[{name}]]" if typing.get_origin(field.annotation) is tuple else f"in [{name}]"
    return None


def _unknown_to(policy: str, table: Mapping[str, Any]) -> dict[str, str]:
    try:
        factory = plugins.load(plugins.POLICIES, "policy", policy)
    except ImportError:
        return {}  # that is for whoever flies it to hear of
    parameters = list(inspect.signature(factory).parameters.values())[1:]
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        return {}
    known = [each.name for each in parameters]
    return {key: unknown_name(f"{policy} parameter", key, known) for key in table if key not in known}
