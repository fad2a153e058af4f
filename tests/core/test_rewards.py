import dataclasses
import math

import numpy as np
import pytest

from swarm_env import BatchEnv, Scenario, make_policy
from swarm_env.backends import Backend, Status, VehicleProfile
from swarm_env.errors import InputError

RADIUS, RATE, DT = 2.0, 0.5, 0.1
RING = Scenario.load(
    Scenario(),
    drones=4,
    safety_radius=0.2,
    curve={"omega_x": "0", "omega_y": "0", "radius": RADIUS, "center": [0, 0, 1], "rate": RATE},
)
EVEN = np.arange(4) * math.pi / 2
TERMS = ("rate", "separation", "path", "spacing", "smoothness")


class Teleport(Backend):
    """Drones are wherever they are sent, so each term can be set by hand."""

    @classmethod
    def profile(cls, vehicle):
        return VehicleProfile(kind="teleport", lag=0.0)

    def reset(self, positions, flying, seeds):
        self.position[:], self.status[:] = positions, np.where(flying, Status.FLYING, Status.WAITING)

    def step(self, setpoints):
        self.position[:] = setpoints


def first_drone(phases=EVEN, pace=1.0, height=0.0, scenario=RING):
    """The standard reward of drone 0 and its terms, after three steps round a flat ring."""

    def places(step):
        turned = np.add(phases, step * pace * scenario.curve.rate * DT)
        return np.column_stack([RADIUS * np.cos(turned), RADIUS * np.sin(turned), np.full(4, 1.0 + height)])

    steps, rewards = [], []
    for reward in (None, lambda step: steps.append(step) or step.reward):
        env = BatchEnv(scenario, Teleport, reward=reward)
        env.reset(options={"positions": places(0)})
        rewards.append([env.step(places(step)[None])[1][0, 0] for step in (1, 2, 3)][-1])
    assert rewards[0] == rewards[1]
    return rewards[0], {name: term[0, 0] for name, term in steps[-1].terms.items()}


def smoothness(pace=1.0, scale=0.2):
    # The second difference of even steps round a circle points at its centre.
    return 1 / (1 + (2 * RADIUS * (1 - math.cos(pace * RATE * DT)) / scale) ** 2)


def expect(flown, weights=(0.45, 0.45, 0.1), **changed):
    terms = {**dict.fromkeys(TERMS, 1.0), "smoothness": smoothness(), **changed}
    weighted = np.dot(weights, [terms["path"], terms["spacing"], terms["smoothness"]])
    assert flown[1] == pytest.approx(terms, abs=1e-6)
    assert flown[0] == pytest.approx(terms["rate"] * terms["separation"] * weighted, abs=1e-6)


@pytest.mark.parametrize(("pace", "term"), [(1, 1), (0.7, 0.7), (1.4, 0.6), (0, 0), (-1, 0), (2.5, 0)])
@pytest.mark.parametrize("direction", [1, -1])
def test_rate(pace, term, direction):
    scenario = Scenario.load(RING, curve={"rate": direction * RATE})
    expect(first_drone(pace=pace, scenario=scenario), rate=term, smoothness=smoothness(pace))


@pytest.mark.parametrize(("height", "term"), [(0.1, 0.8), (-0.2, 0.5), (0.6, 0.1)])
def test_path(height, term):
    expect(first_drone(height=height), path=term)


@pytest.mark.parametrize(("ahead", "behind", "term"), [(0.5, 2.0, 0.25), (1.5, 0.9, 0.6)])
def test_spacing(ahead, behind, term):
    expect(first_drone([0.0, ahead, 3.0, -behind]), spacing=term)


@pytest.mark.parametrize(("radii", "term"), [(1.9, 0), (2.05, 0.1), (2.25, 0.5), (2.45, 0.9), (2.6, 1)])
def test_the_separation_ramp(radii, term):
    gap = 2 * math.asin(radii * RING.safety_radius / (2 * RADIUS))
    reward, terms = first_drone([0.0, gap, 3.0, -gap])
    # Between steps the drones cut the corner, which brings them closer by a few parts in ten thousand.
    assert terms["separation"] == pytest.approx(term, abs=3e-3)
    expect((reward, terms), separation=terms["separation"])


def test_smoothness_and_the_scenarios_weights():
    table = {"path": 1.0, "spacing": 2.0, "smoothness": 5.0, "tolerance": 0.0025}
    flown = first_drone([0.0, 0.5, 3.0, -2.0], height=0.01, scenario=Scenario.load(RING, reward=table))
    assert smoothness(scale=0.005) == pytest.approx(0.5, abs=1e-3)
    expect(flown, (1 / 8, 2 / 8, 5 / 8), path=0.2, spacing=0.25, smoothness=smoothness(scale=0.005))


def standard(step):
    terms = step.terms
    weighted = 0.45 * terms["path"] + 0.45 * terms["spacing"] + 0.1 * terms["smoothness"]
    return terms["rate"] * terms["separation"] * weighted


@pytest.mark.parametrize(
    ("name", "backend", "policy"), [("churn", "double-integrator", "paper"), ("lossy", "quadrotor", "random")]
)
def test_a_reward_written_from_the_terms_gives_the_same_episode(name, backend, policy):
    steps = []
    plain = BatchEnv(name, backend, 2, autoreset=False)
    own = BatchEnv(
        name, backend, 2, autoreset=False, reward=lambda step: standard(steps.append(step) or step)
    )
    controller, (seen, before) = make_policy(policy, name, backend), plain.reset(seed=0)
    own.reset(seed=0)
    for count in range(1, plain.max_cycles + 1):
        actions = controller.act(seen)
        seen, rewards, *_, infos = expected = plain.step(actions)
        np.testing.assert_equal(own.step(actions), expected)
        step, state = steps[-1], plain.state().reshape(2, -1, 7)
        assert step.time == pytest.approx(count * plain.scenario.dt)
        assert np.array_equal(np.concatenate([step.position, step.velocity], -1, dtype="f4"), state[..., :6])
        assert np.array_equal(step.reward, rewards) and np.array_equal(step.was_active, before["active"])
        assert all(
            np.array_equal(getattr(step, key), infos[key]) for key in ("active", "collided", "crashed")
        )
        assert np.allclose(step.path_error, infos["path_error_m"]) and np.allclose(step.rate, infos["rate"])
        before = infos
    assert not steps[-1].active.all() and not np.array_equal(steps[0].position, steps[-1].position)
    assert steps[-1].crashed.any() == (policy == "random")


@pytest.mark.parametrize("direction", [1, -1])
def test_a_step_is_read_only_and_knows_the_direction_of_travel(direction):
    steps, scenario = [], Scenario.load(RING, curve={"rate": direction * RATE})
    env = BatchEnv(scenario, Teleport, reward=lambda step: steps.append(step) or -1)
    places = scenario.curve.point(direction * np.array([0.25, 0.75, 3.0, -1.75]))
    env.reset(options={"positions": places})
    places[2, 2] = 1e3
    assert (env.step(places[None])[1] == -1).all() and not env.standard_rewards[0, 0]
    (step,) = steps
    assert [step.gap_ahead[0, 0], step.gap_behind[0, 0]] == pytest.approx([0.5, 2.0])
    assert step.phase[0, 0] == pytest.approx(direction * 0.25 % math.tau)
    assert step.setpoint[0, 2, 2] == scenario.bounds.high[2]
    arrays = [
        value for value in (*vars(step).values(), *step.terms.values()) if isinstance(value, np.ndarray)
    ]
    assert len(arrays) == 19 and not any(array.flags.writeable for array in arrays)
    with pytest.raises(dataclasses.FrozenInstanceError):
        step.time = 0.0


@pytest.mark.parametrize(
    ("reward", "cause"),
    [
        ({"path": 1.0}, r"\[reward\] table"),
        ("math:nothing", "unknown reward"),
        (Teleport, "is a class"),
        (lambda step: None, "not NoneType"),
        (lambda step: step.position, r"shape \(4, 4\)"),
        (lambda step: step.reward.mean(axis=1), "keepdims"),
        (lambda step: np.where(np.arange(16).reshape(4, 4) == 6, np.nan, 0), "nan for drone_2 in world 1"),
    ],
)
def test_a_faulty_reward_is_named(reward, cause):
    with pytest.raises(InputError, match=cause):
        env = BatchEnv(RING, num_worlds=4, reward=reward)
        env.step(env.reset(seed=0)[0][..., :3])


def test_a_world_may_share_one_reward():
    env = BatchEnv(RING, num_worlds=2, reward=lambda step: step.position[..., 0].max(axis=1, keepdims=True))
    rewards = env.step(env.reset(seed=0)[0][..., :3])[1]
    assert np.array_equal(rewards.T, [env.state()[:, ::7].max(axis=1)] * 4)


def test_a_drone_earns_nothing_on_the_step_that_it_joins_since_it_has_not_acted():
    def places(step):
        turned = EVEN + step * RATE * DT
        return np.column_stack([RADIUS * np.cos(turned), RADIUS * np.sin(turned), np.ones(4)])

    class Carousel(Teleport):
        """It keeps the newcomer's place in the ring while that waits, so all else about it is perfect."""

        steps = 0

        def step(self, setpoints):
            self.steps += 1
            self.position[:] = places(self.steps)

    scenario = Scenario.load(RING, drones=3, events=[{"time": 4 * DT, "join": 1}])
    env = BatchEnv(scenario, Carousel)
    env.reset(options={"positions": places(0)})
    env_steps = [env.step(places(step)[None]) for step in range(1, 7)]
    assert [each[4]["active"][0, 3] for each in env_steps] == [0, 0, 0, 1, 1, 1]
    earned = np.array([each[1][0] for each in env_steps])
    assert (earned[:4, 3] == 0.0).all() and (earned[3, :3] > 0.9).all() and earned[5, 3] > 0.9
