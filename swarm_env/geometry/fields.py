"""The keys of a curve that take several forms: a deformation, waypoints and travel."""

import numbers
import os
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from swarm_env.errors import CurveError, FormatError
from swarm_env.files.headings import SECONDS
from swarm_env.files.other_formats import MAP_ADVICE
from swarm_env.files.point_files import read_points
from swarm_env.files.table_layouts import Column, Form
from swarm_env.files.trajectories import TRAJECTORY, path_of
from swarm_env.geometry.shapes import Deformation
from swarm_env.geometry.travel import FURTHEST, Travel, in_episode_time
from swarm_env.support.arrays import Floats

MAX_ROWS = 200_000
FILE_KEYS = ("waypoints", "travel")
"""The keys whose value may be the path of a CSV file."""

_FEWEST_SAMPLES = 8
_WAYPOINTS = Form(tuple(Column((axis,), optional=axis == "z") for axis in "xyz"), headless=(2, 3))
_TRAVEL = Form(
    (Column(("t",), SECONDS), *(Column((f"d{axis}", axis), optional=axis == "z") for axis in "xyz")),
    headless=(4,),
)
# As degrees this is 2 km, and as metres too small to fly.
_WIDEST_IN_DEGREES = 0.02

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
    return None if value is None else _frozen(_read_rows(value, _WAYPOINTS, fewest=3))


def _read_travel(value: object) -> Travel | None:
    if value is None or callable(value):
        return value
    return _frozen(in_episode_time(_read_rows(value, _TRAVEL, fewest=2)))


def _read_rows(value: object, form: Form, fewest: int) -> Floats:
    path = Path(value).expanduser() if isinstance(value, str | os.PathLike) else None
    rows = _from_list(value, form) if path is None else _from_file(path, form)
    if not fewest <= len(rows) <= MAX_ROWS:
        raise CurveError(f"needs {fewest} to {MAX_ROWS:,} rows of [{form}], and has {len(rows):,}")
    for wrong in np.flatnonzero(~np.isfinite(rows).all(axis=1)):
        raise CurveError(f"row {wrong + 1} is {rows[wrong].tolist()}, but its numbers must be finite")
    # A row's last three columns are metres.
    for wrong in np.flatnonzero((np.abs(rows[:, -3:]) > FURTHEST).any(axis=1)):
        raise CurveError(
            f"row {wrong + 1} is {rows[wrong].tolist()}, and lengths must be within {FURTHEST:,.0f} m. If "
            "these are map coordinates, such as UTM, subtract those of a place near the flight from every "
            "row."
        )
    if path is not None or form is _WAYPOINTS:
        _refuse_degrees(rows[:, -3:-1])
    return rows


def _refuse_degrees(places: Floats) -> None:
    spans, sizes = np.ptp(places, axis=0), np.abs(places[0])
    if (
        spans.min() > 0.0
        and spans.max() < _WIDEST_IN_DEGREES
        and sizes.min() <= 90.0
        and 5.0 < sizes.max() <= 180.0
    ):
        raise CurveError(
            f"all rows lie within {spans.max():.2g} of {places[0].tolist()}, so they look like map "
            f"coordinates in degrees. {MAP_ADVICE}"
        )


def _from_file(path: Path, form: Form) -> Floats:
    try:
        found, rows = read_points(path, (TRAJECTORY, form) if form is _WAYPOINTS else (form,), MAX_ROWS)
        return path_of(path, rows) if found is TRAJECTORY else rows
    except FormatError as error:
        raise CurveError(str(error)) from None


def _from_list(value: Any, form: Form) -> Floats:
    rows = np.asarray(value).tolist() if hasattr(value, "__array__") else value
    if not isinstance(rows, list | tuple):
        raise CurveError(f"must be a list of rows of [{form}], or the path of a CSV file, not {value!r}")
    rows = [row.tolist() if isinstance(row, np.ndarray) else row for row in rows]
    width = len(form.columns)
    if all(isinstance(row, list | tuple) and len(row) == min(form.headless) for row in rows):
        rows = [[*row, 0.0][:width] for row in rows]
    for number, row in enumerate(rows, start=1):
        if not (isinstance(row, list | tuple) and len(row) == width and all(map(_is_number, row))):
            raise CurveError(f"row {number} must be {width} numbers, [{form}], not {row!r:.80}")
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
