import math

import numpy as np
import pytest

from swarm_env import BatchEnv, Scenario, make_policy

RING = Scenario.from_data(
    {"drones": 4, "duration": 30, "curve": {"shape": "circle", "radius": 2, "rate": 0.2}}
)


def rewards_of(policy, scenario):
    env, policy = BatchEnv(scenario, reward="strict", autoreset=False), make_policy(policy, scenario)
    observations, _ = env.reset(seed=0)
    steps = []
    for _ in range(scenario.steps):
        observations, rewards, _, _, infos = env.step(policy.act(observations))
        steps.append(rewards[0])
    return np.array(steps), bool(infos["success"][0, 0])


@pytest.mark.parametrize(("gap", "path", "rate"), [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, -1), (0.5, 2, 1)])
def test_it_is_the_stated_formula_of_errors_in_multiples_of_their_limits(gap, path, rate):
    phases = np.array([0.2 * gap, 1, 2, 3]) * math.pi / 2

    def ring(time):
        angle = phases + 0.2 * (1 + 0.05 * rate) * time
        return np.column_stack([2 * np.cos(angle), 2 * np.sin(angle), np.full(4, 1.5 + 0.2 * path)])

    env = BatchEnv(RING, reward="strict")
    env.reset(seed=0, options={"positions": ring(0.0)})
    for step in range(100):
        _, rewards, *_ = env.step(ring(0.1 * step)[None])
    np.testing.assert_allclose(rewards, 1 / (1 + gap**2 + path**2 + rate**2), rtol=0.03)


def test_one_collision_forfeits_the_rest_for_the_whole_swarm():
    starts = RING.curve.point([0.0, 0.1, 2.0, 4.0]).tolist()
    rewards, success = rewards_of("robust", Scenario.load(RING, start={"positions": starts}))
    assert not success and not rewards.any()


def test_a_success_out_earns_failures_and_an_inactive_drone_earns_nothing():
    scenario = Scenario.load(RING, start={"arc": 4.0}, events=[{"time": 5, "leave": "drone_1"}])
    good, success = rewards_of("robust", scenario)
    assert success and good.max() <= 1.0 and good[-1, 0] > 0.95 and not good[50:, 1].any()
    for policy in ("hover", "random"):
        bad, success = rewards_of(policy, scenario)
        assert not success and 0.0 <= bad.sum() < 0.02 * good.sum()
