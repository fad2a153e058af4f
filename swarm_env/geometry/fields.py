"""The keys of a curve that take several forms: a deformation, waypoints and travel."""

import numbers
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from swarm_env.errors import CurveError, FormatError
from swarm_env.files.point_files import METRES, SECONDS, Column, read_points
from swarm_env.geometry.shapes import Deformation
from swarm_env.geometry.travel import FURTHEST, Travel, check_times
from swarm_env.support.arrays import Floats

MAX_ROWS = 200_000
FILE_KEYS = ("waypoints", "travel")
"""The keys whose value may be the path of a CSV file."""

_FEWEST_SAMPLES = 8
_WAYPOINT = tuple(Column((axis,), METRES) for axis in "xyz")
_TRAVEL = (Column(("t", "time"), SECONDS), *(Column((f"d{axis}", axis), METRES) for axis in "xyz"))

Rows = tuple[tuple[float, ...], ...]


def _read_deformation(value: object) -> Deformation | None:
    if value is None or isinstance(value, str) or callable(value):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return repr(float(value))
    if isinstance(value, list | tuple | np.ndarray) and len(value) >= _FEWEST_SAMPLES:
        samples = np.asarray(value)
        if samples.ndim == 1 and samples.dtype.kind in "if" and np.isfinite(samples).all():
            return tuple(samples.astype(float).tolist())
    raise ValueError(f"must be an expression in phi, a callable, or at least {_FEWEST_SAMPLES} numbers")


def _read_waypoints(value: object) -> Rows | None:
    return None if value is None else _frozen(_read_rows(value, _WAYPOINT, fewest=3))


def _read_travel(value: object) -> Travel | None:
    if value is None or callable(value):
        return value
    rows = _read_rows(value, _TRAVEL, fewest=2)
    check_times(rows[:, 0])
    return _frozen(rows)


def _read_rows(value: object, columns: Sequence[Column], fewest: int) -> Floats:
    form = f"[{', '.join(column.names[0] for column in columns)}]"
    if isinstance(value, str | os.PathLike):
        try:
            rows = read_points(Path(value).expanduser(), columns)
        except FormatError as error:
            raise CurveError(str(error)) from None
    else:
        rows = _from_list(value, len(columns), form)
    if not fewest <= len(rows) <= MAX_ROWS:
        raise CurveError(f"needs {fewest} to {MAX_ROWS:,} rows of {form}, and has {len(rows):,}")
    # A row's last three columns are metres.
    wrong = np.flatnonzero(~(np.isfinite(rows).all(axis=1) & (np.abs(rows[:, -3:]) <= FURTHEST).all(axis=1)))
    if len(wrong):
        raise CurveError(
            f"row {wrong[0] + 1} is {rows[wrong[0]].tolist()}, but its numbers must be finite, and its "
            f"lengths within {FURTHEST:,.0f} m"
        )
    return rows


def _from_list(value: Any, width: int, form: str) -> Floats:
    rows = np.asarray(value).tolist() if hasattr(value, "__array__") else value
    if not isinstance(rows, list | tuple):
        raise CurveError(f"must be a list of rows of {form}, or the path of a CSV file, not {value!r}")
    for number, row in enumerate(rows, start=1):
        cells = row.tolist() if isinstance(row, np.ndarray) else row
        if not (isinstance(cells, list | tuple) and len(cells) == width and all(map(_is_number, cells))):
            raise CurveError(f"row {number} must be {width} numbers, {form}, not {cells!r:.80}")
    try:
        return np.array(rows, dtype=np.float64).reshape(-1, width)
    except OverflowError:
        raise CurveError("holds a number that is too large") from None


def _is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Real) and not isinstance(cell, bool)


def _frozen(rows: Floats) -> Rows:
    return tuple(map(tuple, rows.tolist()))


_AS_IT_IS = PlainSerializer(lambda value: value)
DeformationField = Annotated[Deformation | None, PlainValidator(_read_deformation), _AS_IT_IS]
WaypointsField = Annotated[Rows | None, PlainValidator(_read_waypoints), _AS_IT_IS]
TravelField = Annotated[Travel | None, PlainValidator(_read_travel), _AS_IT_IS]
