"""The base of every validated table of settings, and readable messages when one is wrong."""

import numbers
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from swarm_env.support.names import unknown_name


def _plain_number(value: Any) -> Any:
    """Let NumPy's scalars through the strict checks that keep out `true` and "1.5"."""
    return value.item() if isinstance(value, np.generic) else value


def _three_numbers(value: Any) -> Any:
    values = value.tolist() if isinstance(value, np.ndarray) else value
    if not (isinstance(values, list | tuple) and len(values) == 3):
        raise ValueError(f"must be three numbers, [x, y, z], not {value!r}")
    return values


Number = Annotated[float, Field(strict=True, allow_inf_nan=False), BeforeValidator(_plain_number)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_plain_number)]
Coordinate = Annotated[Number, Field(ge=-1e6, le=1e6)]
Point = Annotated[tuple[Coordinate, Coordinate, Coordinate], BeforeValidator(_three_numbers)]


class UnknownKeyError(ValueError):
    """A key that its table does not have."""

    def __init__(self, key: object, known: list[str]) -> None:
        super().__init__(unknown_name("key", key, known))
        self.key, self.known = key, known


class Table(BaseModel):
    """Immutable, and strict about its keys."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise UnknownKeyError(key, list(cls.model_fields))
        return data

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Trainers pickle scenarios into checkpoints. One of an earlier release lacks the later keys."""
        fields = type(self).model_fields.items()
        later = {key: field for key, field in fields if key not in state["__dict__"]}
        defaults = {key: field.get_default(call_default_factory=True) for key, field in later.items()}
        super().__setstate__({**state, "__dict__": defaults | state["__dict__"]})


def explain(error: ValidationError, unknown_key: Callable[[object, list[str]], str] | None = None) -> str:
    """The first of pydantic's complaints, as `dotted.key: what is wrong`.

    `unknown_key` words the one about a key that is not among a table's.
    """
    problem = error.errors()[0]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    if problem["type"] == "value_error":
        cause = problem["ctx"]["error"]
        text = (
            unknown_key(cause.key, cause.known)
            if unknown_key and isinstance(cause, UnknownKeyError)
            else str(cause)
        )
    elif problem["type"] == "tuple_type" and isinstance(problem["input"], Mapping):
        text = f"must be a list. In a file, head each entry with [[{place[1:]}]]; elsewhere, write [{{...}}]."
    elif problem["type"] == "model_type" and isinstance(problem["input"], list) and "[" not in place:
        text = f"must be a table, not a list. In a file, head it with [{place[1:]}], in single brackets."
    elif problem["type"] == "missing":
        text = "is missing"
    else:
        wanted = "must be a table" if problem["type"] == "model_type" else problem["msg"]
        wanted = "must be a list" if problem["type"] == "tuple_type" else wanted
        text = wanted.replace("Input should be", "must be").replace("a valid ", "a ")
        text = text.replace("a integer", "a whole number")
        if isinstance(problem["input"], str | numbers.Number):
            text += f", not {problem['input']!r}"
        if problem["type"] == "model_type" and place and isinstance(problem["input"], str):
            text += f". Set one of its keys, as in {place[1:]}.KEY=VALUE."
        if problem["type"] == "less_than_equal" and isinstance(problem["ctx"]["le"], float):
            text += ". Units are metres, seconds, kilograms and radians, and a share goes from 0 to 1."
        if isinstance(problem["input"], str) and problem["type"] in ("float_type", "int_type"):
            text += ". Write it with no quotes, unit or comma, as in 1.5 or 2000."
    return f"{place.lstrip('.')}: {text}" if place else text
