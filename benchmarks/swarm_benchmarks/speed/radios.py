"""What the radio adds to a step, and how that grows with the swarm."""

import tracemalloc
from collections.abc import Iterator

from swarm_benchmarks.speed.layouts import LARGE, SMALL, layout_steps
from swarm_benchmarks.speed.timing import Row, threads, throughputs
from swarm_benchmarks.speed.workloads import batch_steps
from swarm_env import Scenario

_LINK = {"loss": 0.3, "delay": 0.2}


def rows(seconds: float) -> Iterator[Row]:
    plain = Scenario.load("lossy", drones=16, duration=10.0, curve={"radius": 3.0, "rate": 0.2}, faults=_LINK)
    with threads(1):
        for worlds in (1, 64):
            works = (
                batch_steps(each, worlds, "quadrotor", "robust")
                for each in (Scenario.load(plain, radio={}), plain)
            )
            ours, without = (16e3 * worlds / rate for rate in throughputs(seconds, *works))
            yield Row(f"quadrotor, {worlds} × 16 drones, radio", "ms", ours, "ours, no radio", without)
        for layout in ("ring", "wall"):
            case, megabytes, steps = f"radio of any range, {layout} of {LARGE:,}", [], []
            for drones in (LARGE, SMALL):
                layout_steps(layout, SMALL, "double-integrator", True, radio={}, faults=_LINK)()  # compiles
                tracemalloc.start()
                steps.append(layout_steps(layout, drones, "double-integrator", True, radio={}, faults=_LINK))
                steps[-1]()
                megabytes.append(1e-6 * tracemalloc.get_traced_memory()[1])
                tracemalloc.stop()
            large, small = throughputs(seconds, *steps)
            yield Row(case, "ms", 1e3 / large, f"ours, {SMALL} drones", 1e3 / small)
            yield Row(f"{case}, peak memory", "MB", megabytes[0], f"ours, {SMALL} drones", megabytes[1])
