"""From episodes to estimates."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from swarm_benchmarks.comparison.plan import Case, Plan
from swarm_benchmarks.comparison.statistics import (
    Estimate,
    interquartile_mean,
    probability_of_improvement,
    proportion,
)
from swarm_benchmarks.comparison.sweep import Entry
from swarm_env.support.arrays import Bools, Floats


class Column(NamedTuple):
    title: str
    form: str
    absent: float
    """What stands in for an episode without this metric: it never settled, lost all drones or was refused."""


COLUMNS = {
    "episode_return": Column("Return", "{:.0f}", 0.0),
    "gap_error_deg": Column("Gap error (°)", "{:.2f}", math.inf),
    "settling_time_s": Column("Settling (s)", "{:.1f}", math.inf),
    "path_error_m": Column("Path error (m)", "{:.3f}", math.inf),
    "rate": Column("Rate", "{:.2f}", 0.0),
    "least_separation_m": Column("Least separation (m)", "{:.2f}", math.inf),
}


@dataclass(frozen=True)
class Standing:
    """One contender on one case."""

    runs: int
    parameters: dict[str, Any]
    estimates: dict[str, Estimate]
    succeeded: Estimate
    collided: Estimate
    """The share of episodes with a collision."""
    crashed: Estimate
    returns: Floats
    """(runs, starts)"""
    own_returns: Floats
    """The same by the plan's own reward; 0 without one."""
    successes: Bools
    """(runs, starts)"""
    causes: Counter[str]
    """How many episodes failed for each cause. One may have several."""
    radio_switched_on: bool


@dataclass(frozen=True)
class Summary:
    plan: Plan
    standings: dict[tuple[str, str], Standing]
    """By case title and contender."""
    errors: dict[tuple[str, str], str]
    """A contender with an error in any run has no standing on that case: the runs left would flatter it."""

    def complete(self) -> list[str]:
        """The contenders that had no error."""
        failed = {name for _, name in self.errors}
        return [contender.name for contender in self.plan.contenders if contender.name not in failed]

    def by_success(self) -> list[str]:
        """All contenders, the most successful first. A case in which one failed counts as no success."""

        def shares(name: str) -> float:
            standings = (self.standings.get((case.title, name)) for case in self.plan.cases)
            return sum(each.succeeded.value for each in standings if each)

        return sorted((contender.name for contender in self.plan.contenders), key=shares, reverse=True)

    def on(self, case: Case) -> dict[str, Standing]:
        """The standings of one case, the most successful first."""
        own = {name: each for (title, name), each in self.standings.items() if title == case.title}
        return dict(sorted(own.items(), key=lambda item: -item[1].succeeded.value))

    def success(self, name: str) -> Estimate:
        """The share of successes in the episodes of all cases."""
        standings = [self.standings[case.title, name] for case in self.plan.cases]
        successes = sum(int(each.successes.sum()) for each in standings)
        return proportion(successes, sum(each.returns.size for each in standings))

    def overall(self, name: str) -> Estimate:
        """The mean reward per step, over all cases."""
        return interquartile_mean(
            [self._returns(case, name) / case.scenario.steps for case in self.plan.cases]
        )

    def improvement(self, name: str, other: str, cases: Sequence[Case]) -> Estimate:
        ours, theirs = ([self._returns(case, each) for case in cases] for each in (name, other))
        return probability_of_improvement(ours, theirs)

    def _returns(self, case: Case, name: str) -> Floats:
        return self.standings[case.title, name].returns


def summarise(plan: Plan, entries: Sequence[Entry]) -> Summary:
    groups: dict[tuple[str, str], list[Entry]] = defaultdict(list)
    for entry in entries:
        groups[entry.case.title, entry.contender].append(entry)
    standings, first_errors = {}, {}
    for key, group in groups.items():
        errors = [entry.result.error for entry in group if entry.result.error is not None]
        if errors:
            first_errors[key] = errors[0]
        else:
            standings[key] = _standing(group, len(plan.seeds))
    return Summary(plan, standings, first_errors)


def _standing(group: Sequence[Entry], starts: int) -> Standing:
    episodes = [episode for entry in group for episode in entry.result.episodes]
    scores = {
        name: np.reshape(
            [column.absent if each.get(name) is None else each[name] for each in episodes], (-1, starts)
        )
        for name, column in COLUMNS.items()
    }
    succeeded, collided, crashed = (
        proportion(sum(each.get(name, 0) > 0 for each in episodes), len(episodes))
        for name in ("success", "collisions", "crashes")
    )
    return Standing(
        runs=len(episodes) // starts,
        parameters=group[0].parameters,
        estimates={name: interquartile_mean([values]) for name, values in scores.items()},
        succeeded=succeeded,
        collided=collided,
        crashed=crashed,
        returns=scores["episode_return"],
        own_returns=np.reshape([each.get("own_return") or 0.0 for each in episodes], (-1, starts)),
        successes=np.reshape([each["success"] for each in episodes], (-1, starts)),
        causes=Counter(cause for each in episodes for cause in each["failures"]),
        radio_switched_on=any(each.get("radio_switched_on") for each in episodes),
    )
