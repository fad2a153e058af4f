"""Reading a table of numbers from a CSV file, as programs write it and as spreadsheets save it again."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from swarm_env.errors import FormatError
from swarm_env.files.text import read_text
from swarm_env.support.arrays import Floats

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 20
_NUMBER = re.compile(r"\s*[-+]?\d")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def read_columns(path: Path, layout: Sequence[str], *, drop_cut_row: bool = False) -> dict[str, Floats]:
    """The columns of a table that we wrote ourselves, by lower-case name. Others go through `point_files`.

    An empty cell is an error in those of `layout`, and NaN in any further column of numbers. `drop_cut_row`
    is for a file whose writer may have been killed: a last row that may have been cut is left out.
    """
    lines = read_text(path).split("\n")
    if drop_cut_row and not ends_whole(lines):
        lines.pop()
        if not lines:
            raise FormatError(f"{path} was cut off before its first row")
    start, delimiter, header = _find_header(path, lines, layout)
    wanted = {name: index for index, name in enumerate(header) if name}
    table = plain_table(lines[start + 1 :], delimiter, len(header))
    if table is not None and all(np.isfinite(table[:, wanted[name]]).all() for name in layout):
        return {name: table[:, index].copy() for name, index in wanted.items()}
    rows = [
        (line, row) for line, row in rows_of(path, lines, start + 1, delimiter) if any(map(str.strip, row))
    ]
    last_named = max(index for index, name in enumerate(header) if name)
    # A spreadsheet pads a cut row with empty cells, and ends its line.
    if drop_cut_row and rows and not "".join(rows[-1][1][last_named:]).strip():
        rows.pop()
    needed = max(map(header.index, layout)) + 1
    for line, row in rows:
        if len(row) < needed or any(map(str.strip, row[len(header) :])):
            raise FormatError(f"{path}, line {line}: {len(row)} cells, where the header has {len(header)}")
    columns = {}
    for name, index in wanted.items():
        cells = [row[index] if index < len(row) else "" for _, row in rows]
        try:
            columns[name] = numbers_in(cells, required=name in layout)
        except BadCell as bad:
            # A further column of words is somebody's notes. One of spoilt numbers must not vanish.
            if name in layout or 2 * sum(bool(_NUMBER.match(cell)) for cell in cells) > len(cells):
                place = f"{path}, line {rows[bad.row][0]}, column {name}"
                raise FormatError(f"{place}: {cells[bad.row]!r} {bad.reason}") from None
    return columns


def ends_whole(lines: list[str]) -> bool:
    """A cut number looks like any other, so a row with no line end needs the decimals of the row before."""
    if len(lines) < 2 or len(lines[-1].split()) < len(lines[-2].split()):
        return False
    if any(lines[-1].count(each) != lines[-2].count(each) for each in _DELIMITERS):
        return False
    before, last = (re.search(r"\.\d+$", line) for line in lines[-2:])
    return before is not None and last is not None and len(last[0]) >= len(before[0])


def plain_table(lines: list[str], delimiter: str, width: int) -> Floats | None:
    """The usual case, in a fraction of the time and memory: nothing but numbers, in whole rows."""
    if not any(lines):
        return None
    try:
        table = np.loadtxt(lines, delimiter=None if delimiter == " " else delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if table.shape[1] == width else None


class BadCell(Exception):
    """The place in a list of the cell that is no usable number, and why."""

    def __init__(self, row: int, reason: str) -> None:
        self.row, self.reason = row, reason


def rows_of(path: Path, lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row from `lines[start]` on."""
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield start + reader.line_num, row
    except csv.Error as error:
        raise FormatError(f"{path}, line {start + reader.line_num}: {error}") from None


def _find_header(path: Path, lines: list[str], layout: Sequence[str]) -> tuple[int, str, list[str]]:
    missing = list(layout)
    for start, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in _DELIMITERS:
            header = [
                cell.strip().strip('"').strip().lower().replace(" ", "_") for cell in line.split(delimiter)
            ]
            if absent := [name for name in layout if name not in header]:
                missing = min(missing, absent, key=len)
                continue
            for twice in (name for name in layout if header.count(name) > 1):
                raise FormatError(f"{path}, line {start + 1}: the column {twice} is there twice")
            return start, delimiter, header
    raise FormatError(f"{path} has no column named {', '.join(missing)}")


def numbers_in(cells: list[str], required: bool) -> Floats:
    """Cells as numbers. An empty one is NaN, unless a finite number is `required`."""
    try:
        values = np.array(cells, dtype=np.float64)
    except ValueError:
        values = _loose_numbers(cells)
    if required and not np.isfinite(values).all():
        raise BadCell(int(np.argmin(np.isfinite(values))), "is not a finite number")
    return values


def _loose_numbers(cells: list[str]) -> Floats:
    """Numbers with decimal commas, typographic minus signs, stray spaces or gaps."""
    tidy = [cell.strip().lstrip("'").replace("−", "-") for cell in cells]
    with_comma = [row for row, cell in enumerate(tidy) if "," in cell]
    if with_comma and (
        any("." in cell for cell in tidy) or all(_THOUSANDS.fullmatch(tidy[r]) for r in with_comma)
    ):
        raise BadCell(with_comma[0], "is ambiguous. Save numbers with a decimal point and no separators.")
    values = np.empty(len(tidy))
    for row, cell in enumerate(tidy):
        try:
            values[row] = float(cell.replace(",", ".")) if cell else math.nan
        except ValueError:
            raise BadCell(row, "is not a number") from None
    return values
