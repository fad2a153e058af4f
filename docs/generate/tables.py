"""How the docs lay out results files. Each function takes a file's data, and gives a header and rows."""

import statistics
from typing import Any, TypeAlias

from docs.generate.results import load
from swarm_benchmarks.studies import controller_suite, radio_suite, shield_trials
from swarm_benchmarks.studies.attacks import ATTACKS

Table: TypeAlias = tuple[list[str], list[list[str]]]

# Of the measurements of speed that have no peer, those that say how large a swarm or a batch can be.
_OWN_SPEEDS = (
    "Peak memory, 10,000 drones",
    "quadrotor, 5 drones",
    "quadrotor, ring of 5,000, random setpoints",
    "quadrotor, 64 × 16 drones, radio",
    "radio of any range, ring of 5,000",
)


def side_by_side(data: Any) -> Table:
    # `pybullet` flies as `quadrotor` does, and paper-50 has a page of its own.
    cases = [row for row in data["cases"] if row["backend"] != "pybullet" and row["scenario"] != "paper-50"]
    header, rows = controller_suite.comparison_table({"cases": cases})
    return list(header), [list(row) for row in rows]


def radio(data: Any) -> Table:
    # The unchanged labs are on the leaderboard.
    header, rows = radio_suite.table({"rows": [row for row in data["rows"] if row["case"] != "Labs"]})
    kept = [index for index, title in enumerate(header) if title in ("Case", "Episodes", "flock", "robust")]
    return [header[index] for index in kept], [[row[index] for index in kept] for row in rows]


def shield_labs(data: Any) -> Table:
    hostile = ("random", *ATTACKS)
    shipped = [name for name in shield_trials.POLICIES if name not in hostile]
    late = f"`quadrotor`, with {shield_trials.LATENCY} s of latency"
    rows = []
    for part, vehicle in {"quadrotor": "`quadrotor`", "late": late, "pybullet": "`pybullet`"}.items():
        for title, names in {"Random setpoints and attacks": hostile, "Our policies": shipped}.items():
            flown = [row for row in data[part] if row["policy"] in names]
            counts = (sum(row[key] for row in flown) for key in ("labs", "collided", "crashed", "left_arena"))
            nearest = min(row["least_separation_m"] for row in flown)
            rows.append([vehicle, title, *map("{:,}".format, counts), f"{nearest:.3f}"])
    return ["Vehicle", "Flown by", "Labs", "Collided", "Crashed", "Left the arena", "Nearest drone (m)"], rows


def untold(data: Any) -> Table:
    rows = [
        [
            row["case"],
            *map(
                str, (row["episodes"], row["episodes"] - len(row["failed"]), row["collided"], row["crashed"])
            ),
        ]
        for row in data["rows"]
    ]
    return ["Test labs with one change", "Labs", "Successes", "Collided or crashed", "Crashed"], rows


def shield_cost(data: Any) -> Table:
    rows = [row for row in data["timing"] if row["policy"] == "robust" and row["drones"] == 16]
    return shield_trials.table({"timing": rows}, "timing")


def paper_experiment(data: Any, scenario: str) -> Table:
    (figures,) = (each for name, each in data["experiments"].items() if name.split()[0] == scenario)
    rows = [[_capital(each["figure"]), each["paper"], each["ours"]] for each in figures]
    return ["Figure", "The paper", f"Ours: median (range) of {data['seeds']} seeds"], rows


def paper_readings(data: Any) -> Table:
    readings = data["readings"]
    header = ["`paper-50`", *(each["figure"] for each in next(iter(readings.values())))]
    return header, [[_capital(name), *(each["ours"] for each in row)] for name, row in readings.items()]


def held_out_errors(name: str, replay: str = "quadrotor") -> list[float]:
    """Metres, on those of NanoBench's flights that the model `nanobench` was not fitted to."""
    held_out = {each["name"] for each in load("flights-nanobench.json")["flights"] if not each["fitted"]}
    return [each["error_m"][replay] for each in load(name)["flights"] if each["name"] in held_out]


def replay_errors(_: Any) -> Table:
    models = {
        "`nanobench`, fitted to this drone": held_out_errors("flights-nanobench.json"),
        "`cf2.1+` located by positions, unfitted": held_out_errors("flights-unfitted.json"),
        "`cf2.1+` located by poses, the default": held_out_errors("flights-default.json"),
        "A drone that is always at its setpoint": held_out_errors("flights-default.json", "at its setpoint"),
    }
    rows = [
        [model, *(f"{statistic(errors):.3f}" for statistic in (statistics.mean, statistics.median, max))]
        for model, errors in models.items()
    ]
    return ["Model", "Mean error (m)", "Median", "Largest"], rows


def lateness(data: Any) -> Table:
    names = {"lateness": "`step` has the new state", "setpoint_delay": "cflib has taken the next setpoint"}
    rows = [
        [names[name], *(f"{value:.1f} ms" for value in figures.values())]
        for name, figures in data["milliseconds"].items()
    ]
    return [f"With {data['drones']} drones, from a tick until", "Median", "99th percentile", "Largest"], rows


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def has_peer(row: Any) -> bool:
    return bool(row["against"]) and not row["against"].startswith("ours")


def speed(data: Any) -> Table:
    def show(value: float | None) -> str:
        return "" if value is None else f"{float(f'{value:.3g}'):,.10g}"

    rows = [
        [row["case"], row["unit"], show(row["ours"]), row["against"], show(row["theirs"]), show(row["ratio"])]
        for row in data["rows"]
        if has_peer(row) or row["case"] in _OWN_SPEEDS
    ]
    return ["Case", "Unit", "Ours", "Against", "Theirs", "Ratio"], rows
