"""Steps of our environments to time: observation, reward, collisions and resets included, the policy not."""

import itertools
from contextlib import closing

from swarm_benchmarks.speed.timing import Work
from swarm_env import BatchEnv, Scenario, encircle_v0, make_policy
from swarm_env.support.arrays import Floats32

_SEED = 0


def record_actions(scenario: Scenario, backend: str, worlds: int, policy: str = "paper") -> list[Floats32]:
    """One episode of a policy's actions. Replayed from the same seed, they fly the same episode."""
    controller = make_policy(policy, scenario, backend)
    actions = []
    with closing(BatchEnv(scenario, backend, worlds)) as env:
        observations, _ = env.reset(seed=_SEED)
        for _ in range(scenario.steps):
            actions.append(controller.act(observations))
            observations = env.step(actions[-1])[0]
    return actions


def parallel_steps(scenario: Scenario, backend: str = "double-integrator", policy: str = "paper") -> Work:
    """One PettingZoo step per call, counted in agent-steps."""
    env = encircle_v0.parallel_env(scenario, backend)
    recorded = record_actions(scenario, backend, 1, policy)
    episode = itertools.cycle([dict(zip(env.possible_agents, step[0], strict=True)) for step in recorded])

    def work() -> float:
        if not env.agents:
            env.reset(seed=_SEED)
        env.step(next(episode))
        return len(env.possible_agents)

    return work


def batch_steps(
    scenario: Scenario, worlds: int, backend: str = "double-integrator", policy: str = "paper"
) -> Work:
    """One `BatchEnv` step per call, counted in agent-steps."""
    env = BatchEnv(scenario, backend, worlds)
    episode = itertools.cycle(enumerate(record_actions(scenario, backend, worlds, policy)))

    def work() -> float:
        step, actions = next(episode)
        if step == 0:
            env.reset(seed=_SEED)
        env.step(actions)
        return worlds * env.num_drones

    return work


def big_swarm(drones: int) -> Scenario:
    """`paper-50` with its spacing and speed, on a curve that grows with the swarm."""
    radius = drones / 5.0
    return Scenario.load(
        "paper-50",
        drones=drones,
        duration=20.0,
        curve={"radius": radius, "center": [0.0, 0.0, radius], "rate": 15.0 / radius},
        policy={"paper": {"phase_gain": 0.02 * (50 / drones) ** 2}},
    )
