"""The leaderboard's tables, from the episodes that `make leaderboard` stores."""

import csv
import gzip
import itertools
from collections import defaultdict
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import numpy as np

from docs.generate.markdown import table
from docs.generate.results import RESULTS, load
from swarm_benchmarks.comparison.plan import DEFAULT_POLICIES, LAB_SUITES
from swarm_benchmarks.comparison.statistics import proportion, success_earns_more

Run: TypeAlias = list[dict[str, str]]
"""One controller's or one network's rows of `episodes.csv`, in the order of the labs."""


class Entry(NamedTuple):
    sees: str
    floor: str | None = None
    """Of a learned policy: the linear law on its view."""


_PHASES, _TABLE = "Two phases", "The radio's table"
_ENTRIES = {
    "flock": Entry(_TABLE),
    "robust": Entry(_PHASES),
    "paper": Entry(_PHASES),
    "paper-tuned": Entry(_PHASES),
    "hover": Entry("Nobody"),
    "random": Entry("Nobody"),
    "generalist-radio": Entry(f"{_TABLE}, as `radio`", "linear-radio"),
    "radio-mappo": Entry(f"{_TABLE}, as `radio`", "linear-radio"),
    "generalist": Entry(f"{_PHASES}, as `ring`", "linear-ring"),
    "ippo": Entry(f"{_PHASES}, as the learner's view", "linear-learner"),
    "mappo": Entry(f"{_PHASES}, as the learner's view", "linear-learner"),
}


def runs(*sweeps: str) -> dict[str, list[Run]]:
    """By policy, from the first sweep that flew each. Further training seeds of X are those of `X-seeds`."""
    found: dict[str, dict[str, Run]] = defaultdict(dict)
    for sweep in sweeps:
        with gzip.open(RESULTS / "leaderboard" / sweep / "episodes.csv.gz", "rt", encoding="utf-8") as file:
            for (name, run), rows in itertools.groupby(csv.DictReader(file), itemgetter("policy", "run")):
                found[name.removesuffix("-seeds")].setdefault(run, list(rows))
    return {name: list(each.values()) for name, each in found.items()}


def successes(run: Run) -> int:
    return sum(row["success"] == "1" for row in run)


def _shares(beside: Run, others: list[Run]) -> str:
    """The least and the largest share of successes, on the labs that all of them flew."""
    labs = min(map(len, others))
    shares = sorted(successes(run[:labs]) / labs for run in others)
    span = f"{shares[0]:.1%}" + f" to {shares[-1]:.1%}" * (len(others) > 1)
    return span + f" of {labs}" * (labs != len(beside))


def ranking(suite: str) -> str:
    flown, rows = runs(suite, f"{suite}-200"), []
    for name in (each for each in _ENTRIES if each in flown):
        (sees, floor), run = _ENTRIES[name], flown[name][0]
        share = proportion(successes(run), len(run))
        collided = sum("collision" in row["failures"] or "crash" in row["failures"] for row in run)
        cells = [
            f"`{name}`",
            sees,
            f"{len(run):,}",
            f"{share.value:.1%} ({share.low:.1%} to {share.high:.1%})",
            f"{collided / len(run):.1%}",
            _shares(run, flown[name]) if len(flown[name]) > 1 else "",
            _shares(run, flown[floor]) if floor else "",
        ]
        rows.append((share.low, cells))
    header = ["Policy", "Sees", "Labs", "Success", "Collided or crashed", "Training seeds", "Floor"]
    return table(header, [cells for _, cells in sorted(rows, key=lambda row: -row[0])])


def agreement() -> str:
    """Among the shipped policies, of all pairs of a success and a failure in one lab."""
    rows = []
    for suite in LAB_SUITES:
        flown = runs(f"{suite}-200")
        won, *returns = (
            np.array([[float(row[key] or 0.0) for row in flown[name][0]] for name in DEFAULT_POLICIES])
            for key in ("success", "episode_return", "own_return")
        )
        standard, strict = (success_earns_more(won > 0.0, each) for each in returns)
        title = suite.replace("-", " ").capitalize()
        rows.append([title, f"{len(strict):,}", f"{standard.mean():.1%}", f"{strict.mean():.1%}"])
    hardware = load("leaderboard/labs/sweep.json")["hardware"]
    source = f"These three tables are from the stored episodes, made by `make leaderboard` on {hardware}."
    return f"{table(['Suite', 'Pairs', 'Standard reward', '`strict`'], rows)}\n\n{source}"
