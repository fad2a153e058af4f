"""Tables of scenario keys, backend options, built-in scenarios and limits, from the code."""

import importlib.metadata
import json
import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from docs.generate import api
from docs.generate.markdown import table
from swarm_env import Scenario
from swarm_env.backends.crazyflie.poses.mocap_settings import Mocap
from swarm_env.backends.crazyflie.settings import Settings
from swarm_env.backends.registry import MAX_BATCH_DRONES, backend_class
from swarm_env.geometry import curve, expressions, fields
from swarm_env.scenarios import scenario
from swarm_env.scenarios.sources import builtin_names
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.scenarios.vehicle_models import DEFAULT_MODEL, MODELS
from swarm_env.task.stages.link import MAX_MESSAGES_IN_FLIGHT
from swarm_env.task.stages.radio import MAX_ENTRIES

_BACKENDS = "swarm_env.backends"
_HEADER = ("Key", "Default", "Range", "Meaning")
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def scenario_keys() -> str:
    tables = {key: model for key, field in Scenario.model_fields.items() if (model := _table_in(field))}
    top = [row for row in _rows(Scenario) if row[0].strip("`") not in tables]
    parts = ["### Top level", table(_HEADER, top)]
    for key, model in tables.items():
        title = f"[[{key}]]" if Scenario.model_fields[key].default == () else f"[{key}]"
        parts += [f"### `{title}`", _meaning(Scenario, key), table(_HEADER, _rows(model))]
    return "\n\n".join(parts)


def vehicle_models() -> str:
    """A cell is empty where a model has the default one's figure."""

    def cell(model: str, key: str) -> str:
        figure = MODELS[model][key]
        if model != DEFAULT_MODEL and figure.value == MODELS[DEFAULT_MODEL][key].value:
            return ""
        return f"{_value(figure.value)} ({figure.source})"

    keys = [key for key in Vehicle.model_fields if key in MODELS[DEFAULT_MODEL]]
    rows = ([f"`{key}`", *(cell(model, key) for model in MODELS)] for key in keys)
    return table(["Key", *(f"`{model}`" for model in MODELS)], rows)


def backend_options() -> str:
    parts = []
    for name in sorted(
        importlib.metadata.distribution("swarm-env").entry_points.select(group=_BACKENDS).names
    ):
        rows = [
            (key, default, "", text) for key, default, text in api.parameter_rows(_path(backend_class(name)))
        ]
        if name == "crazyflie":
            rows += [*_rows(Settings), *_rows(Mocap, "mocap.")]
        if rows:
            parts += [f"### `{name}`", table(("Option", *_HEADER[1:]), rows)]
    return "\n\n".join(parts)


def builtin_scenarios() -> str:
    rows = ((f"`{name}`", Scenario.load(name).description) for name in builtin_names())
    return table(("Name", "What it is"), rows)


def limits() -> str:
    most = {
        "Drones, joins included": scenario.MAX_DRONES,
        "Worlds × drones in a batch": MAX_BATCH_DRONES,
        "Steps": scenario.MAX_STEPS,
        "Steps of delay": scenario.MAX_DELAY_STEPS,
        "Worlds × drones × steps of delay": MAX_MESSAGES_IN_FLIGHT,
        "With a radio: worlds × drones × (slots + steps of delay)": MAX_ENTRIES,
        "The curve's radius, in metres": curve.MAX_RADIUS,
        "Rows of waypoints or of travel": fields.MAX_ROWS,
        "Characters of an expression": expressions.MAX_LENGTH,
    }
    return table(("What", "At most"), ((what, f"{limit:,.0f}") for what, limit in most.items()))


def _path(model: type) -> str:
    return f"{model.__module__}.{model.__name__}"


def _meaning(model: type[BaseModel], key: str) -> str:
    text = " ".join(api.text_of(api.find(_path(model))[key]).split())
    if not text:
        raise ValueError(f"{_path(model)}.{key} needs a docstring")
    return text


def _table_in(field: FieldInfo) -> type[BaseModel] | None:
    kinds = (field.annotation, *typing.get_args(field.annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)


def _rows(model: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, str, str, str]]:
    for key, field in model.model_fields.items():
        default = field.default if isinstance(field.default, str | int | float | tuple) else None
        bounds = (
            f"{sign} {getattr(rule, name):,.10g}"
            for name, sign in _BOUNDS.items()
            for rule in field.metadata
            if hasattr(rule, name)
        )
        yield f"`{prefix}{key}`", _value(default), ", ".join(bounds), _meaning(model, key)


def _value(value: Any) -> str:
    """As it is written in TOML."""
    if value is None:
        return ""
    return f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value)}`"
