"""`flock` on broadcasts beside `robust` on its central sorter, in labs that are changed and in crowds."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from swarm_benchmarks.studies.controller_suite import HARD_CASES, Cells
from swarm_env import Metrics, Scenario, evaluate, labs
from swarm_env.errors import InputError, ScenarioError
from swarm_env.policies.making import policy_for

POLICIES = ("flock", "robust")
_GRID_SPACING, _GRID_HEIGHT = 0.6, 0.5
_FIRST_CROWD_SEED = 2000
# Radians between the winds of consecutive labs, which spreads them evenly around the compass.
_GOLDEN_ANGLE = math.pi * (3.0 - math.sqrt(5.0))


def on_a_grid(lab: Scenario, centred: bool = False) -> Scenario:
    """The lab, with its drones on a square grid in a corner of the room, or in its middle."""
    assert lab.start.region is not None
    side, (low, high) = (
        math.ceil(math.sqrt(lab.drones)),
        np.array([lab.start.region.low, lab.start.region.high]),
    )
    corner = 0.5 * (low + high - _GRID_SPACING * (side - 1)) if centred else low
    cells = corner[:2] + _GRID_SPACING * np.column_stack(np.divmod(np.arange(lab.drones), side))
    return Scenario.load(lab, start={"positions": [[x, y, _GRID_HEIGHT] for x, y in cells.tolist()]})


def _packed(lab: Scenario) -> Scenario:
    """With 0.62 m of curve for each drone, or as little more as lets them fit."""
    for drones in range(int(lab.curve.length / 0.62), lab.drones, -1):
        try:
            return Scenario.load(lab, drones=drones)
        except ScenarioError:
            continue
    return lab


def _windy(lab: Scenario) -> Scenario:
    bearing = _GOLDEN_ANGLE * int(lab.name.removeprefix("lab-"))
    return Scenario.load(
        lab, faults={"wind": [1.5 * math.cos(bearing), 1.5 * math.sin(bearing), 0.0], "gust": 0.5}
    )


def _with(**overrides: Any) -> Callable[[Scenario], Scenario]:
    return lambda lab: Scenario.load(lab, **overrides)


class LabCase(NamedTuple):
    name: str
    labs: int
    change: Callable[[Scenario], Scenario]


LAB_CASES = (
    LabCase("Labs", 1000, _with()),
    LabCase("From a grid 0.6 m apart, in a corner", 300, on_a_grid),
    LabCase("The same in the middle", 100, lambda lab: on_a_grid(lab, centred=True)),
    LabCase("0.62 m of curve for each drone", 100, _packed),
    LabCase("Located by positions, untold", 100, _with(vehicle={"located_by": "positions"})),
    LabCase("The model nanobench, untold", 100, _with(vehicle={"model": "nanobench"})),
    LabCase("0.2 s of latency, untold", 100, _with(vehicle={"latency": 0.2})),
    LabCase("70% loss", 100, _with(faults={"loss": 0.7})),
    LabCase("Wind of 1.5 m/s, with gusts of 0.5", 100, _windy),
    LabCase("A range of 2 m, for both", 100, _with(radio={"range": 2.0})),
)


def rows(
    first_lab: int, most: int, policies: Sequence[str] = POLICIES, words: Sequence[str] = ()
) -> Iterator[dict[str, Any]]:
    """One for each policy and case, of at most `most` episodes. `words` keep the cases whose name has one."""
    # With every message lost there is nothing to compare.
    crowds = HARD_CASES[:-1]
    names = [each.name for cases in (LAB_CASES, crowds) for each in cases]
    for word in words:
        if not any(word in name for name in names):
            raise InputError(f"no case has {word!r} in its name. They are: {'; '.join(names)}")
    chosen = {name for name in names if not words or any(word in name for word in words)}
    for case in (each for each in LAB_CASES if each.name in chosen):
        flown: dict[str, list[Metrics]] = {name: [] for name in policies}
        for seed in range(first_lab, first_lab + min(case.labs, most)):
            lab = labs.lab(seed)
            changed = case.change(lab)
            told = changed if changed.vehicle == lab.vehicle else Scenario.load(changed, vehicle=lab.vehicle)
            for name in policies:
                flown[name] += evaluate(
                    policy_for(name, told, labs.BACKEND)[0], changed, labs.BACKEND, [seed]
                )
        yield from (_row(case.name, name, first_lab, flown[name]) for name in policies)
    for hard in (each for each in crowds if each.name in chosen):
        scenario = Scenario.load(hard.case.scenario, **hard.overrides)
        seeds = range(_FIRST_CROWD_SEED, _FIRST_CROWD_SEED + min(hard.seeds, most))
        for name in policies:
            yield _row(hard.name, name, seeds.start, evaluate(name, scenario, hard.case.backend, seeds))


def _row(case: str, policy: str, first_seed: int, metrics: list[Metrics]) -> dict[str, Any]:
    def median(field: str) -> float | None:
        values = [math.inf if (value := getattr(each, field)) is None else value for each in metrics]
        return round(middle, 5) if math.isfinite(middle := float(np.median(values))) else None

    return {
        "case": case,
        "policy": policy,
        "first_seed": first_seed,
        "episodes": len(metrics),
        "failed": [seed for seed, each in enumerate(metrics, first_seed) if not each.success],
        "collided": sum(each.collisions + each.crashes > 0 for each in metrics),
        "crashed": sum(each.crashes > 0 for each in metrics),
        "median_settling_time_s": median("settling_time_s"),
        "median_path_error_m": median("path_error_m"),
        "least_separation_m": round(min(each.least_separation_m or math.inf for each in metrics), 5),
    }


def table(results: dict[str, Any]) -> Cells:
    """Successes, with the episodes that collided or crashed in brackets."""
    cells: dict[str, list[str]] = {}
    for row in results["rows"]:
        settling, path = row["median_settling_time_s"], row["median_path_error_m"]
        cells.setdefault(row["case"], [row["case"], f"{row['episodes']:,}"]).extend(
            [
                f"{row['episodes'] - len(row['failed']):,}"
                + (f" ({row['collided']})" if row["collided"] else ""),
                ("never" if settling is None else f"{settling:.1f} s")
                + ("" if path is None else f", {path:.3f} m"),
            ]
        )
    policies = dict.fromkeys(row["policy"] for row in results["rows"])
    header = ("Case", "Episodes", *(title for name in policies for title in (name, "Settling, path error")))
    return header, list(cells.values())
