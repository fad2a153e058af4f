"""Options that several commands share."""

import itertools
import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from swarm_env.errors import InputError
from swarm_env.files.typed_toml import read_value
from swarm_env.scenarios.key_places import unknown_key
from swarm_env.scenarios.scenario import Scenario
from swarm_env.task.seeds import MAX_SEED

ScenarioArgument = Annotated[
    str, typer.Argument(help="A built-in scenario, lab-SEED, hard-lab-SEED, or a TOML file.")
]
PolicyOption = Annotated[
    str,
    typer.Option(
        help="A policy's name, module:name, or the path of weights or an ONNX file, as PATH or PATH@VIEW."
    ),
]
BackendOption = Annotated[str, typer.Option(help="A backend's name, or module:name.")]
SeedOption = Annotated[
    int,
    typer.Option(min=0, max=MAX_SEED, show_default=True, metavar="N", help="Fixes the start and the faults."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key, as in curve.radius=2."),
]
BackendOptionsOption = Annotated[
    list[str] | None, typer.Option("--backend-option", metavar="KEY=VALUE", help="An option of the backend.")
]
RunFolderOption = Annotated[
    Path | None, typer.Option(help="A new folder for the run.", show_default="a new one under runs/")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def parse_assignments(assignments: Sequence[str] | None) -> dict[str, Any]:
    """`a.b=1` as {"a": {"b": 1}}. A value is read as TOML if it can be, and as text if not."""
    tables: dict[str, Any] = {}
    for assignment in assignments or ():
        key, equals, text = assignment.partition("=")
        *path, last = parts = [part.strip() for part in key.split(".")]
        if not (equals and all(parts)):
            raise InputError(f"{assignment!r} must be written KEY=VALUE, as in curve.radius=2")
        if re.fullmatch(r"[\w.+-]+[,;]\s*[A-Za-z_][\w.]*=\S+", text):
            raise InputError(f"{assignment!r} sets more than one key. Repeat the option for each.")
        table = tables
        for part in path:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(f"{assignment!r} needs {part} to be a table, but it was given a value")
        table[last] = _merged(table.get(last), read_value(text.strip()))
    return tables


def _merged(old: Any, new: Any) -> Any:
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: _merged(old.get(key), value) for key, value in new.items()}
    return new


def load_scenario(source: str, assignments: Sequence[str] | None) -> Scenario:
    overrides, known = parse_assignments(assignments), list(Scenario.model_fields)
    for key in overrides.keys() - known:
        raise InputError(f"--set: {unknown_key(key, known, Scenario)}")
    return Scenario.load(source, **overrides)


def new_folder(*names: str) -> Path:
    """A path under runs/ that does not exist yet."""
    stem = re.sub(r"[^\w.-]+", "_", "-".join([f"{datetime.now():%Y%m%d-%H%M%S}", *names]))[:120]
    candidates = (Path("runs", stem if count == 1 else f"{stem}-{count}") for count in itertools.count(1))
    return next(path for path in candidates if not path.exists())
