"""`make_vec` against Gymnasium's own `sync` mode."""

import copy
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from hypothesis import given, settings
from hypothesis import strategies as st

from swarm_env import Scenario
from swarm_env.adapters.gymnasium import EncircleVectorEnv
from swarm_env.errors import ActionError, EpisodeError, InputError

ID = "swarm_env/Encircle-v0"
every_mode = pytest.mark.parametrize("mode", AutoresetMode)
EVENTS = [{"time": 0.2, "leave": "drone_0"}, {"time": 0.3, "join": 1}, {"time": 9, "join": 1}]
BUSY = Scenario.load("lossy", drones=3, duration=0.4, events=EVENTS[:2])


def both(mode=AutoresetMode.NEXT_STEP, worlds=3, **arguments):
    arguments = {"scenario": BUSY, **arguments}
    fast = gymnasium.make_vec(ID, worlds, autoreset_mode=mode, **arguments)
    assert isinstance(fast, EncircleVectorEnv)
    return fast, gymnasium.make_vec(ID, worlds, "sync", {"autoreset_mode": mode}, **arguments)


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        for key in ours.keys() - {"t"}:  # an episode's wall time
            assert_same(ours[key], theirs[key])
    elif isinstance(ours, tuple) or getattr(ours, "dtype", None) == np.dtype(object):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def fly(envs, steps, seed=0):
    fast, sync = envs
    sync.action_space.seed(seed)
    for _ in range(steps):
        actions = sync.action_space.sample()
        result = fast.step(actions)
        assert_same(result, sync.step(actions))
        if fast.metadata["autoreset_mode"] is AutoresetMode.DISABLED and result[3].any():
            assert_same(*(env.reset(options={"reset_mask": result[3]}) for env in envs))


@every_mode
@pytest.mark.parametrize("case", ["raw", "normalized", "own", "late joiner", "time limit"])
def test_it_equals_sync_across_episode_ends(mode, case, hops, low):
    arguments = {
        "normalized": {"normalized": True, "max_cycles": 5},
        "own": {"view": hops, "reward": low},
        "late joiner": {"scenario": Scenario.load(BUSY, duration=10, events=EVENTS), "max_cycles": 4},
        "time limit": {"max_episode_steps": 3},
    }
    envs = both(mode, **arguments.get(case, {}))
    for name in ("observation_space", "action_space", "single_observation_space", "single_action_space"):
        assert getattr(envs[0], name) == getattr(envs[1], name)
    assert_same(*(env.reset(seed=7) for env in envs))
    fly(envs, 14)
    assert_same(*(env.call("state") for env in envs))


@every_mode
@settings(max_examples=12)
@given(
    st.lists(
        st.tuples(st.integers(1, 15), st.sampled_from([None, 5, [1, None, None, 2]]), st.integers(0, 6)),
        min_size=2,
        max_size=5,
    )
)
def test_it_equals_sync_when_any_worlds_are_reset_at_any_time(mode, resets):
    envs = both(mode, worlds=4, normalized=True)
    assert_same(*(env.reset(seed=0) for env in envs))
    fly(envs, 1)
    for bits, seed, steps in resets:
        mask = (bits >> np.arange(4)) % 2 == 1
        assert_same(*(env.reset(seed=seed, options={"reset_mask": mask}) for env in envs))
        fly(envs, steps, seed=bits)
    assert envs[0].np_random_seed == envs[1].np_random_seed
    assert_same(*(tuple(each.random() for each in env.np_random) for env in envs))
    assert_same(*(env.call("state") for env in envs))


@every_mode
def test_each_world_of_many_scenarios_equals_sync_on_its_own(mode, unlike):
    fast = gymnasium.make_vec(ID, 4, scenario=unlike, normalized=True, autoreset_mode=mode)
    syncs = [both(mode, 2, scenario=each, normalized=True)[1] for each in unlike]
    fast.reset(seed=10), fast.action_space.seed(0)
    for index, sync in enumerate(syncs):
        sync.reset(seed=[10 + index, 12 + index])
    for _ in range(15):
        actions = fast.action_space.sample()
        observations, rewards, _, truncations, infos = fast.step(actions)
        assert not infos["active"][::2, 3:].any()
        for index, (sync, drones) in enumerate(zip(syncs, (3, 6), strict=True)):
            expected = sync.step(actions[index::2, :drones])
            found = observations[index::2, :drones], rewards[index::2], truncations[index::2]
            assert_same(found, (expected[0], expected[1], expected[3]))
            if mode is AutoresetMode.DISABLED and expected[3].any():
                sync.reset()
        if mode is AutoresetMode.DISABLED and truncations.any():
            fast.reset(options={"reset_mask": truncations})


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.RecordEpisodeStatistics,
        wrappers.NormalizeObservation,
        wrappers.NormalizeReward,
        wrappers.FlattenObservation,
        wrappers.ClipAction,
        lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
        lambda env: wrappers.RescaleObservation(env, np.float32(0), np.float32(1)),
        lambda env: wrappers.ClipReward(env, 0.0, 0.1),
    ],
)
def test_gymnasiums_wrappers_give_the_same_over_both(wrap):
    envs = [wrap(env) for env in both(normalized=True)]
    assert_same(*(env.reset(seed=1) for env in envs))
    fly(envs, 11)


def test_infos_as_a_list_and_a_copy():
    fast, sync = both()
    envs = wrappers.DictInfoToList(copy.deepcopy(fast)), wrappers.DictInfoToList(sync)
    assert_same(*(tuple(env.reset(seed=1)[1]) for env in envs))


def test_a_refused_call_changes_nothing():
    fast, sync = envs = both()
    mask = np.array([True, False, False])
    with pytest.raises(EpisodeError, match="reset"):
        fast.step(fast.action_space.sample())
    with pytest.raises(EpisodeError, match="first reset"):
        fast.reset(options={"reset_mask": mask})
    for env in envs:
        env.reset(seed=0), env.reset(options={"reset_mask": mask})
    for options in ({"reset_mask": [1, 0, 0]}, {"reset_mask": mask[:2]}, {"positions": np.zeros((2, 3))}):
        with pytest.raises(InputError, match=next(iter(options))):
            fast.reset(options=options)
    actions = sync.action_space.sample()
    actions[0, 1, 0] = np.nan
    with pytest.raises(ActionError):
        fast.step(actions)
    fly(envs, 6)


def test_without_autoreset_an_ended_world_must_be_reset():
    fast = both(AutoresetMode.DISABLED, max_cycles=1)[0]
    fast.reset(), fast.step(fast.action_space.sample())
    with pytest.raises(EpisodeError, match="reset_mask"):
        fast.step(fast.action_space.sample())


def test_with_a_render_mode_each_world_has_a_picture():
    envs = gymnasium.make_vec(ID, 2, scenario=BUSY, render_mode="rgb_array")
    assert [env.render_mode for env in envs.envs] == ["rgb_array"] * 2


def test_no_training_library_is_imported_until_its_adapter_is():
    code = (
        f"import sys, gymnasium, swarm_env; gymnasium.make_vec({ID!r}, 2); assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
