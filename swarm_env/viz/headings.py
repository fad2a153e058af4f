"""The head of a sheet: a name, a caption, a row of facts and notes."""

import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure, SubFigure

from swarm_env.viz import style

_MARGIN = 0.15
_KEY_WIDTH = 3.3
"""Inches that the name leaves free for a key to the colours."""
_LINE = 0.19


class Note(NamedTuple):
    text: str
    color: str


def add_heading(
    figure: Figure,
    name: str,
    caption: str,
    facts: Mapping[str, str],
    missed: Collection[str] = (),
    notes: Sequence[Note] = (),
) -> SubFigure:
    """Fill the top of a figure, and return the rest of it. The facts named in `missed` stand out."""
    width, height = figure.get_size_inches()
    lines = [(line, color) for text, color in notes for line in textwrap.wrap(text, int(14.0 * width))]
    top = 1.3 if facts else 0.68
    depth = top + _LINE * len(lines)
    body: SubFigure = figure.subfigures(2, 1, squeeze=False, height_ratios=(depth, height - depth))[1, 0]
    for part in figure.subfigs:
        part.set_facecolor("none")

    def write(text: str, x: float, down: float, size: float, color: str, weight: str = "normal") -> None:
        figure.text(x / width, 1.0 - down / height, text, size=size, color=color, weight=weight)

    write(style.one_line(name, int(7.5 * (width - _KEY_WIDTH))), _MARGIN, 0.33, 14.0, style.INK, "bold")
    write(style.one_line(caption, int(14.0 * width)), _MARGIN, 0.55, 9.0, style.MUTED)
    for index, (label, value) in enumerate(facts.items()):
        x = _MARGIN + index * (width - _MARGIN) / len(facts)
        write(value, x, 0.95, 13.0, *((style.ALARM, "bold") if label in missed else (style.INK,)))
        write(label, x, 1.13, 8.5, style.MUTED)
    for row, (line, color) in enumerate(lines):
        write(line, _MARGIN, top + _LINE * (row + 0.5), 9.0, color)
    return body
