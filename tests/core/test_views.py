import copy
import dataclasses
import functools
import pickle
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from scipy.spatial import KDTree

import swarm_env
from swarm_env import BatchEnv, LearnerView, Scenario, View, ViewPolicy, columns, encircle_v0, make_policy
from swarm_env.backends.double_integrator import DoubleIntegrator
from swarm_env.errors import ActionError, InputError, ScenarioWarning
from swarm_env.testing import check_policy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROUGH = Scenario.load(
    "paper-join",
    duration=2.0,
    faults={"position_noise": 0.05, "delay": 0.25, "loss": 0.3},
    events=[{"time": 0.5, "join": 2}, {"time": 1.0, "leave": "drone_1"}],
)
SEEING = Scenario.load(ROUGH, sensing={"nearby": 4, "range": 3.0})


class Flat(View):
    """Spaces on the class, no constructor, and memory that is made on first use."""

    observation_space, action_space = Box(-50.0, 50.0, (4,)), Box(-1.0, 1.0, (2,))
    steps = 0

    def features(self, observations):
        self.position, self.steps = observations[:, :3], self.steps + 1
        return np.column_stack([self.position, np.full(len(observations), self.steps)])

    def setpoints(self, actions):
        return self.position + 0.1 * np.pad(actions, ((0, 0), (0, 1)))


class Compass(Flat):
    action_space = Discrete(3, start=-1)

    def setpoints(self, actions):
        assert actions.dtype == np.int64
        return self.position + 0.1 * np.eye(3)[actions]


class Keypad(Flat):
    action_space = MultiDiscrete([3, 3, 2])

    def setpoints(self, actions):
        return self.position + 0.1 * actions


@dataclasses.dataclass
class Scaled(Flat):
    scale: float = 1.0

    def setpoints(self, actions):
        return super().setpoints(self.scale * self.context.dt * 10 * actions)


def steer(features):
    return 2.0 * np.sin(features[..., :2] + features[..., 3:4])


def height(step):
    return step.position[..., 2]


def fly(env, seed=5):
    observations, _ = env.reset(seed=seed)
    history = []
    while env.agents:
        observations, rewards, *_ = env.step({agent: steer(seen) for agent, seen in observations.items()})
        history.append([[*observations[agent], rewards[agent]] for agent in env.possible_agents])
    return np.array(history)


@pytest.fixture
def importable(monkeypatch):
    # Pickle finds a class by its module's name.
    monkeypatch.setitem(sys.modules, "my_views", sys.modules[__name__])


@pytest.mark.parametrize("view", [None, Flat, Compass, Keypad, View, LearnerView])
def test_pettingzoo_and_gymnasium_accept_any_view(view):
    options = {"scenario": SEEING, "view": view, "reward": height}
    parallel_api_test(encircle_v0.parallel_env(**options), num_cycles=25)
    parallel_seed_test(lambda: encircle_v0.parallel_env(**options))
    api_test(encircle_v0.env(**options), num_cycles=25)
    check_env(gymnasium.make("swarm_env/Encircle-v0", **options).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("backend", ["double-integrator", "quadrotor"])
def test_a_view_is_the_raw_environment_seen_through_it(backend):
    raw, expected = BatchEnv(ROUGH, backend), []
    seen, _ = raw.reset(seed=5)
    for step in range(1, 21):
        features = np.concatenate([seen[..., :3], np.full((1, 5, 1), step, np.float32)], axis=-1)
        move = np.pad(np.clip(steer(features), -1, 1), ((0, 0), (0, 0), (0, 1))).astype(float)
        seen = raw.step(seen[..., :3] + 0.1 * move)[4]["final_observation"]
        expected.append(seen[0, :, :3])
    assert np.array_equal(fly(encircle_v0.parallel_env(ROUGH, backend, view=Flat))[..., :3], expected)


def test_every_form_and_copy_flies_the_same_episode_twice(importable):
    options = {"scenario": ROUGH, "view": Flat, "reward": height}
    env = encircle_v0.parallel_env(**options)
    expected = fly(env)
    named = encircle_v0.parallel_env(ROUGH, view="my_views:Flat", reward="my_views:height")
    for other in (env, named, copy.deepcopy(env), pickle.loads(pickle.dumps(named))):
        assert np.array_equal(fly(other), expected)

    batch = copy.deepcopy(BatchEnv(num_worlds=2, **options))
    single = copy.deepcopy(gymnasium.make("swarm_env/Encircle-v0", **options).unwrapped)
    many, one = batch.reset(seed=4)[0], single.reset(seed=5)[0]
    for row in expected:
        many, rewards, _, _, infos = batch.step(steer(many))
        one, reward, *_ = single.step(steer(one))
        assert np.array_equal(infos["final_observation"][1], row[:, :4]) and np.array_equal(one, row[:, :4])
        assert np.array_equal(rewards[1], row[:, 4]) and reward == pytest.approx(row[:, 4].mean())
    assert (many[..., 3] == 1).all(), "a restart gives the view new memory"

    turns, last = copy.deepcopy(encircle_v0.env(**options)), {}
    turns.reset(seed=5)
    for agent in turns.agent_iter():
        seen, reward, _, truncated, _ = turns.last()
        last[agent] = [*seen, reward]
        turns.step(None if truncated else steer(seen))
    assert np.array_equal([last[agent] for agent in turns.possible_agents], expected[-1])


@pytest.mark.parametrize("view", [Scaled, Scaled(1.0), functools.partial(Scaled, scale=1.0), Flat(), Flat])
def test_a_view_may_be_a_class_an_instance_or_a_function(view):
    flown = fly(encircle_v0.parallel_env(ROUGH, view=view))
    np.testing.assert_allclose(flown, fly(encircle_v0.parallel_env(ROUGH, view=lambda context: Flat())))
    assert not np.allclose(flown, fly(encircle_v0.parallel_env(ROUGH, view=Scaled(0.5))))


def test_normalized_is_the_learners_view_and_can_be_extended():
    class Wider(LearnerView):
        observation_space = Box(-3.0, 3.0, (27,))

        def features(self, observations):
            return np.hstack([super().features(observations), observations[:, columns.NEARBY][:, :4]])

    envs = BatchEnv(ROUGH, normalized=True), BatchEnv(SEEING, view=LearnerView), BatchEnv(SEEING, view=Wider)
    for env in envs:
        env.reset(seed=0)
    short, same, wide = (env.step(np.full((1, 5, 3), 0.3))[0] for env in envs)
    assert np.array_equal(short, same) and np.array_equal(short, wide[..., :23]) and wide[..., 23:].any()


def test_agents_do_not_share_the_generator_of_a_views_space():
    Flat.action_space.seed(0)
    env = encircle_v0.parallel_env(ROUGH, view=Flat)
    env.action_space("drone_0").sample()
    assert np.array_equal(Flat.action_space.sample(), Box(-1.0, 1.0, (2,), seed=0).sample())


def variant(**members):
    return type("Mine", (Flat,), members)


@pytest.mark.parametrize(
    ("view", "cause"),
    [
        (dict, "subclass of swarm_env.View"),
        ("nowhere", "module:name"),
        (lambda context: 3, "made a int"),
        (variant(__init__=lambda self, context, gain: None), "missing Mine parameter 'gain'"),
        (variant(observation_space=Dict()), "observation_space must be a Gymnasium Box"),
        (variant(action_space=(3,)), "action_space must be a Gymnasium Box"),
        (variant(action_space=None), "needs an action_space"),
        (variant(features=lambda self, seen: seen), r"Mine.features must return shape \(5, 4\)"),
        (variant(features=lambda self, seen: None), "not NoneType"),
        (variant(features=lambda self, seen: np.nan * seen[:, :4]), "finite, but drone_0"),
        (variant(setpoints=lambda self, actions: actions), r"Mine.setpoints must return shape \(5, 3\)"),
        (variant(setpoints=lambda self, actions: np.nan * self.position), "finite, but drone_0"),
        (LearnerView(make_policy("hover", "paper-50").context), "made for another scenario"),
    ],
)
def test_a_faulty_view_is_named(view, cause):
    with pytest.raises(InputError, match=cause):
        fly(encircle_v0.parallel_env(ROUGH, view=view))


def test_bad_arguments_and_actions():
    with pytest.raises(InputError, match="Give one of the two"):
        BatchEnv(ROUGH, normalized=True, view=Flat)
    with pytest.raises(InputError, match="view="):
        BatchEnv(ROUGH, normalized=Flat)
    for view, bad, cause in [(Flat, [0, 0, 0], r"\(2,\)"), (Compass, 2, "-1 to 1"), (Compass, 0.5, "whole")]:
        env = encircle_v0.parallel_env(ROUGH, view=view)
        env.reset(seed=0)
        with pytest.raises(ActionError, match=f"drone_0.*{cause}"):
            env.step(dict.fromkeys(env.agents, bad))


def test_inactive_drones_pass_no_nan_either_way():
    def features(self, seen):
        self.position = seen[:, :3]
        return np.where(seen[:, 6:7] > 0, 1.0, np.full(4, np.nan))

    def setpoints(self, actions):
        assert not actions[3:].any()
        return self.position

    env = BatchEnv(ROUGH, view=variant(features=features, setpoints=setpoints))
    assert env.reset(seed=0)[0][0, :, 0].tolist() == [1, 1, 1, 0, 0]
    env.step(np.where(env.active[..., None], 1.0, np.full(2, np.nan)))


@pytest.mark.parametrize(
    "faulty", [{"view": variant(setpoints=lambda self, actions: actions)}, {"reward": lambda step: [1, 2]}]
)
def test_on_hardware_a_fault_shows_before_take_off(faulty):
    class Hardware(DoubleIntegrator):
        real_time, took_off = True, False

        def reset(self, *arguments):
            Hardware.took_off = True
            super().reset(*arguments)

    with pytest.raises(InputError, match="must return shape"):
        encircle_v0.parallel_env(ROUGH, Hardware, **faulty).reset()
    assert not Hardware.took_off
    options = {"view": Flat, "reward": lambda step: step.terms["path"] / step.active.sum()}
    flown = fly(encircle_v0.parallel_env(ROUGH, Hardware, **options))
    assert np.array_equal(flown, fly(encircle_v0.parallel_env(ROUGH, **options)))


@pytest.mark.parametrize(
    ("view", "network"),
    [
        (Flat, steer),
        (Compass, lambda features: np.rint(np.sin(features[..., 3]))),
        (None, lambda features: -3.0 * features[..., [8, 0, 2]]),
    ],
)
def test_a_view_policy_earns_what_its_network_does_in_the_environment(view, network):
    class Net(ViewPolicy):
        def start(self, rows):
            pass

        def forward(self, features):
            return network(features)

    env, earned = BatchEnv(SEEING, num_worlds=2, view=view or LearnerView), 0.0
    features, _ = env.reset(seed=0)
    for _ in range(SEEING.steps):
        features, rewards, *_ = env.step(network(features))
        earned += rewards.mean(axis=1)
    policy = make_policy(Net, SEEING, view=view)
    for flown in (policy, policy, type("Fixed", (Net,), {"view": view or LearnerView})):
        returns = [each.episode_return for each in swarm_env.evaluate(flown, SEEING, seeds=[0, 1])]
        np.testing.assert_allclose(returns, earned, rtol=1e-3)
    check_policy(policy, SEEING)


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (lambda features: (features[:, :3], None), "actions alone.*not a tuple"),
        (lambda features: features, r"\(5, 3\), not \(5, 23\)"),
        (lambda features: np.nan * features[:, :3], "must be finite"),
    ],
)
def test_a_faulty_network_is_named(result, cause):
    with pytest.raises(InputError, match=cause):
        swarm_env.evaluate(type("Net", (ViewPolicy,), {"forward": staticmethod(result)}), ROUGH)


@given(st.integers(1, 30), st.integers(1, 6), st.sampled_from([None, 0.3, 2.0, 9.0]), st.integers(0, 99))
def test_nearby_drones_are_those_that_a_kd_tree_finds(drones, nearby, sight, seed):
    scenario = Scenario.load(
        "paper-50",
        drones=drones,
        start={"phases": "random", "offset": 3.0},
        events=[{"time": 0.1, "leave": "drone_0"}, {"time": 0.2, "join": 2}],
        sensing={"nearby": nearby, "range": sight},
    )
    env = BatchEnv(scenario, num_worlds=2)
    seen, _ = env.reset(seed=seed)
    for _ in range(3):
        for swarm in seen:
            flying, expected = np.flatnonzero(swarm[:, columns.ACTIVE]), np.zeros((len(swarm), nearby, 4))
            for drone in flying:
                own = swarm[drone, :3]
                found = KDTree(swarm[flying, :3]).query(
                    own, nearby + 1, distance_upper_bound=sight or np.inf
                )[1]
                for rank, other in enumerate(found[found < len(flying)][1:]):
                    expected[drone, rank] = [*(swarm[flying[other], :3] - own), 1.0]
            assert np.array_equal(swarm[:, columns.NEARBY].reshape(expected.shape), expected)
            assert all(map(env.single_observation_space.contains, swarm))
        seen = env.step(seen[..., :3])[0]


@pytest.mark.parametrize("policy", ["paper", "robust", "mappo", "hover", "random"])
def test_sensing_changes_nothing_for_a_shipped_policy(policy):
    expected = swarm_env.evaluate(policy, ROUGH)
    assert swarm_env.evaluate(policy, SEEING) == expected
    assert swarm_env.evaluate(make_policy(policy, ROUGH), SEEING) == expected


def test_features_are_not_taken_for_four_nearby_drones():
    features, _ = BatchEnv(SEEING, normalized=True).reset(seed=0)
    with pytest.raises(InputError, match="raw observations"):
        make_policy("paper", SEEING).act(features)


def test_the_sensing_table_is_stored_only_when_used_and_a_lone_range_warns():
    assert "sensing" not in ROUGH.as_data() and Scenario.from_data(SEEING.as_data()) == SEEING
    with pytest.warns(ScenarioWarning, match="sensing.nearby is 0"):
        BatchEnv(Scenario.load(ROUGH, sensing={"range": 2.0}))
