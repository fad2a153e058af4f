"""The leaderboard's tables. Each suite has three sweeps: its leaders, all shipped policies, and trainings."""

from typing import Any

from docs.generate.results import load

Cells = tuple[list[str], list[list[str]]]

_SEES = {
    "flock": "The radio's table",
    "generalist-radio": "The radio's table",
    "hover": "Its position",
    "random": "Nothing",
}
_FLOORS = {
    "generalist": "linear ring",
    "generalist-radio": "linear radio",
    "ippo": "linear learner",
    "mappo": "linear learner",
}


def _rows(sweep: dict[str, Any]) -> dict[str, dict[str, str]]:
    table = sweep["tables"][0]
    cells = (dict(zip(table["header"], row, strict=True)) for row in table["rows"])
    return {row["Policy"]: {**row, "Labs": f"{sweep['seeds']:,}"} for row in cells}


def _share(cell: str) -> str:
    """Without its interval."""
    return cell.split()[0]


def ranking(leaders: dict[str, Any], suite: str) -> Cells:
    rows = _rows(load(f"leaderboard/{suite}-all/sweep.json")) | _rows(leaders)
    trained = _rows(load(f"leaderboard/{suite}-trainings/sweep.json"))
    ranked = sorted(rows.items(), key=lambda each: -float(_share(each[1]["Success"]).rstrip("%")))
    return ["Policy", "Sees", "Labs", "Success", "Linear floor", "Collided", "Crashed"], [
        [
            f"`{name}`",
            _SEES.get(name, "Seven numbers"),
            row["Labs"],
            row["Success"],
            trained[_FLOORS[name]]["Success"] if name in _FLOORS else "",
            _share(row["Collided"]),
            _share(row["Crashed"]),
        ]
        for name, row in ranked
    ]


def seeds(sweep: dict[str, Any]) -> Cells:
    rows = [row for row in _rows(sweep).values() if "training seeds" in row.get("Remarks", "")]
    return ["Training", "Labs", "Successes of its three seeds"], [
        [row["Policy"], row["Labs"], row["Remarks"].rpartition("training seeds: ")[2]] for row in rows
    ]


def agreement(sweep: dict[str, Any]) -> Cells:
    (table,) = (each for each in sweep["tables"] if each["title"].startswith("A success out-earns"))
    return table["header"][1:], [row[1:] for row in table["rows"]]
