"""Reading scenario files, and laying overrides over them."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from swarm_env.errors import FormatError, ScenarioError
from swarm_env.files.text import read_text
from swarm_env.files.typed_toml import read_document
from swarm_env.geometry.curve import SHAPE_KEYS, WAYPOINT_KEYS
from swarm_env.geometry.fields import FILE_KEYS
from swarm_env.scenarios.hard_lab_generator import draw_hard_lab
from swarm_env.scenarios.lab_generator import draw_lab, seed_in
from swarm_env.support.names import unknown_name
from swarm_env.support.plugins import TypedName

_BUILTIN = Path(__file__).parent / "builtin"
_LABS = {"lab": draw_lab, "hard-lab": draw_hard_lab}
_EXPRESSIONS = ("omega_x", "omega_y")
_RIVALS = (("rate", "speed"), ("smoothing", "corner_radius"))


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def read(source: str | os.PathLike[str]) -> dict[str, Any]:
    """The data of a built-in scenario, of a lab or of a TOML file."""
    if not isinstance(source, str | os.PathLike):
        advice = ". Make one of a dict with Scenario.from_data." if isinstance(source, Mapping) else ""
        raise ScenarioError(
            f"a scenario is a name, a path or a Scenario, not {type(source).__name__}{advice}"
        )
    path = _BUILTIN / f"{source}.toml" if source in builtin_names() else Path(source).expanduser()
    if isinstance(source, str) and path.name == source and not path.suffix and not path.is_file():
        for kind, draw in _LABS.items():
            if (seed := seed_in(source, kind)) is not None:
                return draw(seed)
        if re.match(r"(hard.?)?lab", source.lower()):
            raise ScenarioError(
                f"unknown scenario {source!r}. A lab is named by its seed, as in lab-7 or hard-lab-7."
            )
        raise ScenarioError(unknown_name("scenario", source, builtin_names()))
    try:
        text = read_text(path)
        data = read_document(text)
    except FormatError as error:
        builtin = path.stem in builtin_names() and not path.exists()
        raise ScenarioError(
            f"{error}. The built-in scenario is named {path.stem}." if builtin else str(error)
        ) from None
    except (ValueError, RecursionError) as error:
        # Quoting the line shows what is hard to see, such as a no-break space or a curly quote.
        line = re.search(r"at line (\d+)", str(error))
        quoted = ": " + repr(text.split("\n")[int(line[1]) - 1][:100]) if line else ""
        raise ScenarioError(f"{path} is not valid TOML: {error}{quoted}") from None
    if not data:
        raise ScenarioError(f"{path} is empty")
    return {"name": path.stem, **_with_files(data, lambda name: path.parent / name)}


def find_files(overrides: Mapping[str, Any], source: object) -> dict[str, Any]:
    """A file that an override names is in the working folder or, failing that, beside the scenario's file."""
    folder = Path(source).expanduser().parent if isinstance(source, str | os.PathLike) else Path()
    return _with_files(
        overrides, lambda name: folder / name if (folder / name).exists() and not name.exists() else name
    )


def _with_files(data: Mapping[str, Any], find: Callable[[Path], Path]) -> dict[str, Any]:
    curve = data.get("curve")
    if not isinstance(curve, Mapping):
        return dict(data)
    names = {key: curve[key] for key in FILE_KEYS if isinstance(curve.get(key), str | os.PathLike)}
    return {**data, "curve": {**curve, **{key: find(Path(name).expanduser()) for key, name in names.items()}}}


def override(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge, and every other value replaces. Of two ways to say one thing, the override's wins."""
    data = dict(data)
    for table, outdated in (("curve", _outdated_in_curve), ("start", _outdated_in_start)):
        old, new = data.get(table), overrides.get(table)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            data[table] = {key: value for key, value in old.items() if key not in outdated(old, new)}
    if "policy" in overrides:
        overrides = {**overrides, "policy": _as_typed(overrides["policy"])}
    return _merge(data, overrides)


def _as_typed(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_typed(each) for key, each in value.items()}
    return TypedName(value) if isinstance(value, str) and ":" in value else value


def _outdated_in_curve(old: Mapping[str, Any], new: Mapping[str, Any]) -> tuple[str, ...]:
    given = {key for key, value in new.items() if value is not None}
    rivals = tuple(key for pair in _RIVALS if given.intersection(pair) for key in pair)
    if "waypoints" in given:
        return (*rivals, *SHAPE_KEYS)
    if new.get("shape") not in (None, old.get("shape")):
        # Each named shape brings its own distortion.
        return (*rivals, *WAYPOINT_KEYS, *_EXPRESSIONS, "distortion")
    return (*rivals, *WAYPOINT_KEYS, "shape") if given & set(_EXPRESSIONS) else rivals


def _outdated_in_start(old: Mapping[str, Any], new: Mapping[str, Any]) -> tuple[str, ...]:
    if new.keys() & {"phases", "arc", "offset"}:
        return ("region", "positions")
    return ("positions",) if "region" in new else ()


def _merge(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(data)
    for key, value in overrides.items():
        if isinstance(value, Mapping) and not isinstance(value, BaseModel):
            old = merged.get(key)
            merged[key] = _merge(old if isinstance(old, Mapping) else {}, value)
        else:
            merged[key] = value
    return merged
