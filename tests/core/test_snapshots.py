import copy
import threading

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swarm_env import BatchEnv, Scenario, View, encircle_v0, labs
from swarm_env.backends.double_integrator import DoubleIntegrator
from swarm_env.errors import BackendError, EpisodeError, InputError
from swarm_env.support.copying import deep_copy

EVERYTHING = Scenario.load(
    "paper-flight",
    duration=2.5,
    curve={"travel": [[0, 0, 0, 0], [10, 0.2, 0, 0.2]], "rate": 0.3},
    faults={"position_noise": 0.02, "delay": 0.3, "loss": 0.3},
    sensing={"nearby": 2},
    safety={"shield": True},
    events=[{"time": 0.8, "leave": "drone_1"}, {"time": 1.4, "join": 1}],
)
WINDY = Scenario.load(EVERYTHING, faults={"wind": [0.5, 0, 0], "gust": 0.3}, vehicle={"latency": 0.12})


class Smoothing(View):
    """Its memory has slices of one array, and a generator."""

    def start(self, rows):
        self.memory = np.zeros((rows, self.context.observation_size))
        self.place, self.dice = self.memory[:, :3], np.random.default_rng(0)

    action_space = gymnasium.spaces.Box(-1, 1, (3,))

    def features(self, observations):
        self.memory += 0.5 * (observations - self.memory)
        return self.memory

    def setpoints(self, actions):
        return self.place + actions + 0.01 * self.dice.normal(size=3)


def same(one, other):
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) or getattr(one, "dtype", None) == object:  # noqa: E721
        return len(one) == len(other) and all(map(same, one, other))
    return np.array_equal(one, other)


def fly(env, steps, shape):
    dice = np.random.default_rng(1)
    return [(env.step(dice.uniform(-1, 1, shape)), env.state()) for _ in range(steps)]


@settings(max_examples=12)
@given(
    st.sampled_from([("double-integrator", EVERYTHING), ("quadrotor", WINDY)]),
    st.sampled_from([None, "lab", Smoothing]),
    st.integers(0, 30),
)
def test_a_batch_goes_on_bit_for_bit_here_and_elsewhere_and_into_its_next_episodes(case, view, before):
    def make():
        return BatchEnv(case[1], case[0], 3, view=view, reward=lambda step: step.terms["smoothness"])

    env, shape = make(), (3, 6, 3)
    env.reset(seed=5)
    fly(env, before, shape)
    saved, active = env.snapshot(), env.active
    first = fly(env, 30, shape)
    assert any(infos["correction_m"].any() for (*_, infos), _ in first)
    for each in (env, make(), env):
        each.restore(saved)
        assert np.array_equal(each.active, active) and same(fly(each, 30, shape), first)


def test_taking_a_snapshot_changes_nothing():
    env, twin = (BatchEnv(WINDY, "quadrotor", 2, normalized=True) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    for _ in range(20):
        env.snapshot()
        assert same(fly(env, 1, (2, 6, 3)), fly(twin, 1, (2, 6, 3)))


@pytest.mark.parametrize("scenario", [labs.lab, [EVERYTHING, "paper-flight"]])
def test_worlds_of_different_scenarios_and_clocks(scenario):
    def make():
        arguments = {"backend": "quadrotor", "normalized": True, "max_cycles": 6, "max_drones": 17}
        return gymnasium.make_vec("swarm_env/Encircle-v0", 4, scenario=scenario, **arguments)

    env, shape = make(), (4, 17, 3)
    env.reset(seed=0)
    fly(env, 2, shape)
    env.reset(options={"reset_mask": np.array([True, False, False, False])})
    fly(env, 4, shape)
    saved, scenarios = env.snapshot(), env.scenarios
    first = fly(env, 9, shape)
    for each in (env, make()):
        each.restore(saved)
        assert each.scenarios == scenarios and same(fly(each, 9, shape), first)


def test_the_parallel_and_the_gymnasium_form():
    env, other = (encircle_v0.parallel_env(WINDY, "quadrotor", normalized=True) for _ in range(2))
    env.reset(seed=0)
    saved = env.snapshot()

    def finish(env):
        return [env.step(dict.fromkeys(env.agents, np.full(3, 0.3))) for _ in iter(lambda: env.agents, [])]

    first, ended = finish(env), env.snapshot()
    for each in (env, other):
        each.restore(saved)
        assert same(finish(each), first) and len(first) == WINDY.steps
    other.reset()
    other.restore(ended)
    assert other.agents == [] and same(other.reset(), env.reset())

    single = gymnasium.make("swarm_env/Encircle-v0", scenario=EVERYTHING, normalized=True).unwrapped
    single.reset(seed=0)
    saved = single.snapshot()
    first = fly(single, 20, (6, 3)), single.np_random.random()
    single.restore(saved)
    assert same((fly(single, 20, (6, 3)), single.np_random.random()), first)


@pytest.mark.parametrize("form", [encircle_v0.env, encircle_v0.raw_env])
@pytest.mark.parametrize("turns", [0, 8, 20])
def test_the_aec_form_in_the_middle_of_a_round(form, turns):
    def play(env, most):
        seen = []
        for agent in env.agent_iter(most):
            seen.append((agent, *copy.deepcopy(env.last())))
            env.step(None if env.truncations[agent] else seen[-1][1][:3] + 0.1)
        return seen

    env = form(EVERYTHING, max_cycles=3)
    env.reset(seed=0)
    play(env, turns)
    saved = env.snapshot()
    first = play(env, 100)
    for each in (env, form(EVERYTHING, max_cycles=3)):
        each.restore(saved)
        assert same(play(each, 100), first) and len(first) == 24 - turns


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"scenario": "lossy"}, "scenario"),
        ({"backend": "quadrotor"}, "backend"),
        ({"num_worlds": 3}, "number of worlds"),
        ({"normalized": True}, "view"),
        ({"reward": "lab"}, "reward"),
        ({"max_drones": 9}, "max_drones"),
    ],
)
def test_a_snapshot_of_another_environment_is_refused_and_changes_nothing(change, named):
    arguments = {"scenario": "paper-flight", "num_worlds": 2}
    env, other = BatchEnv(**arguments), BatchEnv(**arguments | change)
    env.reset(seed=0), other.reset(seed=1)
    before = env.state()
    with pytest.raises(InputError, match=f"another {named}"):
        env.restore(other.snapshot())
    assert np.array_equal(env.state(), before)


def test_what_has_no_snapshot_says_why():
    class Outside(DoubleIntegrator):
        copyable = False

    class Locked(View):
        def start(self, rows):
            self.lock = threading.Lock()

    env, outside, locked = BatchEnv("lossy"), BatchEnv("lossy", Outside), BatchEnv("lossy", view=Locked)
    with pytest.raises(EpisodeError, match="reset"):
        env.snapshot()
    for each in (env, outside, locked):
        each.reset()
    for call in (outside.snapshot, lambda: outside.restore(env.snapshot())):
        with pytest.raises(BackendError, match="double-integrator and quadrotor"):
            call()
    with pytest.raises(InputError, match=r"view.*cannot be copied"):
        locked.snapshot()
    with pytest.raises(InputError, match="not a dict"):
        env.restore({})
    with pytest.raises(InputError, match="another form"):
        encircle_v0.parallel_env("lossy").restore(env.snapshot())
    saved = env.snapshot()
    env.close()
    with pytest.raises(EpisodeError, match="closed"):
        env.restore(saved)


@given(st.sampled_from("CF"), st.slices(4), st.slices(5), st.booleans())
def test_slices_follow_their_array_in_a_deep_copy(order, rows, columns, with_owner):
    whole = np.arange(20.0).reshape(4, 5).copy(order)
    original = [whole if with_owner else whole[:], whole[rows, columns], whole.T]
    twin = deep_copy(original)
    twin[0] += 100.0
    assert all(np.array_equal(new, old + 100.0) for new, old in zip(twin, original, strict=True))
    assert whole.max() == 19.0
