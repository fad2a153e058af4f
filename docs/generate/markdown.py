"""Tables and links, from text that is Markdown already."""

from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Iterable[str]) -> str:
        return "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def link(path: Path) -> str:
    """A link to a file of the repository, for a page in docs/."""
    return f"[{path.name}](../{path.relative_to(ROOT).as_posix()})"
