"""The README's figures. Each row says what it covers, and which statistic it gives."""

import statistics
from typing import TypeAlias

from docs.generate.markdown import table
from docs.generate.results import load
from docs.generate.tables import has_peer, held_out_errors

Row: TypeAlias = tuple[str, str]


def headlines() -> str:
    return table(("Question", "Answer"), (_labs(), _paper(), _replay(), _speed()))


def _labs() -> Row:
    sweep = load("leaderboard/labs/sweep.json")
    shares = {row[0]: row[1].split()[0] for row in sweep["tables"][0]["rows"]}
    return (
        "[How often do the policies succeed?](docs/labs.md#leaderboard)",
        f"In {sweep['seeds']:,} random scenarios on simulated Crazyflies, none seen in tuning: "
        f"our controllers `flock` {shares['flock']} and `robust` {shares['robust']}, "
        f"and the learned `generalist` {shares['generalist']}",
    )


def _paper() -> Row:
    data = load("paper.json")
    median = {
        each["figure"]: statistics.median(each["by_seed"])
        for each in data["experiments"]["paper-50"]
        if None not in each["by_seed"]
    }
    scattered = next(each for each in data["readings"]["random phases"] if each["figure"] == "Collisions")
    return (
        "[Does the paper reproduce?](docs/paper.md)",
        f"In part. Its controller keeps 50 drones evenly spaced, but {median['path error']:.1f} m off the "
        f"curve. They have {median['collisions']:g} collisions from an even start, and "
        f"{statistics.median(scattered['by_seed']):g} from a random one (medians of {data['seeds']} seeds)",
    )


def _replay() -> Row:
    errors = held_out_errors(load("flights-nanobench.json"))
    return (
        "[How near is the simulator to a real Crazyflie?](docs/backends.md#against-real-flights)",
        f"A model fitted to one drone replays {len(errors)} of its other flights with a mean RMS error of "
        f"{statistics.mean(errors):.3f} m, and {max(errors):.3f} m at worst. An unfitted model, such as the "
        "default, is worse",
    )


def _speed() -> Row:
    ratios: dict[str, list[float]] = {}
    for row in filter(has_peer, load("speed.json")["rows"]):
        ratios.setdefault(row["against"].split()[0], []).append(row["ratio"])
    return (
        "[How fast is it?](docs/benchmarks.md#speed)",
        "On two CPU cores and unlike tasks, our median speed is at least "
        + ", ".join(f"{min(each):.0f} times {peer}" for peer, each in ratios.items())
        + ". VMAS and crazyflow are made for GPUs, where we have not measured them",
    )
