"""How the cost of a step grows with the swarm, however that lies."""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from swarm_benchmarks.speed.timing import Row, Work, threads, throughputs
from swarm_env import BatchEnv, Scenario
from swarm_env.errors import ScenarioWarning
from swarm_env.support.arrays import Floats

SMALL, LARGE = 500, 5_000
BACKENDS = ("double-integrator", "quadrotor")
LAYOUTS = ("ring", "column", "wall")
# Metres between neighbours, and on each axis from a drone to a random setpoint.
_SPACING, _JUMP = 1.0, 1.0
# Metres. Random setpoints bring no drone down from here within an episode.
_HEIGHT = 50.0
_DURATION = 5.0


def rows(seconds: float) -> Iterator[Row]:
    with threads(1):
        for backend, layout, jumping in itertools.product(BACKENDS, LAYOUTS, (False, True)):
            works = (layout_steps(layout, drones, backend, jumping) for drones in (LARGE, SMALL))
            large, small = throughputs(seconds, *works)
            case = f"{backend}, {layout} of {LARGE:,}, {'random setpoints' if jumping else 'hovering'}"
            yield Row(case, "ms", 1e3 / large, f"ours, {SMALL} drones", 1e3 / small)


def places(layout: str, drones: int) -> Floats:
    """(drones, 3) A level ring, a vertical column, or a square wall that faces along x."""
    index, zero = np.arange(drones, dtype=np.float64), np.zeros(drones)
    if layout == "ring":
        angle, radius = math.tau * index / drones, drones / math.tau
        points = [radius * np.cos(angle), radius * np.sin(angle), zero]
    elif layout == "column":
        points = [zero + 1.0, zero, index]
    else:
        points = [zero + 1.0, *np.divmod(index, math.isqrt(drones))]
    return np.asarray(_SPACING * np.column_stack(points) + (0.0, 0.0, _HEIGHT))


def layout_steps(layout: str, drones: int, backend: str, jumping: bool, **keys: Any) -> Work:
    """One `BatchEnv` step per call. The drones hover, or each is sent to a random place near its own."""
    starts, size = places(layout, drones), 2.0 * (_SPACING * drones + _HEIGHT)
    radius = _SPACING * drones / math.tau
    scenario = Scenario.from_data(
        {
            "drones": drones,
            "duration": _DURATION,
            "curve": {"distortion": 0.0, "radius": radius, "center": [0, 0, _HEIGHT], "rate": 0.5 / radius},
            "arena": {"low": [-size, -size, 0.0], "high": [size, size, size]},
            "start": {"positions": starts.tolist()},
            **keys,
        }
    )
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
        env = BatchEnv(scenario, backend, 1)
    position = env.reset(seed=0)[0][..., :3]
    jumps = itertools.cycle(np.random.default_rng(0).uniform(-_JUMP, _JUMP, (scenario.steps, 1, drones, 3)))

    def work() -> float:
        nonlocal position
        position = env.step(position + next(jumps) if jumping else starts[None])[0][..., :3]
        return 1

    return work
