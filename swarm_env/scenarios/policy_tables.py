"""Finding a scenario's own keys in its `[policy.NAME]` tables.

In TOML, a line that is added at the end of a file belongs to the last table, which is often a policy's.
Only that policy reads the table, so with any other the line would do nothing.
"""

import inspect
import typing
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from swarm_env.support import plugins


def stray_keys(policy: str, table: Mapping[str, Any], scenario: type[BaseModel]) -> Iterator[str]:
    """A message for each key that the scenario has, unless the policy is installed and takes it too."""
    for key in table:
        home = _home_of(key, scenario)
        if home is not None and not _takes(policy, key):
            yield (
                f"{key} stands in [policy.{policy}], where it does not change the scenario. "
                f"The scenario's {key} belongs {home}."
            )


def _home_of(key: str, scenario: type[BaseModel]) -> str | None:
    if key in scenario.model_fields:
        return "at the top of the file, above the first table"
    for name, field in scenario.model_fields.items():
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if key in getattr(kind, "model_fields", ()):
                return f"in [[{name}]]" if typing.get_origin(field.annotation) is tuple else f"in [{name}]"
    return None


def _takes(policy: str, key: str) -> bool:
    if policy not in plugins.installed(plugins.POLICIES):
        return False
    parameters = inspect.signature(plugins.load(plugins.POLICIES, "policy", policy)).parameters
    return key in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())
