"""The paper's three experiments: each figure that it reports, beside ours."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from swarm_env import Metrics, Scenario, evaluate, make_policy
from swarm_env.episodes import play
from swarm_env.support.arrays import Floats
from swarm_env.task.core import Outcome, Task
from swarm_env.task.layout import INFO_KEYS

# The paper does not say what it counts as converged, so a tighter band stands beside our metric's 20%.
TIGHT_SHARE = 0.05

READINGS: dict[str, dict[str, Any]] = {
    "as shipped: integrated anchor, even phases, up to 3 m off": {},
    "up to 10 m off": {"start": {"offset": 10.0}},
    "fixed neighbours": {"neighbors": "fixed"},
    "random phases": {"start": {"phases": "random"}},
    "measured anchor": {"policy": {"paper": {"anchor": "measured"}}},
    "as the paper and its code read: measured anchor, fixed neighbours, random phases, up to 10 m off": {
        "policy": {"paper": {"anchor": "measured"}},
        "neighbors": "fixed",
        "start": {"phases": "random", "offset": 10.0},
    },
}


@dataclass(frozen=True)
class Figure:
    name: str
    paper: str
    values: list[float | None]
    """One for each seed; None where the swarm never settled."""
    form: str

    def ours(self) -> str:
        """The median, and the range over the seeds."""
        ordered = sorted(math.inf if value is None else value for value in self.values)
        low, median, high = (
            "never" if math.isinf(value) else self.form.format(value)
            for value in (ordered[0], float(np.median(ordered)), ordered[-1])
        )
        return median if low == high else f"{median} ({low} to {high})"


class _Flights:
    """The `paper` policy over many seeds, with what the paper plots beyond our metrics."""

    def __init__(self, scenario: Scenario, backend: str, seeds: Sequence[int]) -> None:
        self._scenario = scenario
        self._samples: list[Floats] = []
        with closing(Task(scenario, backend, len(seeds))) as task:
            self.metrics = play(task, make_policy("paper", scenario, backend), seeds, [self._watch])
        self._series = np.array(self._samples)
        self._steady = self._series[math.ceil(2 * scenario.steps / 3) :]

    def _watch(self, task: Task, outcome: Outcome) -> None:
        sample = np.full((5, task.shape[0]), math.nan)
        gap_error = outcome.infos[INFO_KEYS.index("gap_error_deg")].max(axis=1)
        for world, active in enumerate(task.active):
            position = task.backend.position[world, active]
            if len(position):
                ring = position[np.argsort(self._scenario.curve.phase(position))]
                spacing = np.linalg.norm(ring - np.roll(ring, 1, axis=0), axis=1)
                share = gap_error[world] * len(ring) / 360.0
                sample[:, world] = share, spacing.min(), spacing.max(), ring[:, 2].min(), ring[:, 2].max()
        self._samples.append(sample)

    def settling(self, label: str, paper: str) -> list[Figure]:
        steps = self._scenario.steps
        since = max((change.step for change in self._scenario.changes if change.step <= steps), default=0)
        tight: list[float | None] = []
        for share in self._series[:, 0].T:
            settled = max(since, int(np.flatnonzero(~(share < TIGHT_SHARE)).max(initial=-1)) + 1)
            tight.append((settled - since) * self._scenario.dt if settled <= steps else None)
        return [
            self.metric(f"{label}, within 20%", paper, "settling_time_s", "{:.1f} s"),
            Figure(f"{label}, within {TIGHT_SHARE:.0%}", paper, tight, "{:.1f} s"),
        ]

    def metric(self, name: str, paper: str, field: str, form: str) -> Figure:
        return _metric(self.metrics, name, paper, field, form)

    def extreme(self, name: str, paper: str, row: int, pick: Callable[..., Any], steady: bool) -> Figure:
        series = self._steady if steady else self._series
        values = [None if math.isnan(value) else value for value in pick(series[:, row], axis=0).tolist()]
        return Figure(name, paper, values, "{:.2f} m")

    def common(self, ripple: str, least: str) -> list[Figure]:
        return [
            self.metric("steady gap error", ripple, "gap_error_deg", "{:.2f}°"),
            self.metric("least separation", least, "least_separation_m", "{:.2f} m"),
            self.metric("collisions", "0", "collisions", "{:g}"),
            self.metric("rate", "not reported", "rate", "{:.1%}"),
            self.metric("path error", "not reported", "path_error_m", "{:.3f} m"),
        ]


_NEAREST, _FARTHEST, _LOWEST, _HIGHEST = 1, 2, 3, 4


def _metric(metrics: list[Metrics], name: str, paper: str, field: str, form: str) -> Figure:
    return Figure(name, paper, [getattr(each, field) for each in metrics], form)


def fifty_drones(seeds: Sequence[int]) -> list[Figure]:
    flights = _Flights(Scenario.load("paper-50"), "double-integrator", seeds)
    return [
        *flights.settling("7.2° gaps", "about 5 s"),
        *flights.common("0.8°", "0.54 m"),
        flights.extreme("largest distance between neighbours", "16.5 m", _FARTHEST, np.max, steady=False),
        flights.extreme("lowest z, steady", "about 5 m", _LOWEST, np.min, steady=True),
        flights.extreme("highest z, steady", "about 11 m", _HIGHEST, np.max, steady=True),
    ]


def insertion(seeds: Sequence[int]) -> list[Figure]:
    scenario = Scenario.load("paper-join")
    before = Scenario.load(scenario, duration=scenario.events[0].time - scenario.dt)
    flights = _Flights(scenario, "double-integrator", seeds)
    return [
        *_Flights(before, "double-integrator", seeds).settling("120° gaps", "5 s"),
        *flights.settling("90° gaps after the join", "2.5 s"),
        *flights.common("not reported", "0.8 m"),
    ]


def flight(seeds: Sequence[int], backend: str) -> list[Figure]:
    flights = _Flights(Scenario.load("paper-flight"), backend, seeds)
    return [
        *flights.settling("72° gaps", "about 10 s"),
        *flights.common("not reported", "0.6 m"),
        flights.metric("crashes", "0", "crashes", "{:g}"),
        flights.extreme("largest distance between neighbours", "2.9 m", _FARTHEST, np.max, steady=False),
        flights.extreme("nearest neighbours, steady", "1.05 m", _NEAREST, np.min, steady=True),
        flights.extreme("farthest neighbours, steady", "1.35 m", _FARTHEST, np.max, steady=True),
    ]


def reading(overrides: dict[str, Any], seeds: Sequence[int]) -> list[Figure]:
    """`paper-50` under another reading of the paper, or from another start."""
    metrics = evaluate("paper", Scenario.load("paper-50", **overrides), seeds=seeds)
    return [
        _metric(metrics, "Settling", "about 5 s", "settling_time_s", "{:.1f} s"),
        _metric(metrics, "Steady gap error", "0.8°", "gap_error_deg", "{:.2f}°"),
        _metric(metrics, "Collisions", "0", "collisions", "{:g}"),
        _metric(metrics, "Rate", "not reported", "rate", "{:.0%}"),
        _metric(metrics, "Path error", "not reported", "path_error_m", "{:.2f} m"),
    ]
