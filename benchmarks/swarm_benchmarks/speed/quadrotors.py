"""The quadrotor backends beside gym-pybullet-drones and crazyflow."""

from collections.abc import Iterator
from pathlib import Path

from swarm_benchmarks.speed.timing import Row, throughputs
from swarm_benchmarks.speed.workloads import batch_steps
from swarm_env import Scenario

UNIT = "drone-s/s"


def rows(seconds: float, crazyflow_python: Path | None) -> Iterator[Row]:
    scenario = Scenario.load("paper-flight")
    agent_steps = throughputs(seconds, batch_steps(scenario, 1024, "quadrotor"))[0]
    yield Row("quadrotor, 1,024 worlds of 5", UNIT, agent_steps * scenario.dt)
