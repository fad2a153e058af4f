"""The quadrotor backends beside gym-pybullet-drones and crazyflow."""

import importlib.util
import itertools
import math
import mmap
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from swarm_benchmarks.speed.timing import Row, Work, compare, threads, throughputs
from swarm_benchmarks.speed.workloads import batch_steps, parallel_steps
from swarm_env import BatchEnv, Scenario
from swarm_env.backends.gym_pybullet import make_aviary
from swarm_env.errors import InputError
from swarm_env.support.arrays import Floats

UNIT = "drone-s/s"
WORLDS = 1024
RESETS = 1000

_WORKER = Path(__file__).with_name("crazyflow_worker.py")
_STATM = Path("/proc/self/statm")
# As in the examples of gym-pybullet-drones.
_PHYSICS_RATE, _CONTROL_RATE = 240, 48


def rows(seconds: float, crazyflow_python: Path | None) -> Iterator[Row]:
    five = Scenario.load("paper-flight", duration=20.0)
    # At a rate that a Crazyflie can fly.
    fifty = Scenario.load("paper-50", duration=20.0, curve={"rate": 0.05}, start={"offset": 0.2})
    if importlib.util.find_spec("pybullet") is not None:
        for scenario in (five, fifty):
            ours = _in_seconds(parallel_steps(scenario, "pybullet"), scenario)
            with _gym_pybullet_drones(scenario.drones) as theirs:
                case, peer = f"pybullet, {scenario.drones} drones", "gym-pybullet-drones with its PID"
                yield compare(case, UNIT, seconds, ours, peer, theirs)

    case = f"quadrotor, {WORLDS:,} worlds of {five.drones}"
    batch = _in_seconds(batch_steps(five, WORLDS, "quadrotor"), five)
    with _crazyflow(crazyflow_python, five.drones) as theirs:
        yield compare(case, UNIT, seconds, batch, "crazyflow", theirs)
    with threads(1):
        yield _alone(f"{case}, 1 thread", seconds, batch)
    yield _alone("quadrotor, 5 drones", seconds, _in_seconds(parallel_steps(five, "quadrotor"), five))

    for backend in ("quadrotor", "pybullet") if _STATM.exists() else ():
        if backend == "quadrotor" or "pybullet" in sys.modules:
            yield Row(f"{backend}, memory gained in {RESETS:,} resets", "MB", memory_growth(five, backend))


def _alone(case: str, seconds: float, work: Work) -> Row:
    return Row(case, UNIT, throughputs(seconds, work)[0])


def memory_growth(scenario: Scenario, backend: str) -> float:
    """MB of resident memory gained over `RESETS` resets with a step each, after a warm-up. Linux only."""
    with closing(BatchEnv(scenario, backend, 1)) as env:

        def resident_after(resets: int) -> int:
            for seed in range(resets):
                env.step(env.reset(seed=seed)[0][..., :3])
            return int(_STATM.read_text().split()[1]) * mmap.PAGESIZE

        before = resident_after(50)
        return (resident_after(RESETS) - before) / 1e6


def _in_seconds(agent_steps: Work, scenario: Scenario) -> Work:
    return lambda: agent_steps() * scenario.dt


@contextmanager
def _gym_pybullet_drones(drones: int) -> Iterator[Work | None]:
    """Its own loop, with no aerodynamics and none of our task: drones 1.2 m apart follow a slow circle."""
    if importlib.util.find_spec("gym_pybullet_drones") is None:
        yield None
        return
    phases, radius = np.arange(drones) * (math.tau / drones), drones / 5.0

    def targets(time: float) -> Floats:
        turned = phases + 0.15 / radius * time
        return np.stack([radius * np.cos(turned), radius * np.sin(turned), np.ones(drones)], axis=-1)

    aviary, pids = make_aviary(targets(0.0), pyb_freq=_PHYSICS_RATE, ctrl_freq=_CONTROL_RATE)
    speeds, steps = np.full((drones, 4), aviary.HOVER_RPM), itertools.count()

    def work() -> float:
        states = aviary.step(speeds)[0]
        for drone, target in enumerate(targets(next(steps) / _CONTROL_RATE)):
            speeds[drone] = pids[drone].computeControlFromState(1 / _CONTROL_RATE, states[drone], target)[0]
        return drones / _CONTROL_RATE

    with closing(aviary):
        yield work


@contextmanager
def _crazyflow(python: Path | None, drones: int) -> Iterator[Work | None]:
    """In a process of its own, since it must be imported before SciPy. It idles while we are timed."""
    if python is None and importlib.util.find_spec("crazyflow") is None:
        yield None
        return
    command = [str(python or sys.executable), "-P", str(_WORKER), str(WORLDS), str(drones)]
    with tempfile.TemporaryFile("w+") as log:
        try:
            worker = subprocess.Popen(
                command, bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
            )
        except OSError as error:
            raise InputError(f"cannot run {command[0]}: {error.strerror}") from None

        def work() -> float:
            assert worker.stdin is not None and worker.stdout is not None
            with suppress(BrokenPipeError, ValueError):
                worker.stdin.write(b"\n")
                return float(worker.stdout.readline())
            log.seek(0)
            reason = log.read().strip().rpartition("\n")[2] or "it gave no answer"
            raise InputError(f"{command[0]} cannot run crazyflow: {reason}")

        with worker:
            yield work
