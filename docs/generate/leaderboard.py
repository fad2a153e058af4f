"""The leaderboard's tables."""

from typing import Any

from docs.generate.results import load
from docs.generate.tables import Table

_SEES = {
    "flock": "The radio's table",
    "generalist-radio": "The radio's table",
    "linear-radio": "The radio's table",
}


def _rows(sweep: dict[str, Any]) -> dict[str, dict[str, str]]:
    table = sweep["tables"][0]
    cells = (dict(zip(table["header"], row, strict=True)) for row in table["rows"])
    return {row["Policy"]: {**row, "Labs": f"{sweep['seeds']:,}"} for row in cells}


def _share(cell: str) -> str:
    """Without its interval."""
    return cell.split()[0]


def _lower_bound(cell: str) -> float:
    return float(cell.partition("(")[2].partition("%")[0])


def ranking(sweep: dict[str, Any], *more: str) -> Table:
    """The policies of this sweep and of `more`."""
    rows = {name: row for each in (sweep, *map(load, more)) for name, row in _rows(each).items()}
    ranked = sorted(rows.items(), key=lambda each: -_lower_bound(each[1]["Success"]))
    return ["Policy", "Sees", "Labs", "Success", "Collided", "Crashed"], [
        [
            f"`{name}`",
            _SEES.get(name, "Seven numbers"),
            row["Labs"],
            row["Success"],
            _share(row["Collided"]),
            _share(row["Crashed"]),
        ]
        for name, row in ranked
    ]


def agreement(sweep: dict[str, Any]) -> Table:
    (table,) = (each for each in sweep["tables"] if each["title"].startswith("A success out-earns"))
    return ["Pairs", "Standard reward", "`strict`"], [row[1:] for row in table["rows"]]
