"""The last infos say what `evaluate` does, in every form; and a policy can teach through any of them."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from swarm_env import BatchEnv, Scenario, View, encircle_v0, evaluate, make_policy
from swarm_env.envs.single import EncircleEnv

SEEDS = range(8)
# From some starts, drones collide long before the steady part.
CLOSE = Scenario.load(
    "paper-flight",
    drones=4,
    duration=8.0,
    events=[{"time": 1.0, "leave": "drone_0"}, {"time": 2.0, "join": 1}],
)


class Scribbling(View):
    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,))

    def features(self, observations):
        observations[:] = 0.0
        return observations[:, :1]


@pytest.fixture(scope="module")
def expected():
    found = [each.success for each in evaluate("paper", CLOSE, seeds=SEEDS)]
    assert 0 < sum(found) < len(found)
    return found


def one_of_each(expected):
    return [(expected.index(verdict), verdict) for verdict in (True, False)]


def test_the_forms_with_one_world(expected):
    policy = make_policy("paper", CLOSE)
    parallel, turns, single = (
        make(CLOSE, view=Scribbling) for make in (encircle_v0.parallel_env, encircle_v0.env, EncircleEnv)
    )
    for seed, verdict in one_of_each(expected):
        policy.reset(), turns.reset(seed=seed), single.reset(seed=seed)
        infos = parallel.reset(seed=seed)[1]
        while parallel.agents:
            assert not any(info["success"] for info in infos.values())
            actions = policy.act(parallel.raw_observations())
            infos = parallel.step(dict(zip(parallel.agents, actions, strict=True)))[4]
            whole = single.step(actions)[4]
            for action in actions:
                turns.step(action)
        np.testing.assert_array_equal(turns.raw_observations(), single.raw_observations())
        assert [info["success"] for info in (*infos.values(), *turns.infos.values())] == [verdict] * 10
        assert whole["success"].tolist() == [verdict] * 5 and whole["is_success"] is verdict


@pytest.mark.parametrize("scenario", [CLOSE, lambda seed: CLOSE])
def test_a_batch_with_padding_across_a_restart_and_from_a_snapshot(expected, scenario):
    env = BatchEnv(scenario, num_worlds=len(SEEDS), max_drones=6, view=Scribbling)
    policy = make_policy("paper", CLOSE)

    def fly(policy, steps):
        return [env.step(policy.act(env.raw_observations()))[4]["success"] for _ in range(steps)]

    env.reset(seed=0)
    assert not np.any(fly(policy, CLOSE.steps - 9))
    saved = env.snapshot()
    for _ in range(2):
        *_, last, after = fly(copy.deepcopy(policy), 10)
        assert last.T.tolist() == [expected] * 6 and not after.any()
        env.restore(saved)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_form(expected, mode):
    env = gymnasium.make_vec("swarm_env/Encircle-v0", len(SEEDS), scenario=CLOSE, autoreset_mode=mode)
    policy, (observations, _) = make_policy("paper", CLOSE), env.reset(seed=0)
    for _ in range(CLOSE.steps):
        observations, *_, infos = env.step(policy.act(observations))
    infos = infos.get("final_info", infos)
    assert infos["success"][:, 0].tolist() == infos["is_success"].tolist() == expected


def test_torchrl(expected):
    torch = pytest.importorskip("torch")
    pytest.importorskip("torchrl")
    from swarm_env.adapters.torchrl import EncircleTorchEnv

    env, policy = EncircleTorchEnv(CLOSE, num_worlds=len(SEEDS), seed=0), make_policy("paper", CLOSE)
    rollout = env.rollout(
        CLOSE.steps, lambda step: step.set(env.action_key, torch.tensor(policy.act(env.raw_observations())))
    )
    assert rollout["next", "drone", "info", "success"][:, -1, 0, 0].tolist() == expected


@pytest.mark.parametrize("first_limit", [30, 100, 200])
def test_an_episode_with_another_time_limit_is_judged_on_its_own_last_third(expected, first_limit):
    env, policy = BatchEnv(CLOSE, num_worlds=len(SEEDS), max_cycles=first_limit), make_policy("paper", CLOSE)
    observations, _ = env.reset(seed=0)
    for step in range(CLOSE.steps):
        if step == 29:
            env.max_cycles = CLOSE.steps
        observations, *_, infos = env.step(policy.act(observations))
    assert infos["success"][:, 0].tolist() == expected


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_an_episode_that_gymnasium_cuts_short_is_not_judged(mode):
    ring = Scenario.from_data({"drones": 3, "duration": 4.0, "curve": {"shape": "circle", "radius": 2.0}})
    for limit, judged in ((39, False), (40, True)):
        arguments = {"scenario": ring, "normalized": True, "max_episode_steps": limit}
        env = gymnasium.make_vec("swarm_env/Encircle-v0", 1, mode, **arguments)
        env.reset(seed=0)
        *_, infos = [env.step(np.zeros((1, 3, 3)))[4] for _ in range(limit)]
        assert ("is_success" in infos) == infos["success"].all() == judged
