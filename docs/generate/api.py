"""The stable names, and tables from their docstrings. Source is read, so no optional library is needed."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe

from docs.generate.markdown import ROOT, link, table

MODULES = (
    "swarm_env",
    "swarm_env.encircle_v0",
    "swarm_env.columns",
    "swarm_env.labs",
    "swarm_env.backends",
    "swarm_env.emulator",
    "swarm_env.testing",
    "swarm_env.errors",
)
"""What these list in `__all__` is stable; without that list, all their classes are."""
FURTHER_NAMES = {
    "Adapters for trainers": (
        "swarm_env.adapters.gymnasium.EncircleVectorEnv",
        "swarm_env.adapters.sb3.DroneVecEnv",
        "swarm_env.adapters.sb3.SkipInactive",
        "swarm_env.adapters.torchrl.EncircleTorchEnv",
        "swarm_env.adapters.torchrl.GROUP",
        "swarm_env.adapters.benchmarl.EncircleTask",
    ),
    "Tracking, for policies of your own": ("swarm_controllers.tracking.Tracker",),
    "Networks in files": ("swarm_controllers.learned.checkpoint", "swarm_controllers.learned.read_weights"),
    "What the names above return": (
        "swarm_env.envs.parallel.EncircleParallelEnv",
        "swarm_env.envs.single.EncircleEnv",
        "swarm_env.emulator.history.History",
        "swarm_controllers.learned.weights.Weights",
    ),
}


@functools.cache
def _source() -> griffe.ModulesCollection:
    loader = griffe.GriffeLoader(
        search_paths=[ROOT, ROOT / "controllers"], docstring_parser="google", allow_inspection=False
    )
    for package in ("swarm_env", "swarm_controllers"):
        loader.load(package, try_relative_path=False)
    return loader.modules_collection


def find(name: str) -> Any:
    """What Griffe knows of the object with this dotted name."""
    return _source()[name]


def groups() -> dict[str, tuple[str, ...]]:
    """Every public name, under the title of its section."""

    def exported(module: str) -> Iterator[str]:
        found = find(module)
        for name in found.exports or found.classes:
            if not found[name].is_module:
                yield f"{module}.{name}"

    return {f"`{module}`": tuple(exported(module)) for module in MODULES} | FURTHER_NAMES


def text_of(found: Any) -> str:
    return str(found.docstring.value) if found.docstring else ""


def arguments_of(found: Any) -> dict[str, str]:
    """The descriptions under `Args:`, by name."""
    sections = found.docstring.parsed if found.docstring else []
    listed = (section.value for section in sections if section.kind.value == "parameters")
    return {each.name: each.description for parameters in listed for each in parameters}


def index() -> str:
    """A summary of each name. The site puts the whole docstring in its place."""
    parts = []
    for title, names in groups().items():
        parts.append(f"## {title}")
        for name in names:
            found = find(name)
            summary = " ".join(text_of(found).split("\n\n")[0].split())
            parts.append(f"### `{name}`\n\n{summary} Source: {link(Path(found.filepath))}.")
    return "\n\n".join(parts)


def attributes(name: str) -> str:
    members = find(name).attributes.values()
    return table(("Field", "Meaning"), ((f"`{each.name}`", text_of(each)) for each in members))


def parameter_rows(name: str) -> Iterator[tuple[str, str, str]]:
    found = find(name)
    for parameter, meaning in arguments_of(found).items():
        default = found.parameters[parameter].default
        if isinstance(default, griffe.ExprName):
            default = find(default.canonical_path).value
        yield f"`{parameter}`", "" if default is None else f"`{default}`".replace("'", '"'), meaning


def parameters(name: str) -> str:
    return table(("Parameter", "Default", "Meaning"), parameter_rows(name))
