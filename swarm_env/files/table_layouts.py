"""Finding the wanted columns in a table that a person or another program wrote."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from swarm_env.errors import FormatError
from swarm_env.files import headings
from swarm_env.files.headings import METRES, SECONDS, Heading
from swarm_env.files.other_formats import MAP_ADVICE

# A comma may be a decimal sign and a space mere padding, so they are tried last.
_DELIMITERS = ";\t|, "
_HEADER_WITHIN = 200
_MARKS = "#%/ "
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")


class Column(NamedTuple):
    """The names that a header may give a column, the usual one first, and the size of each of its units."""

    names: tuple[str, ...]
    units: Mapping[str, float] = METRES
    optional: bool = False
    """Whether a header may leave it out. It is then 0."""

    def among(self, named: Mapping[str, list[Heading]]) -> list[Heading]:
        return next(filter(None, (named.get(name.replace("_", "")) for name in self.names)), [])


class Form(NamedTuple):
    """Columns that make a usable table, and how many of the first a table with no header may hold."""

    columns: tuple[Column, ...]
    headless: tuple[int, ...] = ()

    def __str__(self) -> str:
        return ", ".join(column.names[0] for column in self.columns)


class Layout(NamedTuple):
    """Where a form's columns are in one file. `places` and `scales` go by the index of a column."""

    form: Form
    first_row: int
    delimiter: str
    width: int
    places: dict[int, int]
    scales: dict[int, float]


def find_layout(path: Path, lines: list[str], forms: Sequence[Form]) -> Layout:
    """By the first of `forms` that the header has, or else by position. Messages speak of the last form."""
    start = next((k for k, line in enumerate(lines[:_HEADER_WITHIN]) if is_numbers(line)), None)
    preamble = lines[: _HEADER_WITHIN if start is None else start]
    # A plain line counts before any remark, and of remarks the one nearest to the numbers.
    for number in sorted(range(len(preamble)), key=lambda k: (1, -k) if is_remark(lines[k]) else (0, k)):
        if layout := _by_header(path, lines, number, forms):
            return layout
    return _by_position(path, lines, forms)


def is_remark(line: str) -> bool:
    # A spreadsheet's errors, such as #N/A and #REF!, are spoilt cells and no remarks.
    spoilt = re.match(r"#(N/A|[A-Z/0]+[!?]|##+[,;\t|]\s*[-\d#])", line)
    return line.startswith(("#", "%", "//", '"# ')) and not spoilt


def is_numbers(line: str) -> bool:
    cells = [cell for cell in split(line, _delimiter_of(line)) if cell]
    return len(cells) > 1 and all(map(_NUMBER.fullmatch, cells))


def split(line: str, delimiter: str) -> list[str]:
    cells = re.split(r"\s+(?![(\[\s])", line.strip()) if delimiter == " " else line.split(delimiter)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _delimiter_of(line: str) -> str:
    return next((each for each in _DELIMITERS if each in line), ",")


def _headers(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each way to cut a line into headings."""
    if is_remark(line):
        line = re.sub(r"^[\w ]+[:=]\s*", "", line.lstrip(_MARKS + '"'))
    for delimiter in _DELIMITERS:
        if delimiter == " " and not any(each in line for each in ",;|"):
            yield delimiter, split(re.sub(r"\sin\s+(\w+)", r" (\1)", line), delimiter)
        elif delimiter != " " and delimiter in line:
            yield delimiter, split(line, delimiter)


def _by_header(path: Path, lines: list[str], number: int, forms: Sequence[Form]) -> Layout | None:
    for delimiter, cells in _headers(lines[number]):
        named = headings.name_columns(cells)
        form = next((form for form in forms if not _missing(form, named)), None)
        if form is None:
            continue
        row = next(filter(is_numbers, lines[number : number + _HEADER_WITHIN]), None)
        if is_remark(lines[number]) and row is not None:
            # NumPy writes a header as a remark, whatever it puts between the numbers.
            # A remark with more or fewer words than a row has cells is prose.
            delimiter = _delimiter_of(row)
            if sum(map(bool, cells)) != len(split(row.rstrip(_DELIMITERS), delimiter)):
                continue
        where, found = f"{path}, line {number + 1}", {}
        for index, column in enumerate(form.columns):
            matches = column.among(named)
            if len(matches) > 1:
                raise FormatError(
                    f"{where}: the column {column.names[0]} is there twice, as {matches[0].text!r} and "
                    f"{matches[1].text!r}. Name only the right one {column.names[0]}."
                )
            if matches:
                found[index] = matches[0]
        below = [
            cell.strip("()[]").lower() for cell in split([*lines[number + 1 : number + 2], ""][0], delimiter)
        ]
        has_units = all(
            each.place < len(below) and below[each.place] in form.columns[index].units
            for index, each in found.items()
        )
        if has_units:
            found = {index: each._replace(unit=below[each.place]) for index, each in found.items()}
        _check_units(where, form, found)
        first_row = number + 1 + has_units
        places = {index: each.place for index, each in found.items()}
        scales = _scales(path, lines, number, form, _units_of(where, form, found, len(cells)))
        return Layout(form, first_row, delimiter, len(cells), places, scales)
    return None


def _missing(form: Form, named: Mapping[str, list[Heading]]) -> list[str]:
    return [each.names[0] for each in form.columns if not (each.optional or each.among(named))]


def _check_units(where: str, form: Form, found: dict[int, Heading]) -> None:
    for index, heading in found.items():
        units = form.columns[index].units
        if heading.unit.startswith(("deg", "°")) and units is METRES:
            raise FormatError(f"{where}: these are map coordinates. {MAP_ADVICE}")
        if heading.unit and units and heading.unit not in units:
            usual = {size: unit for unit, size in reversed(list(units.items()))}
            choices = ", ".join(reversed(usual.values()))
            raise FormatError(f"{where}: the unit of {heading.text!r} must be one of {choices}")


def _units_of(where: str, form: Form, found: dict[int, Heading], width: int) -> dict[int, str]:
    """Each heading's own unit. That of `x, y, z (mm)` is for all three."""
    units = {index: heading.unit for index, heading in found.items()}
    lengths = [index for index in found if form.columns[index].units is METRES]
    scaled = [found[index] for index in lengths if units[index]]
    if len(scaled) != 1 or scaled[0].place != width - 1 or METRES[scaled[0].unit] == 1.0:
        return units
    if re.match(r"d?[xyz](\s|[(\[])", scaled[0].text.lower()):
        return units | dict.fromkeys(lengths, scaled[0].unit)
    raise FormatError(
        f"{where}: the unit in {scaled[0].text!r} may be meant for one column or for all. Give each its own, "
        f"as in x_{scaled[0].unit}."
    )


def _scales(
    path: Path, lines: list[str], header: int | None, form: Form, units: dict[int, str]
) -> dict[int, float]:
    """A heading's own unit counts. For the others, a title or a remark may name one."""
    remarks = [
        (number, unit, sure)
        for number, line in enumerate(lines)
        if (is_remark(line) or number < (header or 0)) and number != header
        for unit, sure in headings.units_remarked(line)
    ]
    scales = {}
    for index, unit in units.items():
        sizes = form.columns[index].units
        if unit or not sizes:
            scales[index] = sizes.get(unit, 1.0)
            continue
        own = [each for each in remarks if (each[1] in SECONDS) == (sizes is SECONDS)]
        own = [each for each in own if each[2]] or own
        scales[index] = sizes[own[0][1]] if own and own[0][2] else 1.0
        for number, other, _ in own:
            if sizes.get(other) != scales[index]:
                name, usual = form.columns[index].names[0], next(iter(sizes))
                raise FormatError(
                    f"{path}, line {number + 1}: this speaks of {other}, which may or may not be the unit of "
                    f"{name}. Say which in a header, as in {name}_{usual} or {name}_{other}."
                )
    return scales


def _by_position(path: Path, lines: list[str], forms: Sequence[Form]) -> Layout:
    usual = forms[-1]
    number = next(
        (k for k, line in enumerate(lines) if line.strip(_DELIMITERS) and not is_remark(line)), None
    )
    if number is None:
        raise FormatError(f"{path} holds no rows of {usual}")
    line, delimiter = lines[number], _delimiter_of(lines[number])
    count = len(split(line.rstrip(_DELIMITERS), delimiter))
    form = next((form for form in forms if count in form.headless), None)
    if not is_numbers(line):
        raise _no_header(path, lines, range(number, min(len(lines), number + 20)), usual)
    for remark in range(number):
        if _names_columns(lines[remark], count, form or usual):
            raise _no_header(path, lines, range(remark, remark + 1), usual)
    if form is None:
        raise FormatError(
            f"{path}, line {number + 1}: {count} cells, and no header that names the columns {usual}. "
            "Add one." + " A file with just those, in that order, needs none." * bool(usual.headless)
        )
    places = {index: index for index in range(count)}
    scales = _scales(path, lines, None, form, dict.fromkeys(places, ""))
    return Layout(form, number, delimiter, count, places, scales)


def _names_columns(remark: str, count: int, form: Form) -> bool:
    """Whether a remark that was not read as a header says that the columns are not the usual ones."""
    text = remark.lstrip(_MARKS)
    cells, words = split(text, _delimiter_of(text)), headings.words_in(text)
    axes = list(dict.fromkeys(word for word in headings.unjoined(words) if word in ("x", "y", "z")))
    known = headings.COLUMN_WORDS.intersection(words)
    if len(cells) == count and all(re.fullmatch(r"\w+", each) for each in cells):
        return _delimiter_of(text) != " " or len(known) > 1 or len(axes) > 1
    if len(axes) > 1:
        return axes != list("xyz"[: sum(column.units is METRES for column in form.columns[:count])])
    return len(known & headings.MAP_NAMES) > 1 or (len(cells) == count and len(known) > 1)


def _no_header(path: Path, lines: list[str], numbers: range, form: Form) -> FormatError:
    nearest = (_missing(form, {}), numbers[0])
    for number in numbers:
        if len(headings.MAP_NAMES.intersection(headings.words_in(lines[number]))) > 1:
            return FormatError(f"{path}, line {number + 1}: these are map coordinates. {MAP_ADVICE}")
        for _, cells in _headers(lines[number]):
            missing = _missing(form, headings.name_columns(cells))
            nearest = (missing, number) if len(missing) < len(nearest[0]) else nearest
    missing, number = nearest
    where = f"{path}, line {number + 1}: {lines[number][:60]!r}"
    if 0 < len(missing) < len(_missing(form, {})):
        return FormatError(f"{where} has no column named {', '.join(missing)}")
    return FormatError(f"{where} is neither a header that names the columns {form}, nor a row of numbers")
