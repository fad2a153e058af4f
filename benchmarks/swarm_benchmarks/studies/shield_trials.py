"""What the shield prevents, in labs and in crowded rings, and what it costs."""

import statistics
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from swarm_benchmarks.studies.attacks import ATTACKS, make_attack
from swarm_benchmarks.studies.controller_suite import HardCase
from swarm_env import BatchEnv, Scenario, evaluate, labs, make_policy
from swarm_env.policies.making import policy_for
from swarm_env.task.core import Task
from swarm_env.task.layout import INFO_KEYS
from swarm_env.task.metrics import LEAST_CORRECTION

POLICIES = ("random", *ATTACKS, "paper", "robust", "flock", "ippo", "mappo", "generalist", "generalist-radio")
FIRST_LAB = labs.TEST[100_000]
"""Test labs, well past those of the leaderboard."""
LATENCY = 0.25
"""Seconds, in the late labs. It is well past 0.1 s, from which on the shield foresees the drones' paths."""

_ON, _OFF = {"shield": True}, {"shield": False}
_FIRST_CROWD_SEED = 2000
_COLUMNS = {
    "policy": ("Policy", "{}"),
    "case": ("Case", "{}"),
    "labs": ("Labs", "{:,}"),
    "seeds": ("Seeds", "{}"),
    "collided": ("Collided", "{}"),
    "crashed": ("Crashed", "{}"),
    "left_arena": ("Left the arena", "{}"),
    "succeeded": ("Succeeded", "{}"),
    "least_separation_m": ("Nearest drone (m)", "{:.3f}"),
    "least_to_wall_m": ("Nearest wall (m)", "{:.2f}"),
    "intervention_share": ("Setpoints moved", "{:.0%}"),
    "worlds": ("Worlds", "{}"),
    "drones": ("Drones", "{}"),
    "without_us": ("Without (µs)", "{:.0f}"),
    "with_us": ("With (µs)", "{:.0f}"),
    "ratio": ("Ratio", "{:.2f}"),
}


class Flight(NamedTuple):
    """One shielded episode in a lab."""

    lab: int
    policy: str
    collided: bool
    crashed: bool
    separation: float
    """The least metres between two drones at the end of a step. `collided` covers the time between too."""
    wall: float
    """The least metres from a drone to a face of the arena; negative outside."""
    intervention_share: float


def fly_lab(seed: int, policy: str, backend: str, latency: float = 0.0) -> Flight:
    scenario = labs.lab(seed, safety=_ON, vehicle={"latency": latency})
    attack = make_attack(policy, scenario.moving_bounds, seed) if policy in ATTACKS else None
    controller, scenario = policy_for("random" if attack else policy, scenario, backend)
    with closing(Task(scenario, backend)) as task:
        outcome, places, reports = task.reset(seed), [], []
        while not task.finished:
            seen = outcome.observations
            outcome = task.step(attack(seen, task.time) if attack else controller.act(seen))
            places.append(task.backend.position[0].copy())
            reports.append(outcome.infos[:, 0])
    position, infos = np.array(places), dict(zip(INFO_KEYS, np.stack(reports, axis=1), strict=True))
    active, (one, other) = infos["active"] > 0.5, np.triu_indices(scenario.roster_size, 1)
    apart = np.linalg.norm(position[:, one] - position[:, other], axis=-1)
    inside = np.minimum(position - scenario.bounds.low, scenario.bounds.high - position)
    return Flight(
        lab=seed,
        policy=policy,
        collided=bool(infos["collided"].any()),
        crashed=bool(infos["crashed"].any()),
        separation=float(apart[active[:, one] & active[:, other]].min()),
        wall=float(inside[active].min()),
        intervention_share=float((infos["correction_m"][active] > LEAST_CORRECTION).mean()),
    )


def summarise(flights: Sequence[Flight]) -> dict[str, Any]:
    """Counts are of labs."""
    return {
        "labs": len(flights),
        "collided": sum(each.collided for each in flights),
        "crashed": sum(each.crashed for each in flights),
        "left_arena": sum(each.wall < 0.0 for each in flights),
        "least_separation_m": round(min(each.separation for each in flights), 3),
        "least_to_wall_m": round(min(each.wall for each in flights), 3),
        "intervention_share": round(statistics.fmean(each.intervention_share for each in flights), 3),
        "closest_lab": min(flights, key=lambda each: each.separation).lab,
    }


def fly_crowd(hard: HardCase) -> dict[str, Any]:
    """`robust` with the shield, in a case that strains it."""
    seeds = range(_FIRST_CROWD_SEED, _FIRST_CROWD_SEED + hard.seeds)
    scenario = Scenario.load(hard.case.scenario, **hard.overrides, safety=_ON)
    results = evaluate("robust", scenario, hard.case.backend, seeds)
    return {
        "case": hard.name,
        "seeds": len(seeds),
        "collided": sum(each.collisions > 0 for each in results),
        "crashed": sum(each.crashes > 0 for each in results),
        "least_separation_m": round(min(each.least_separation_m or 0.0 for each in results), 3),
        "succeeded": sum(bool(each.success) for each in results),
    }


def step_times() -> Iterator[dict[str, Any]]:
    """CPU time of a `quadrotor` step with and without the shield, in turns, on one thread."""
    for worlds, drones in ((1, 5), (64, 5), (1, 16), (16, 16)):
        radius = drones / 6.0
        room = {"low": [-radius - 1.5, -radius - 1.5, 0.0], "high": [radius + 1.5, radius + 1.5, 3.0]}
        ring = {"radius": radius, "distortion": 0.4 / radius, "center": [0, 0, 1.2], "rate": 0.5 / radius}
        scenario = Scenario.from_data({"drones": drones, "duration": 20.0, "curve": ring, "arena": room})
        for policy in ("robust", "random", "ram"):
            without, shielded = _time_steps(scenario, worlds, policy)
            times = {"without_us": round(without, 1), "with_us": round(shielded, 1)}
            yield {
                "worlds": worlds,
                "drones": drones,
                "policy": policy,
                **times,
                "ratio": round(shielded / without, 2),
            }


def _time_steps(scenario: Scenario, worlds: int, policy: str) -> list[float]:
    """Mean microseconds. Both sides replay the actions of the shielded episode."""
    envs = [BatchEnv(Scenario.load(scenario, safety=safety), "quadrotor", worlds) for safety in (_OFF, _ON)]
    attack = make_attack(policy, scenario.bounds, 0) if policy in ATTACKS else None
    controller, actions = make_policy("random" if attack else policy, scenario, "quadrotor"), []
    seen = envs[1].reset(seed=0)[0]
    for step in range(scenario.steps - 1):
        actions.append(attack(seen, step * scenario.dt) if attack else controller.act(seen))
        seen = envs[1].step(actions[-1])[0]
    rounds: list[list[float]] = [[], []]
    for _ in range(5):
        for env, times in zip(envs, rounds, strict=True):
            env.reset(seed=0)
            start = time.process_time()
            for action in actions:
                env.step(action)
            times.append(1e6 * (time.process_time() - start) / len(actions))
    return [statistics.median(times) for times in rounds]


def table(results: Mapping[str, Any], part: str) -> tuple[list[str], list[list[str]]]:
    """The table of one part of the results: `quadrotor`, `pybullet`, `late`, `crowds`, `timing`."""
    keys = [key for key in results[part][0] if key in _COLUMNS]
    rows = [[_COLUMNS[key][1].format(row[key]) for key in keys] for row in results[part]]
    return [_COLUMNS[key][0] for key in keys], rows
