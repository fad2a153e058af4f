"""The README's figures. Each row says what it covers, and which statistic it gives."""

import statistics
from typing import TypeAlias

from docs.generate.leaderboard import Run, runs, successes
from docs.generate.markdown import table
from docs.generate.results import load
from docs.generate.tables import has_peer, held_out_errors

Row: TypeAlias = tuple[str, str]


def headlines() -> str:
    return table(("Question", "Answer"), (_labs(), _paper(), _replay(), _speed()))


def _labs() -> Row:
    def shares(flown: dict[str, list[Run]], *names: str) -> str:
        return ", ".join(f"`{name}` {successes(flown[name][0]) / len(flown[name][0]):.1%}" for name in names)

    labs, hard = runs("labs"), runs("hard-labs")
    return (
        "[How often do the policies succeed?](docs/labs.md#leaderboard)",
        f"In {len(labs['flock'][0]):,} random scenarios on simulated Crazyflies, none seen in tuning: "
        f"{shares(labs, 'flock', 'robust')}, and the learned {shares(labs, 'generalist')}. "
        f"In as many hard ones, with crowds and bad radios: {shares(hard, 'flock')}, "
        f"and the learned {shares(hard, 'generalist-radio')}",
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
    fitted, unfitted, default = (
        held_out_errors(f"flights-{model}.json") for model in ("nanobench", "unfitted", "default")
    )
    return (
        "[How near is the simulator to a real Crazyflie?](docs/backends.md#against-real-flights)",
        f"Over {len(fitted)} flights of one drone, the mean RMS error is {statistics.mean(default):.3f} m by "
        f"default, {statistics.mean(unfitted):.3f} m when told how that drone was located, and "
        f"{statistics.mean(fitted):.3f} m when fitted to its other flights",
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
