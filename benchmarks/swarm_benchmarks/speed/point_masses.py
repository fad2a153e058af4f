"""The double integrator beside mpe2 and VMAS, all under random actions, and how its cost grows."""

import importlib.util
import itertools
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator

import numba

from swarm_benchmarks.speed.timing import Row, Work, compare, threads, throughputs
from swarm_benchmarks.speed.workloads import batch_steps, big_swarm, parallel_steps
from swarm_env import Scenario

UNIT = "agent-steps/s"
WORLDS = 1024

_FIRST_STEP = """
import json, sys
from swarm_env import Scenario, encircle_v0
env = encircle_v0.parallel_env(Scenario.from_data(json.loads(sys.argv[1])))
observations, _ = env.reset(seed=0)
for _ in range(int(sys.argv[2])):
    env.step({agent: row[:3] for agent, row in observations.items()})
if sys.platform == "linux":
    print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def rows(seconds: float) -> Iterator[Row]:
    five, fifty = Scenario.load("paper-flight"), Scenario.load("paper-50")
    spread = "mpe2 simple_spread"
    for scenario in (five, fifty):
        ours, case = parallel_steps(scenario, policy="random"), f"PettingZoo, {scenario.drones} drones"
        yield compare(case, UNIT, seconds, ours, spread, _mpe2(scenario.drones))

    case, vmas = f"BatchEnv, {WORLDS:,} worlds of 5", "VMAS simple_spread, 1 thread"
    batch = batch_steps(five, WORLDS, policy="random")
    with threads(1):
        yield compare(f"{case}, 1 thread", UNIT, seconds, batch, vmas, _vmas())
        smooth = batch_steps(five, WORLDS)
        yield compare(f"{case}, 1 thread, smooth actions", UNIT, seconds, smooth, "ours, random", batch)
    if numba.get_num_threads() > 1:
        pair = _on_threads(batch, 2), _on_threads(batch, 1)
        yield compare(f"{case}, 2 threads", UNIT, seconds, pair[0], "ours, 1 thread", pair[1])

    large, small = throughputs(seconds, parallel_steps(big_swarm(10_000)), parallel_steps(big_swarm(1_000)))
    yield Row("PettingZoo step, 10,000 drones", "ms", 1e7 / large, "ours, 1,000 drones", 1e6 / small)
    memory = _in_new_process(big_swarm(10_000), steps=20)[1]
    if memory is not None:
        yield Row("Peak memory, 10,000 drones", "MB", memory)
    yield Row("Import to first step, cached", "s", sorted(_in_new_process(fifty, 1)[0] for _ in range(3))[1])


def _on_threads(work: Work, count: int) -> Work:
    def limited() -> float:
        with threads(count):
            return work()

    return limited


def _in_new_process(scenario: Scenario, steps: int) -> tuple[float, float | None]:
    """Seconds from its start to its exit, and its peak memory in MB where the system tells."""
    command = [sys.executable, "-c", _FIRST_STEP, json.dumps(scenario.as_data()), str(steps)]
    start = time.perf_counter()
    kibibytes = subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()
    return time.perf_counter() - start, int(kibibytes) * 1024e-6 if kibibytes else None


def _mpe2(agents: int) -> Work | None:
    if importlib.util.find_spec("mpe2") is None:
        return None
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    from mpe2 import simple_spread_v4

    env = simple_spread_v4.parallel_env(N=agents, max_cycles=600, continuous_actions=True)
    env.reset(seed=0)
    actions = itertools.cycle([{a: env.action_space(a).sample() for a in env.agents} for _ in range(20)])

    def work() -> float:
        if not env.agents:
            env.reset()
        env.step(next(actions))
        return agents

    return work


def _vmas() -> Work | None:
    if importlib.util.find_spec("vmas") is None:
        return None
    import torch
    import vmas

    torch.set_num_threads(1)
    env = vmas.make_env("simple_spread", num_envs=WORLDS, device="cpu", seed=0, n_agents=5)
    actions = itertools.cycle([env.get_random_actions() for _ in range(20)])

    def work() -> float:
        env.step(next(actions))
        return 5 * WORLDS

    return work
