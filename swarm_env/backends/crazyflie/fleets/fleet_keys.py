"""The keys of Crazyswarm2's `crazyflies.yaml`, to tell which of a file's keys nobody reads."""

from collections.abc import Iterator, Mapping
from typing import Any

from swarm_env.support.names import unknown_name

_ANY_NAME = "*"
_EVERYWHERE = dict.fromkeys(("firmware_params", "firmware_logging", "reference_frame"))
ROBOT_KEYS = {**dict.fromkeys(("enabled", "uri", "initial_position", "type")), **_EVERYWHERE}
# None stands for a value, or for a table whose keys are not judged.
_KEYS: dict[str, Any] = {
    "fileversion": None,
    "robots": {_ANY_NAME: ROBOT_KEYS},
    "robot_types": {
        _ANY_NAME: {
            "motion_capture": dict.fromkeys(("enabled", "tracking", "marker", "dynamics")),
            "battery": dict.fromkeys(("voltage_warning", "voltage_critical")),
            "big_quad": None,
            "connection": None,
            **_EVERYWHERE,
        }
    },
    "all": {"broadcasts": None, **_EVERYWHERE},
}


def unread_keys(table: object, known: Mapping[str, Any] = _KEYS, path: str = "") -> Iterator[str]:
    """A remark on each. Other tools add keys of their own, so they are no error."""
    for key, value in table.items() if isinstance(table, Mapping) else ():
        if key not in known and _ANY_NAME not in known:
            yield f"the fleet file's {path}{key} has no effect: {unknown_name('key', key, known)}"
        elif inner := known.get(key, known.get(_ANY_NAME)):
            yield from unread_keys(value, inner, f"{path}{key}.")
