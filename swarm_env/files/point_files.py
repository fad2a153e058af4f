"""Reading waypoints, travel and flight logs: tables of lengths and times that others wrote."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from swarm_env.errors import FormatError
from swarm_env.files.csv_tables import BadCell, ends_whole, numbers_in, plain_table, rows_of
from swarm_env.files.other_formats import check_table, too_many_rows
from swarm_env.files.table_layouts import Form, Layout, find_layout, is_numbers, is_remark, split
from swarm_env.files.text import read_text
from swarm_env.support.arrays import Floats

_TOTALS = re.compile(r"(grand |sub)?(totals?|sums?|summe|mean|average|avg|median|min|max|count|std)\W*")
# A spreadsheet puts its totals within this many rows of the end.
_FOOTER = 6
# Between these, a point in a number may be there to group its digits.
_BESIDE_DECIMAL_COMMAS = ";\t"


def read_points(
    path: Path, forms: Sequence[Form], most_rows: int, *, drop_cut_row: bool = False
) -> tuple[Form, Floats]:
    """The first of `forms` that the file has, and its (rows, columns) in metres and seconds.

    `drop_cut_row` is for a file whose writer may have been killed: a last row that may be cut is left out.
    """
    check_table(path, most_rows)
    lines = [_tidy(line) for line in read_text(path).split("\n")]
    layout = find_layout(path, lines, forms)
    if drop_cut_row and not ends_whole(lines):
        lines.pop()
    # Where another column comes first, a "#" may begin a row's label.
    lines = ["" if is_remark(line) and not _is_row(line, layout) else line for line in lines]
    body, doubtful = lines[layout.first_row :], layout.delimiter in _BESIDE_DECIMAL_COMMAS
    table = None if doubtful else plain_table(body, layout.delimiter, layout.width)
    values = None if table is None else table[:, list(layout.places.values())]
    if values is None or not np.isfinite(values).all():
        values = _cell_by_cell(path, lines, layout, drop_cut_row)
    if len(values) > most_rows:
        raise too_many_rows(path, most_rows)
    _check_sums(path, values)
    points = np.zeros((len(values), len(layout.form.columns)))
    points[:, list(layout.places)] = values * list(layout.scales.values())
    return layout.form, points


def _tidy(line: str) -> str:
    """Without padding, or a remark after its numbers."""
    line = line.replace("\xa0", " ").strip(" ")
    numbers, mark, _ = line.partition(" #")
    return numbers.rstrip() if mark and is_numbers(numbers) and numbers.rstrip()[-1].isdigit() else line


def _is_row(line: str, layout: Layout) -> bool:
    cells, places = split(line, layout.delimiter), layout.places.values()
    labelled = 0 not in places and max(places) < len(cells) <= layout.width
    return labelled and any(re.search(r"\d", cells[place]) for place in places)


def _cell_by_cell(path: Path, lines: list[str], layout: Layout, drop_cut_row: bool) -> Floats:
    rows = [
        (line, row)
        for line, row in rows_of(path, lines, layout.first_row, layout.delimiter)
        if any(map(str.strip, row))
    ]
    for line, row in rows[-_FOOTER:]:
        if label := next((cell for cell in row if _TOTALS.fullmatch(cell.strip().lower())), None):
            raise FormatError(
                f"{path}, line {line}: the row {label!r} holds totals, and no point. Delete it."
            )
    places = list(layout.places.values())
    # A spreadsheet pads a cut row with empty cells, and ends its line.
    if drop_cut_row and rows and not "".join(rows[-1][1][max(places) :]).strip():
        rows.pop()
    # Spaces leave no mark where a cell is missing, so the next would take its place.
    fewest = layout.width if layout.delimiter == " " else max(places) + 1
    for line, row in rows:
        if len(row) < fewest or any(map(str.strip, row[layout.width :])):
            raise FormatError(f"{path}, line {line}: {len(row)} cells, where there should be {layout.width}")
    cells = [row[place] for _, row in rows for place in places]
    try:
        if layout.delimiter in _BESIDE_DECIMAL_COMMAS:
            _check_grouping(cells)
        return numbers_in(cells, required=True).reshape(-1, len(places))
    except BadCell as bad:
        row_number, index = divmod(bad.row, len(places))
        name = layout.form.columns[list(layout.places)[index]].names[0]
        where = f"{path}, line {rows[row_number][0]}, column {name}"
        raise FormatError(f"{where}: {cells[bad.row]!r} {bad.reason}") from None


def _check_grouping(cells: list[str]) -> None:
    """Beside 750, and with no number such as 0.750 or 1.5, 1.732 is as likely to be 1732."""
    sizes = [cell.strip().lstrip("-+−") for cell in cells]
    pointed = [index for index, size in enumerate(sizes) if "." in size]
    grouped = pointed and all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", sizes[index]) for index in pointed)
    if grouped and max((len(size) for size in sizes if size.isdigit()), default=0) == 3:
        raise BadCell(pointed[0], "is ambiguous. Save numbers with no separator between thousands.")


def _check_sums(path: Path, values: Floats) -> None:
    """A last row of totals may have no label. By chance, a point does not lie so far out as well."""
    above, last = values[:-1], values[-1:]
    if len(above) < 4:
        return
    sizes = np.abs(above).max(axis=0)
    if (np.abs(above.sum(axis=0) - last) <= 0.01 * sizes).all() and (np.abs(last) > 2.5 * sizes).any():
        raise FormatError(f"{path}: the last row holds the totals of those above, and no point. Delete it.")
