"""`paper` and `robust` on every case of the benchmark suite, and what their `act` costs."""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from swarm_benchmarks.speed.timing import threads
from swarm_env import BatchEnv, Metrics, Scenario, evaluate, make_policy

POLICIES = ("paper", "robust")
HEADER: tuple[str, ...] = (
    "Case",
    "Policy",
    "Collisions",
    "Settling (s)",
    "Gap error (°)",
    "Path error (m)",
    "Rate (%)",
    "Nearest (m)",
)
COST_HEADER = ("Case", "Worlds", "Step (ns per drone)", *(f"{name}: act / step" for name in POLICIES))
_COST_DRONES = 5000

Cells: TypeAlias = tuple[Sequence[str], list[list[str]]]
"""A table's header and rows."""


class SuiteCase(NamedTuple):
    scenario: str
    backend: str

    @property
    def name(self) -> str:
        return f"{self.scenario}, {self.backend}"


CASES = (
    SuiteCase("paper-50", "double-integrator"),
    SuiteCase("scatter-50", "double-integrator"),
    SuiteCase("paper-join", "double-integrator"),
    SuiteCase("paper-flight", "quadrotor"),
    SuiteCase("paper-flight", "pybullet"),
    SuiteCase("lossy", "quadrotor"),
    SuiteCase("churn", "quadrotor"),
    SuiteCase("gusty", "quadrotor"),
)
COST_CASES = (
    SuiteCase("scatter-50", "double-integrator"),
    SuiteCase("paper-join", "double-integrator"),
    CASES[3],
)


class HardCase(NamedTuple):
    """A built-in scenario, changed so that it strains `robust`."""

    name: str
    case: SuiteCase
    seeds: int
    overrides: dict[str, Any]


_SCATTER, _FLIGHT, _LOSSY, _CHURN = CASES[1], CASES[3], CASES[5], CASES[6]
_CROSSING_PLANES = {
    "curve": {"shape": "fig1d", "distortion": 0.9, "rate": 0.4},
    "start": {"arc": 3.14, "offset": 1.5, "separation": 0.6},
}
_LOSSY_FAULTS = {"position_noise": 0.01, "delay": 0.3, "loss": 0.3}
HARD_CASES = (
    HardCase("scatter-50 from half a circle", _SCATTER, 100, {"start": {"arc": 3.14}}),
    HardCase("the same on fig1d, 0.6 m apart", _SCATTER, 100, _CROSSING_PLANES),
    HardCase("scatter-50 with 100 drones", _SCATTER, 20, {"drones": 100}),
    HardCase("paper-flight with 10 drones", _FLIGHT, 20, {"drones": 10}),
    HardCase("scatter-50, delayed 0.2 s", _SCATTER, 20, {"faults": {"delay": 0.2}}),
    HardCase("churn with lossy's faults", _CHURN, 20, {"faults": _LOSSY_FAULTS}),
    HardCase("lossy, every message lost", _LOSSY, 20, {"faults": {"loss": 1.0}}),
)
DELAY_CASES = tuple(
    HardCase(backend, SuiteCase("lossy", backend), 100, {"faults": {"delay": tenths / 10}})
    for backend in ("double-integrator", "quadrotor")
    for tenths in range(8)
)
_FIRST_HARD_SEED = 2000


def fly(case: SuiteCase, policy: str, seeds: int) -> dict[str, Any]:
    """One row of the table, with the worst and the median of each metric as data."""
    metrics = evaluate(policy, case.scenario, case.backend, range(seeds))
    return {**case._asdict(), "policy": policy, "seeds": seeds, **summarise(metrics)}


def strain(hard: HardCase, most_seeds: int) -> dict[str, Any]:
    """A row like `fly`'s for `robust`, which also counts the episodes that collide or never settle."""
    seeds = range(_FIRST_HARD_SEED, _FIRST_HARD_SEED + min(hard.seeds, most_seeds))
    metrics = evaluate(
        "robust", Scenario.load(hard.case.scenario, **hard.overrides), hard.case.backend, seeds
    )
    return {
        "name": hard.name,
        **hard.case._asdict(),
        "policy": "robust",
        "overrides": hard.overrides,
        "first_seed": seeds.start,
        "seeds": len(seeds),
        "collided": sum(each.collisions + each.crashes > 0 for each in metrics),
        "unsettled": sum(each.settling_time_s is None for each in metrics),
        **summarise(metrics),
    }


def summarise(metrics: Sequence[Metrics]) -> dict[str, Any]:
    """Totals of the counts, and [least, median, most] of the rest. A figure that is absent counts as most."""
    summary: dict[str, Any] = {}
    for field in asdict(metrics[0]):
        values = [getattr(each, field) for each in metrics]
        if field in ("collisions", "crashes"):
            summary[field] = sum(values)
        else:
            known = [math.inf if value is None else value for value in values]
            spread = (min(known), float(np.median(known)), max(known))
            summary[field] = [round(value, 5) if math.isfinite(value) else None for value in spread]
    return summary


def cells(row: dict[str, Any]) -> list[str]:
    """Medians over the seeds, with the worst in brackets."""

    def pair(field: str, digits: int, absent: str = "n/a") -> str:
        median, worst = (absent if value is None else f"{value:.{digits}f}" for value in row[field][1:])
        return f"{median} ({worst})"

    slowest, _, fastest = ("n/a" if value is None else f"{100 * value:.1f}" for value in row["rate"])
    nearest = row["least_separation_m"][0]
    return [
        SuiteCase(row["scenario"], row["backend"]).name,
        row["policy"],
        f"{row['collisions']}" + (f", {row['crashes']} crashed" if row["crashes"] else ""),
        pair("settling_time_s", 1, "never"),
        pair("gap_error_deg", 2),
        pair("path_error_m", 3),
        slowest if slowest == fastest else f"{slowest} to {fastest}",
        "n/a" if nearest is None else f"{nearest:.2f}",
    ]


def cost(case: SuiteCase) -> dict[str, Any]:
    """The CPU time of `act` over that of `step`, on one thread, over a whole episode of a batch."""
    scenario = Scenario.load(case.scenario)
    worlds = _COST_DRONES // scenario.roster_size
    result: dict[str, Any] = {**case._asdict(), "worlds": worlds}
    for name in POLICIES:
        policy = make_policy(name, scenario, case.backend)
        with threads(1), closing(BatchEnv(scenario, case.backend, worlds)) as env:
            env.step(policy.act(env.reset(seed=0)[0]))
            policy.reset()
            observations, acting, stepping = env.reset(seed=0)[0], 0.0, 0.0
            for _ in range(scenario.steps - 1):
                start = time.process_time()
                actions = policy.act(observations)
                acted = time.process_time()
                observations = env.step(actions)[0]
                acting, stepping = acting + acted - start, stepping + time.process_time() - acted
        result[name] = round(acting / stepping, 3)
        result["step_ns"] = round(1e9 * stepping / ((scenario.steps - 1) * worlds * scenario.roster_size))
    return result


def cost_cells(row: dict[str, Any]) -> list[str]:
    name = SuiteCase(row["scenario"], row["backend"]).name
    return [name, str(row["worlds"]), str(row["step_ns"]), *(f"{row[each]:.2f}" for each in POLICIES)]


def comparison_table(results: dict[str, Any]) -> Cells:
    """`paper` beside `robust`, from what the command stores."""
    return HEADER, [cells(row) for row in results["cases"]]


def cost_table(results: dict[str, Any]) -> Cells:
    """What `act` costs."""
    return COST_HEADER, [cost_cells(row) for row in results["cost"]]


def hard_table(results: dict[str, Any]) -> Cells:
    """`robust` on the hard cases."""
    header = ("Case", "Episodes", "Collided", "Never settled", "Gap error (°)", "Nearest (m)")
    rows = [
        [row["name"], *(str(row[key]) for key in ("seeds", "collided", "unsettled")), *cells(row)[4::3]]
        for row in results["hard"]
    ]
    return header, rows


def delay_table(results: dict[str, Any]) -> Cells:
    """`robust` on `lossy`, over all delays and seeds of each backend."""
    header = ("Backend", "Episodes", "Collided", "Rate (%)", "Worst gap error (°)", "Nearest (m)")
    rows = []
    for backend in dict.fromkeys(row["backend"] for row in results["delays"]):
        flown = [row for row in results["delays"] if row["backend"] == backend]
        rates = [100 * rate for row in flown for rate in row["rate"]]
        rows.append(
            [
                backend,
                *(str(sum(row[key] for row in flown)) for key in ("seeds", "collided")),
                f"{min(rates):.1f} to {max(rates):.1f}",
                f"{max(row['gap_error_deg'][2] for row in flown):.2f}",
                f"{min(row['least_separation_m'][0] for row in flown):.2f}",
            ]
        )
    return header, rows
