import copy
import pickle
import subprocess
import sys

import gymnasium
import numba
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, seed_test
from pettingzoo.test.state_test import state_test

from swarm_env import BatchEnv, Scenario, encircle_v0, make_policy
from swarm_env.errors import ActionError, EpisodeError, InputError

# The checkers advise on spaces that are in metres on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PLAIN = Scenario.load("paper-flight", duration=3.0)
ROUGH = Scenario.load(
    "paper-join",
    duration=3.0,
    faults={"position_noise": 0.05, "delay": 0.25, "loss": 0.3},
    events=[{"time": 0.5, "join": 2}, {"time": 1.0, "leave": "drone_1"}],
)
CASES = {
    "plain": PLAIN,
    "rough": ROUGH,
    "fixed": Scenario.load(ROUGH, neighbors="fixed", curve={"rate": -1.0}),
    "alone": Scenario.load(PLAIN, drones=1),
    "emptied": Scenario.load(PLAIN, drones=1, events=[{"time": 1.0, "leave": "drone_0"}]),
}
every_case = pytest.mark.parametrize("scenario", CASES.values(), ids=CASES)
both_views = pytest.mark.parametrize("normalized", [False, True], ids=["raw", "normalized"])


def fly(env, seed):
    policy = make_policy("paper", env.scenario)
    observations, _ = env.reset(seed=seed)
    history = []
    while env.agents:
        observations, rewards, *_ = env.step(policy(observations))
        history.append([[*observations[agent], rewards[agent]] for agent in env.possible_agents])
    return np.array(history)


def fly_batch(env, seed, steps):
    policy = make_policy("paper", env.scenario)
    observations, _ = env.reset(seed=seed)
    history = []
    for _ in range(steps):
        observations, rewards, _, truncations, infos = env.step(policy.act(observations))
        history.append(np.concatenate([infos["final_observation"], rewards[..., None]], axis=-1))
        if truncations.all():
            policy.reset()
    return np.array(history)


@every_case
@both_views
def test_pettingzoo_and_gymnasium_accept_it(scenario, normalized):
    options = {"scenario": scenario, "normalized": normalized}
    parallel_api_test(encircle_v0.parallel_env(**options), num_cycles=40)
    parallel_seed_test(lambda: encircle_v0.parallel_env(**options))
    api_test(encircle_v0.env(**options), num_cycles=40)
    seed_test(lambda: encircle_v0.env(**options), num_cycles=20)
    state_test(encircle_v0.env(**options), encircle_v0.parallel_env(**options))
    check_env(gymnasium.make("swarm_env/Encircle-v0", **options).unwrapped, skip_render_check=True)


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="this PettingZoo has no registry")
def test_the_registries_make_it():
    assert len(fly(pettingzoo.make("parallel", "swarm_env/encircle-v0", max_cycles=7), 0)) == 7
    assert len(pettingzoo.make("aec", "swarm_env/encircle-v0", scenario="paper-join").possible_agents) == 4


@both_views
@given(st.sampled_from(list(CASES)), st.sampled_from([1.0, 1e3, 1e38, 1e300]), st.integers(0, 99))
def test_outputs_stay_in_bounds_under_extreme_actions(normalized, case, size, seed):
    env, rng = encircle_v0.parallel_env(CASES[case], normalized=normalized), np.random.default_rng(seed)
    _, first_infos = env.reset(seed=seed)
    while env.agents:
        actions = {agent: size * rng.choice([-1.0, 0.0, 1.0], 3) for agent in env.agents}
        observations, rewards, terminations, truncations, infos = env.step(actions)
        assert env.state_space.contains(env.state())
        for agent in env.possible_agents:
            assert env.observation_space(agent).contains(observations[agent])
            assert normalized or (observations[agent][3:6].astype(float) < 2 * np.pi).all()
            assert 0.0 <= rewards[agent] <= 1.0
            assert (terminations[agent], truncations[agent]) == (False, not env.agents)
            assert infos[agent].keys() == first_infos[agent].keys()
            assert np.isfinite(list(infos[agent].values())).all()


def test_the_same_seed_gives_the_same_run():
    env = encircle_v0.parallel_env(ROUGH)
    first, following = fly(env, 3), fly(env, None)
    assert not np.array_equal(first, following) and not np.array_equal(first, fly(env, 4))
    assert np.array_equal(first, fly(env, 3)) and np.array_equal(following, fly(env, None))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_share_no_state_or_stream(duplicate):
    env = encircle_v0.parallel_env(ROUGH)
    expected = fly(env, 0)
    one, two = duplicate(env), duplicate(env)
    state = env.state()
    assert not np.array_equal(fly(one, None), fly(two, None))
    assert np.array_equal(fly(one, 0), expected) and np.array_equal(env.state(), state)
    for other in (encircle_v0.env(ROUGH), BatchEnv(ROUGH), gymnasium.make("swarm_env/Encircle-v0").unwrapped):
        one, two = duplicate(other), duplicate(other)
        one.reset(), two.reset()
        assert not np.array_equal(one.state(), two.state())


def test_agents_sample_different_actions():
    env = encircle_v0.parallel_env(PLAIN)
    env.action_space("drone_0").seed(0), env.action_space("drone_1").seed(1)
    assert not np.array_equal(env.action_space("drone_0").sample(), env.action_space("drone_1").sample())


def test_every_view_flies_the_same_episode():
    expected = fly(encircle_v0.parallel_env(ROUGH), 5)
    assert np.array_equal(fly_batch(BatchEnv(ROUGH, num_worlds=3), 3, 30)[:, 2], expected)

    single, policy = gymnasium.make("swarm_env/Encircle-v0", scenario=ROUGH), make_policy("paper", ROUGH)
    observation, _ = single.reset(seed=5)
    for row in expected:
        observation, reward, *_ = single.step(policy.act(observation))
        assert np.array_equal(observation, row[:, :7]) and reward == pytest.approx(row[:, 7].mean())

    # With memory in the policy, and one agent at a time.
    remembering = Scenario.load(ROUGH, policy={"paper": {"anchor": "integrated"}})
    turns, policy, last = encircle_v0.env(remembering), make_policy("paper", remembering), {}
    turns.reset(seed=5)
    for agent in turns.agent_iter():
        last[agent], _, _, truncated, _ = turns.last()
        turns.step(None if truncated else policy({agent: last[agent]})[agent])
    final = fly(encircle_v0.parallel_env(remembering), 5)[-1, :, :7]
    assert np.array_equal([last[agent] for agent in turns.possible_agents], final)


def test_a_world_depends_on_its_seed_alone():
    threads, runs = numba.get_num_threads(), []
    try:
        for count in (1, threads):
            numba.set_num_threads(count)
            runs.append(fly_batch(BatchEnv(ROUGH, num_worlds=700), 0, 45))
    finally:
        numba.set_num_threads(threads)
    assert np.array_equal(*runs)
    assert np.array_equal(fly_batch(BatchEnv(ROUGH, num_worlds=2), [699, 7], 45), runs[0][:, [699, 7]])


def test_finished_worlds_restart_and_keep_their_last_observation():
    env = BatchEnv(PLAIN, num_worlds=2, max_cycles=1)
    before, _ = env.reset(seed=0)
    observations, _, terminations, truncations, infos = env.step(before[..., :3])
    assert truncations.all() and not terminations.any()
    assert np.allclose(infos["final_observation"], before, atol=1e-5)
    assert np.allclose(env.final_state.reshape(2, 5, 7)[..., :3], before[..., :3], atol=1e-5)
    assert np.array_equal(env.state().reshape(2, 5, 7)[..., :3], observations[..., :3])
    assert not np.allclose(observations, before)


@both_views
@pytest.mark.parametrize("bad", [[0, np.nan, 1], [np.inf, 0, 1], [0, 1], [[0, 0, 1]], 1.0, "abc", None, ...])
def test_a_bad_action_names_the_drone_and_changes_nothing(bad, normalized):
    env, twin = (encircle_v0.parallel_env(ROUGH, normalized=normalized) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    good = dict.fromkeys(env.agents, np.array([0.3, 0.2, 0.9]))
    broken = {**{agent: -action for agent, action in good.items()}, "drone_1": bad}
    if bad is ...:
        del broken["drone_1"]
    with pytest.raises(ActionError, match="drone_1"):
        env.step(broken)
    assert np.array_equal(list(env.step(good)[0].values()), list(twin.step(good)[0].values()))


def test_an_inactive_drones_action_is_ignored():
    env = encircle_v0.parallel_env(ROUGH)
    observations, _ = env.reset(seed=0)
    waiting = env.state().reshape(-1, 7)[3:]
    env.step({**{f"drone_{k}": observations[f"drone_{k}"][:3] for k in range(3)}, "drone_3": [np.nan]})
    env.step({agent: np.full(3, np.nan if agent > "drone_2" else 1.0) for agent in env.agents})
    assert np.array_equal(env.state().reshape(-1, 7)[3:], waiting)


def test_bad_actions_in_the_other_views():
    turns = encircle_v0.env(PLAIN)
    turns.reset(seed=0)
    with pytest.raises(ActionError, match="drone_0"):
        turns.step([np.nan, 0, 0])
    assert turns.agent_selection == "drone_0"
    batch = BatchEnv(PLAIN, num_worlds=3)
    actions = batch.reset(seed=0)[0][..., :3]
    with pytest.raises(ActionError, match=r"shaped \(3, 5, 3\)"):
        batch.step(actions[0])
    actions[2, 4, 1] = np.nan
    with pytest.raises(ActionError, match="drone_4 in world 2"):
        batch.step(actions)


def test_calls_out_of_order_and_bad_arguments():
    env = encircle_v0.parallel_env(PLAIN, max_cycles=1)
    with pytest.raises(EpisodeError, match="reset"):
        env.step({})
    fly(env, 0)
    with pytest.raises(EpisodeError, match="reset"):
        env.step({})
    with pytest.raises(InputError, match="seed"):
        env.reset(seed=-1)
    env.reset()
    with pytest.raises(ActionError, match="Did you mean 'drone_"):
        env.step({**dict.fromkeys(env.agents, np.ones(3)), "drone5": np.ones(3)})
    env.close()
    with pytest.raises(EpisodeError, match="closed"):
        env.reset()
    with pytest.raises(InputError, match="Did you mean 'double-integrator'"):
        encircle_v0.parallel_env(PLAIN, "double_integrator")
    with pytest.raises(InputError, match="backend option 'arm'"):
        encircle_v0.parallel_env(PLAIN, backend_options={"arm": True})


def test_reset_takes_positions():
    env, positions = encircle_v0.parallel_env(ROUGH), np.array([[3.0, 0, 1], [0, 3, 1], [-3, 0, 1]])
    env.reset(seed=0, options={"positions": positions, "unknown": 1})
    assert np.array_equal(env.state().reshape(-1, 7)[:3, :3], positions)
    with pytest.raises(InputError, match=r"\(3, 3\) or \(5, 3\)"):
        env.reset(options={"positions": positions[:2]})
    for bad in (np.nan, 1e3):
        positions[1, 0] = bad
        with pytest.raises(InputError, match="drone_1"):
            env.reset(options={"positions": positions})


def test_importing_is_silent_and_light():
    heavy = "matplotlib", "plotly", "torch", "pybullet", "cflib", "swarm_controllers", "swarm_benchmarks"
    code = f"import sys, swarm_env; print(set({heavy}) & set(sys.modules), end='')"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (result.stdout, result.stderr) == ("set()", "")
