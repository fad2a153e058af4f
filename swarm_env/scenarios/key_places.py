"""Where in a scenario a key belongs, for messages about one that stands elsewhere."""

import difflib
import inspect
import typing
from collections.abc import Iterator, Sequence

from pydantic import BaseModel

from swarm_env.support import plugins
from swarm_env.support.names import unknown_name

_SURELY_MEANT = 0.8  # a likeness; with less, some key of some table is like almost any word


def places_of(key: str, scenario: type[BaseModel]) -> list[str]:
    """Each place that has this key, in words such as "in [curve]"."""
    return [place for name, place, _ in _keys(scenario) if name == key]


def unknown_key(key: object, here: Sequence[str], scenario: type[BaseModel]) -> str:
    """The message for a key that is not among those `here`. The same key in another table comes first."""
    advice = _misplaced(key, here, scenario)
    return f"unknown key {key!r}. {advice}" if advice else unknown_name("key", key, here)


def _misplaced(key: object, here: Sequence[str], scenario: type[BaseModel]) -> str | None:
    if key in ("seed", "backend"):
        return f"A scenario has no {key}: give that to the command, as --{key}, or to the environment."
    if "[" in str(key):
        return "A list is replaced as a whole, and not item by item."
    if "." in str(key):
        table, _, inner = str(key).partition(".")
        return f'A dot in a key makes no table here: write {table}={{"{inner}": ...}}.'
    word, keys = str(key).lower().replace("-", "_"), [*_keys(scenario), *_policy_keys()]
    meant = difflib.get_close_matches(word, [name for name, _, _ in keys], n=1, cutoff=_SURELY_MEANT)
    if not meant or meant[0] in here or word in map(str.lower, here):
        return None
    found = [(place, path) for name, place, path in keys if name == meant[0]]
    where = " or ".join(place + (f" (--set {path}=...)" if path else "") for place, path in found)
    return f"{'It' if meant[0] == key else repr(meant[0])} belongs {where}."


def _keys(scenario: type[BaseModel]) -> Iterator[tuple[str, str, str | None]]:
    """Each key with its place, and its dotted path if it has one."""
    for name, field in scenario.model_fields.items():
        yield name, "at the top of the file, above the first table", name
        repeated = typing.get_origin(field.annotation) is tuple
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            for key in getattr(kind, "model_fields", ()):
                yield (key, f"in [[{name}]]", None) if repeated else (key, f"in [{name}]", f"{name}.{key}")


def _policy_keys() -> Iterator[tuple[str, str, str | None]]:
    for name, point in plugins.installed(plugins.POLICIES).items():
        try:
            parameters = list(inspect.signature(point.load()).parameters)[1:]
        except Exception:  # someone else's broken plugin must not hide the mistake at hand
            continue
        for key in parameters:
            yield key, f"in [policy.{name}]", f"policy.{name}.{key}"
