"""How the docs lay out results files. Each function takes a file's data, and gives a header and rows."""

import statistics
from typing import Any, TypeAlias

Table: TypeAlias = tuple[list[str], list[list[str]]]


def paper_experiment(data: Any, scenario: str) -> Table:
    (figures,) = (each for name, each in data["experiments"].items() if name.split()[0] == scenario)
    rows = [[_capital(each["figure"]), each["paper"], each["ours"]] for each in figures]
    return ["Figure", "The paper", f"Ours: median (range) of {data['seeds']} seeds"], rows


def paper_readings(data: Any) -> Table:
    readings = data["readings"]
    header = ["`paper-50`", *(each["figure"] for each in next(iter(readings.values())))]
    return header, [[_capital(name), *(each["ours"] for each in row)] for name, row in readings.items()]


def replay_errors(data: Any) -> Table:
    rows = []
    for fitted in (False, True):
        flights = [each for each in data["flights"] if each["fitted"] == fitted]
        for replay in flights[0]["error_m"] if flights else ():
            errors = [each["error_m"][replay] for each in flights]
            figures = (statistics.mean(errors), statistics.median(errors), min(errors), max(errors))
            name = "A drone that is always at its setpoint" if replay == "at its setpoint" else f"`{replay}`"
            rows.append(
                [
                    f"{len(flights)} {'fitted' if fitted else 'not fitted'}",
                    name,
                    *map("{:.3f}".format, figures),
                ]
            )
    return ["Flights", "Replayed on", "Mean error (m)", "Median", "Least", "Largest"], rows


def lateness(data: Any) -> Table:
    names = {"lateness": "`step` has the new state", "setpoint_delay": "cflib has taken the next setpoint"}
    rows = [
        [names[name], *(f"{value:.1f} ms" for value in figures.values())]
        for name, figures in data["milliseconds"].items()
    ]
    return [f"With {data['drones']} drones, from a tick until", "Median", "99th percentile", "Largest"], rows


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def speed(data: Any) -> Table:
    def show(value: float | None) -> str:
        return "" if value is None else f"{float(f'{value:.3g}'):,.10g}"

    rows = [
        [row["case"], row["unit"], show(row["ours"]), row["against"], show(row["theirs"]), show(row["ratio"])]
        for row in data["rows"]
    ]
    return ["Case", "Unit", "Ours", "Against", "Theirs", "Ratio"], rows
