"""A scenario that is a function of a seed."""

import copy
import importlib

import gymnasium
import numpy as np
import pytest

from swarm_env import BatchEnv, Scenario, View, encircle_v0, labs
from swarm_env.adapters.gymnasium import EncircleVectorEnv
from swarm_env.envs.single import EncircleEnv
from swarm_env.errors import InputError, ScenarioError


def lab_seeds(env):
    return [int(scenario.name.removeprefix("lab-")) for scenario in env.scenarios]


def test_each_world_flies_the_episode_that_its_lab_would_alone():
    env = BatchEnv(labs.lab, "quadrotor", num_worlds=3, max_drones=17)
    seen, _ = env.reset(seed=labs.VALIDATION[4])
    assert lab_seeds(env) == list(labs.VALIDATION[4:7]) and seen.shape == (3, 17, 7)
    alone = [BatchEnv(lab, "quadrotor") for lab in env.scenarios]
    own = [each.reset(seed=seed)[0] for each, seed in zip(alone, lab_seeds(env), strict=True)]
    for _ in range(5):
        seen, rewards, *_ = env.step(seen[..., :3] + 0.1)
        for world, each in enumerate(alone):
            own[world], earned, *_ = each.step(own[world][..., :3] + 0.1)
            there = env.in_roster[world]
            assert np.array_equal(seen[world, there], own[world][0]) and not seen[world, ~there].any()
            assert np.array_equal(rewards[world, there], earned[0])


@pytest.mark.parametrize("seed", [None, 0, labs.TEST[0], 2**63 - 3])
def test_a_reset_without_a_seed_draws_new_training_labs(seed):
    asked = []

    def ring(seed):
        asked.append(seed)
        return Scenario.load("paper-flight", drones=2 + seed % 3, duration=0.1)

    env = BatchEnv(ring, num_worlds=2, max_drones=4)
    env.reset(seed=seed)
    del asked[:]
    for _ in range(20):
        env.step(np.zeros((2, 4, 3)))
        assert env.participants.tolist() == env.active.sum(axis=1).tolist() == [2 + s % 3 for s in asked[-2:]]
    env.reset(seed=[None, labs.TEST[1]])
    assert asked.pop() == labs.TEST[1]
    assert len(set(asked)) > 38 and all(type(each) is int and each in labs.TRAINING for each in asked)


def test_listed_functions_share_their_draws_and_mix_with_scenarios():
    env = BatchEnv([labs.lab, labs.lab, "lab-7"], "quadrotor", 6, max_drones=17, normalized=True)
    seen, _ = env.reset(seed=20)
    assert lab_seeds(env) == [20, 21, 7] * 2 and not np.array_equal(seen[0], seen[3])
    twin = copy.deepcopy(env)
    assert np.array_equal(twin.reset(seed=20)[0], seen)


def test_a_curriculum_changes_the_swarm_and_the_time_limit_but_no_shape():
    level = 1

    def course(seed):
        senses = {"sensing": {"nearby": 1, "range": 3.0 * level}, "radio": {"timeout": float(level)}}
        return Scenario.load(
            "paper-50", drones=level, duration=0.1 * level, curve={"radius": float(level)}, **senses
        )

    envs = gymnasium.make_vec(
        "swarm_env/Encircle-v0", 2, scenario=course, max_drones=5, reward=lambda step: 1.0
    )
    for level in (1, 5, 3):
        seen, infos = envs.reset()
        assert infos["active"].sum() == 2 * level
        for step in range(level):
            assert seen in envs.observation_space
            seen, rewards, _, truncations, _ = envs.step(seen[..., :3])
            assert rewards.tolist() == [1.0, 1.0] and truncations.all() == (step == level - 1)


def test_a_draw_that_does_not_fit_is_refused_before_any_world_changes():
    class Sized(View):
        def __init__(self, context):
            self.observation_space = gymnasium.spaces.Box(-context.curve.radius, context.curve.radius, (7,))

    draws = {
        10: (
            Scenario.load("paper-flight", drones=7),
            InputError,
            r"<lambda>\(10\) has 7 drones.*max_drones is 6",
        ),
        20: (None, ScenarioError, r"<lambda>\(20\).*not NoneType"),
        30: (Scenario.load("paper-flight", curve={"radius": 1.2}), InputError, "wider bounds"),
    }
    env = BatchEnv(lambda seed: draws.get(seed, ["paper-flight"])[0], num_worlds=2, max_drones=6, view=Sized)
    env.reset(seed=0)
    before = env.state()
    for seed, (_, error, cause) in draws.items():
        with pytest.raises(error, match=cause):
            env.reset(seed=seed - 1)
        assert np.array_equal(env.state(), before)
    env.step(np.zeros((2, 6, 3)))


def test_mistakes_name_the_remedy():
    with pytest.raises(InputError, match=r"needs max_drones.*17"):
        BatchEnv(labs.lab)
    with pytest.raises(InputError, match="max_drones is 4"):
        BatchEnv("paper-flight", max_drones=4)
    with pytest.raises(InputError, match="BatchEnv"):
        encircle_v0.parallel_env(labs.lab)


def adapter(module, name, library):
    def make(scenario):
        pytest.importorskip(library)
        return getattr(importlib.import_module(f"swarm_env.adapters.{module}"), name)(scenario=scenario)

    return pytest.param(make, id=name)


BATCHES = [
    BatchEnv,
    pytest.param(lambda scenario: EncircleVectorEnv(2, scenario), id="vector"),
    adapter("sb3", "DroneVecEnv", "stable_baselines3"),
    adapter("torchrl", "EncircleTorchEnv", "torchrl"),
]


@pytest.mark.parametrize(
    "make", [*BATCHES, encircle_v0.parallel_env, encircle_v0.env, encircle_v0.raw_env, EncircleEnv]
)
def test_setting_another_scenario_is_refused_and_not_ignored(make):
    env = make("paper-flight")
    env.scenario = "paper-flight"
    for other in (Scenario.load("lossy"), "lossy", labs.lab):
        with pytest.raises(AttributeError, match="function"):
            env.scenario = other


@pytest.mark.parametrize("make", BATCHES)
@pytest.mark.parametrize("name", ["scenario", "scenarios"])
def test_so_is_setting_others_in_a_batch_of_several(make, name):
    env = make(["paper-flight", "lossy"])
    env.scenarios = env.scenarios
    for others in ("lossy", ["lossy", "paper-flight"]):
        with pytest.raises(AttributeError, match="function"):
            setattr(env, name, others)
