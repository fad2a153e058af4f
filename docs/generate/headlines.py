"""The README's figures. Each row says what it covers, and which statistic it gives."""

import statistics
from typing import TypeAlias

from docs.generate.markdown import table
from docs.generate.results import load

Row: TypeAlias = tuple[str, str]


def headlines() -> str:
    rows = (_labs(), _flock(), _paper(), _flight(), _hard_cases(), _shield(), _replay(), _speed())
    return table(("Cases and statistic", "Result"), rows)


def _labs() -> Row:
    many, few = (load(f"leaderboard/{name}/sweep.json") for name in ("thousand", "shield"))
    leaders, others = ({row[0]: row[1] for row in sweep["tables"][0]["rows"]} for sweep in (many, few))
    return (
        f"[{many['seeds']:,} random scenarios](docs/leaderboard.md) on simulated Crazyflies, none seen in "
        "tuning: share of successes (95% interval)",
        ", ".join(f"`{policy}` {share}" for policy, share in leaders.items())
        + f". On the first {few['seeds']} only: "
        + ", ".join(f"`{policy}` {share}" for policy, share in others.items() if policy not in leaders),
    )


def _flock() -> Row:
    labs, grid = [row for row in load("radio.json")["rows"] if row["policy"] == "flock"][:2]
    return (
        "[`flock` on broadcasts alone](docs/radio.md#results), in the same scenarios: successes",
        f"{labs['episodes'] - len(labs['failed']):,} of {labs['episodes']:,}, and "
        f"{grid['episodes'] - len(grid['failed'])} of {grid['episodes']} from a grid in a corner",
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
        f"[The paper's 50 drones](docs/paper.md) under its controller: median of {data['seeds']} seeds",
        f"Spacing within {median['steady gap error']:.2f}°, but {median['path error']:.1f} m off the curve. "
        f"{median['collisions']:g} collisions from an even start, "
        f"{statistics.median(scattered['by_seed']):g} from a random one",
    )


def _flight() -> Row:
    paper, robust = (
        row
        for row in load("controllers.json")["cases"]
        if (row["scenario"], row["backend"]) == ("paper-flight", "quadrotor")
    )
    return (
        "[Five simulated Crazyflies](docs/controllers.md#side-by-side): "
        f"medians, and total collisions, of {paper['seeds']} seeds",
        "; ".join(
            f"`{row['policy']}` flies at {row['rate'][1]:.0%} of the asked speed, spaced within "
            f"{row['gap_error_deg'][1]:.1f}°, with {row['collisions']} collisions"
            for row in (robust, paper)
        ),
    )


def _hard_cases() -> Row:
    rows = load("controllers.json")["hard"]
    collided, episodes = (sum(row[key] for row in rows) for key in ("collided", "seeds"))
    return (
        f"[{len(rows)} cases chosen to defeat `robust`](docs/controllers.md#where-it-fails): all episodes",
        f"{collided} of {episodes} have a collision",
    )


def _shield() -> Row:
    data = load("shield.json")
    totals = [row for backend in ("quadrotor", "pybullet") for row in data[backend] if row["policy"] == "all"]
    labs, collided, crashed = (sum(row[key] for row in totals) for key in ("labs", "collided", "crashed"))
    return (
        f"[The shield](docs/shield.md), a central safety filter: all of {labs:,} simulated episodes, under "
        "ordinary and hostile policies",
        f"{collided} have a collision, and {crashed} a crash",
    )


def _replay() -> Row:
    data = load("flights-nanobench.json")
    errors = [each["error_m"]["quadrotor"] for each in data["flights"] if not each["fitted"]]
    fitted, left_out = len(data["flights"]) - len(errors), len(data["left_out"])
    return (
        f"[The simulator against one real Crazyflie](docs/backends.md#against-real-flights): RMS error on "
        f"{len(errors)} flights, after a fit to {fitted} others; {left_out} logs were copies or unusable",
        f"Mean {statistics.mean(errors):.3f} m, worst {max(errors):.3f} m",
    )


def _speed() -> Row:
    ratios: dict[str, list[float]] = {}
    for row in load("speed.json")["rows"]:
        if row["against"] and not row["against"].startswith("ours"):
            ratios.setdefault(row["against"].split()[0], []).append(row["ratio"])
    return (
        "[Speed](docs/benchmarks.md#speed), under like actions but on unlike tasks: the least "
        "ratio of medians against each peer. It can move by a third between runs",
        ", ".join(f"{min(each):.0f} times {peer}" for peer, each in ratios.items()),
    )
