"""`paper` and `robust` on every case of the benchmark suite, and what their `act` costs."""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from swarm_benchmarks.speed.timing import threads
from swarm_env import BatchEnv, Metrics, Scenario, evaluate, make_policy

POLICIES = ("paper", "robust")
HEADER: tuple[str, ...] = (
    "SuiteCase",
    "Policy",
    "Collisions",
    "Settling (s)",
    "Gap error (°)",
    "Path error (m)",
    "Rate (%)",
    "Nearest (m)",
)
COST_HEADER = ("SuiteCase", "Worlds", "Step (ns per drone)", *(f"{name}: act / step" for name in POLICIES))
_COST_DRONES = 5000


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


def fly(case: SuiteCase, policy: str, seeds: int) -> dict[str, Any]:
    """One row of the table, with the worst and the median of each metric as data."""
    metrics = evaluate(policy, case.scenario, case.backend, range(seeds))
    return {**case._asdict(), "policy": policy, "seeds": seeds, **summarise(metrics)}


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
