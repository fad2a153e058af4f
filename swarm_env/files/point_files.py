"""Reading a short table of coordinates, as people type it: with or without a header, and with units."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from swarm_env.errors import FormatError
from swarm_env.files.csv_tables import BadCell, numbers_in, rows_of
from swarm_env.files.text import read_text
from swarm_env.support.arrays import Floats

METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001}
SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 0.001}

# A comma may be a decimal sign and a space mere padding, so they are tried last.
_DELIMITERS = ";\t|, "
_HEADER_WITHIN = 20
_HEADING = re.compile(r"([a-z]+)(?:\s*[(\[](.*)[)\]]|[\s_/]+([a-z]+))?")


class Column(NamedTuple):
    """The names that a header may give a column, the usual one first, and the size of each of its units."""

    names: tuple[str, ...]
    units: Mapping[str, float]


class _Layout(NamedTuple):
    first_row: int
    delimiter: str
    width: int
    places: list[int]
    scales: list[float]


def read_points(path: Path, columns: Sequence[Column]) -> Floats:
    """(rows, columns) in metres and seconds. A file with no header must hold just these columns, in order."""
    lines = [line.replace("\xa0", " ").strip(" ") for line in read_text(path).split("\n")]
    layout = _by_header(path, lines, columns) or _by_position(path, lines, columns)
    # Where another column comes first, a "#" may begin a row's label.
    data = ["" if _is_remark(line) and not _is_row(line, layout) else line for line in lines]
    rows = [
        (line, row)
        for line, row in rows_of(path, data, layout.first_row, layout.delimiter)
        if any(map(str.strip, row))
    ]
    # Spaces leave no mark where a cell is missing, so the next would take its place.
    fewest = layout.width if layout.delimiter == " " else max(layout.places) + 1
    for line, row in rows:
        if len(row) < fewest or any(map(str.strip, row[layout.width :])):
            raise FormatError(f"{path}, line {line}: {len(row)} cells, where there should be {layout.width}")
    cells = [row[place] for _, row in rows for place in layout.places]
    try:
        values = numbers_in(cells, required=True)
    except BadCell as bad:
        row_number, column = divmod(bad.row, len(columns))
        where = f"{path}, line {rows[row_number][0]}, column {columns[column].names[0]}"
        raise FormatError(f"{where}: {cells[bad.row]!r} {bad.reason}") from None
    return np.asarray(values.reshape(-1, len(columns)) * layout.scales)


def _is_remark(line: str) -> bool:
    # A spreadsheet's errors, such as #N/A and #REF!, are spoilt cells and no remarks.
    return line.startswith("#") and not re.match(r"#(N/A|[A-Z/0]+[!?]|##+[,;\t|]\s*[-\d#])", line)


def _is_row(line: str, layout: _Layout) -> bool:
    return 0 not in layout.places and len(_split(line, layout.delimiter)) > max(layout.places)


def _split(line: str, delimiter: str) -> list[str]:
    cells = re.split(r"\s+(?![(\[])", line.strip()) if delimiter == " " else line.split(delimiter)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _by_header(path: Path, lines: list[str], columns: Sequence[Column]) -> _Layout | None:
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        if _is_numbers(line):
            break
        for delimiter in _DELIMITERS:
            cells = _split(line.lstrip("# ").lower(), delimiter)
            headings = [_HEADING.fullmatch(cell) for cell in cells]
            found = [_headings_of(column, headings) for column in columns]
            if not all(found):
                continue
            where = f"{path}, line {number + 1}"
            for column, matches in zip(columns, found, strict=True):
                (place, unit), *others = matches
                if others:
                    raise FormatError(f"{where}: the column {column.names[0]} is there twice")
                if unit and unit not in column.units:
                    units = ", ".join(column.units)
                    raise FormatError(f"{where}: the unit of {cells[place]!r} must be one of {units}")
            places = [matches[0][0] for matches in found]
            scales = [
                each.units.get(matches[0][1], 1.0) for each, matches in zip(columns, found, strict=True)
            ]
            if line.startswith("#"):
                # NumPy writes a header as a remark, whatever it puts between the numbers.
                delimiter = _delimiter_of(next(filter(_is_numbers, lines), line))
            return _Layout(number + 1, delimiter, len(cells), places, scales)
    return None


def _headings_of(column: Column, headings: list[re.Match[str] | None]) -> list[tuple[int, str]]:
    """The place and unit of each heading with the column's best name. `x_error` is not x in some unit."""
    for name in column.names:
        matches = [
            (place, (heading[2] or heading[3] or "").strip())
            for place, heading in enumerate(headings)
            if heading and heading[1] == name and (heading[3] is None or heading[3] in column.units)
        ]
        if matches:
            return matches
    return []


def _delimiter_of(line: str) -> str:
    return next((each for each in _DELIMITERS if each in line), ",")


def _is_numbers(line: str) -> bool:
    cells = [cell for cell in _split(line, _delimiter_of(line)) if cell]
    return len(cells) > 1 and all(re.fullmatch(r"[-+−]?[\d.,]+([eE][-+]?\d+)?", cell) for cell in cells)


def _by_position(path: Path, lines: list[str], columns: Sequence[Column]) -> _Layout:
    names = ", ".join(column.names[0] for column in columns)
    for number, line in enumerate(lines):
        # A remark with a word for each column is a header, and these are not the names that were looked for.
        words = re.split(r"\s*[,;\t|]\s*", line.lstrip("# "))
        names_columns = len(words) == len(columns) and all(map(_HEADING.fullmatch, map(str.lower, words)))
        if (_is_remark(line) and not names_columns) or not line.strip(_DELIMITERS):
            continue
        if not _is_numbers(line):
            raise FormatError(
                f"{path}, line {number + 1}: {line[:60]!r} is neither a header that names the columns "
                f"{names}, nor a row of numbers"
            )
        count = len(columns)
        cells = _split(line.rstrip(_DELIMITERS), _delimiter_of(line))
        if len(cells) != count:
            raise FormatError(
                f"{path}, line {number + 1}: {len(cells)} cells, where {names} are {count}. "
                "A file with other columns needs a header that names these."
            )
        return _Layout(number, _delimiter_of(line), count, list(range(count)), [1.0] * count)
    raise FormatError(f"{path} holds no rows of {names}")
