"""Finding policies, backends, views and rewards by entry point or as `module:name`."""

import functools
import importlib
import inspect
import re
import sys
from collections.abc import Callable, Mapping
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from swarm_env.errors import InputError
from swarm_env.support.names import unknown_name

BACKENDS = "swarm_env.backends"
POLICIES = "swarm_env.policies"
REWARDS = "swarm_env.rewards"
VIEWS = "swarm_env.views"


class TypedName(str):
    """A `module:name` from the user's own command line or program, which may be imported.

    Stored in a file and read back, it is plain text again.
    """

    __slots__ = ()


@functools.cache
def installed(group: str) -> Mapping[str, EntryPoint]:
    """The entry points of a group, by name."""
    return {point.name: point for point in sorted(entry_points(group=group), key=lambda point: point.name)}


def load(group: str, kind: str, name: str) -> Any:
    """The object that `name` stands for. `kind` is what messages call it."""
    if name in installed(group):
        return installed(group)[name].load()
    if advice := misspelt_import(name):
        raise InputError(f"cannot find the {kind} {name!r}. {advice}")
    module_name, colon, attribute = name.partition(":")
    if not (colon and attribute and all(part.isidentifier() for part in module_name.split("."))):
        unknown = (
            unknown_name(kind, name, installed(group)) if installed(group) else f"unknown {kind} {name!r}."
        )
        raise InputError(f"{unknown} Your own is named as module:name.")
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(f"cannot import the {kind} {name!r}: {type(error).__name__}: {error}") from error
    if not hasattr(module, attribute):
        public = (member for member in dir(module) if not member.startswith("_"))
        raise InputError(f"in module {module_name}: {unknown_name(kind, attribute, public)}")
    return getattr(module, attribute)


def misspelt_import(name: str) -> str | None:
    """Advice for `mine.py:Net`, `mine.py` or `mine.Net`, where `mine:Net` was meant."""
    if file := re.fullmatch(r"(?P<path>.*?(?P<module>\w+)\.py)(?::+(?P<name>\w+))?", name):
        # A package may well have a module named py.
        if not file["name"] or "/" in name or Path(file["path"]).is_file():
            meant = f"{file['module']}:{file['name'] or 'NAME'}"
            return f"Name your own code as {meant}, with its file in the current folder or on PYTHONPATH."
    elif dotted := re.fullmatch(r"([\w.]+)\.([A-Z][a-z]\w*)", name):
        return f"Name your own code with a colon, as {dotted[1]}:{dotted[2]}."
    return None


def loaded_class(name: str, base: type) -> type | None:
    """The subclass of `base` that `module:name` stands for, if it is imported already."""
    module, _, attribute = name.partition(":")
    # Not getattr, with which a lazy module would import what the file asks for.
    found = vars(sys.modules[module]).get(attribute) if sys.modules.get(module) else None
    return found if isinstance(found, type) and issubclass(found, base) else None


def installed_names(group: str, plugin: object) -> list[str]:
    """The names under which `plugin` itself is installed. It imports nothing."""
    return [
        name
        for name, point in installed(group).items()
        if getattr(sys.modules.get(point.module), point.attr or "", None) is plugin
    ]


def label(plugin: object) -> str:
    """What messages call a name, class, function or instance."""
    if isinstance(plugin, functools.partial):
        return label(plugin.func)
    return plugin if isinstance(plugin, str) else getattr(plugin, "__name__", type(plugin).__name__)


def check_keywords(factory: Callable[..., Any], keywords: Mapping[str, Any], kind: str) -> None:
    """Refuse keywords that `factory` does not take after its first argument."""
    parameters = list(inspect.signature(factory).parameters.values())[1:]
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return
    known = [parameter.name for parameter in parameters]
    for keyword in keywords:
        if keyword not in known:
            raise InputError(unknown_name(kind, keyword, known))
    for parameter in parameters:
        needed = parameter.default is parameter.empty and parameter.kind is not parameter.VAR_POSITIONAL
        if needed and parameter.name not in keywords:
            raise InputError(f"missing {kind} {parameter.name!r}")
