import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicHermiteSpline

from swarm_env import BatchEnv, Scenario, evaluate, make_policy
from swarm_env.backends import Status
from swarm_env.task import replay
from swarm_env.task.state import Swarm

CIRCLE = Scenario.from_data({"drones": 4, "curve": {"shape": "circle", "radius": 30.0, "center": [0, 0, 0]}})


def measure(scenario, positions, velocities=None, statuses=None):
    velocities = np.zeros_like(positions) if velocities is None else velocities
    statuses = np.ones(positions.shape[:2], np.int8) if statuses is None else statuses
    swarms = map(Swarm, positions, velocities, statuses)
    return replay.measure(scenario, [replay.Sample(swarm, np.zeros(positions.shape[1])) for swarm in swarms])


def on_circle(phases, radius=30.0):
    return radius * np.stack([np.cos(phases), np.sin(phases), 0 * phases], axis=-1)


def test_metrics_of_a_motion_with_a_closed_form():
    time = np.arange(301)[:, None] * 0.1
    # One drone is 40° e^(−t/4) out of place; all fly 0.25 m wide at 60% of the rate.
    slip = np.radians(40) * np.exp(-time / 4) * [1, 0, 0, 0]
    metrics = measure(CIRCLE, on_circle(np.arange(4) * np.pi / 2 + 0.3 * time + slip, 30.25))
    assert metrics.gap_error_deg == pytest.approx(40 * np.exp(-5), rel=1e-4)
    assert metrics.settling_time_s == pytest.approx(np.ceil(40 * np.log(40 / 18)) / 10)
    assert metrics.path_error_m == pytest.approx(0.25, abs=1e-5)
    assert metrics.rate == pytest.approx(0.6, abs=3e-4)
    assert metrics.least_separation_m == pytest.approx(2 * 30.25 * np.sin(np.radians(25)), abs=1e-3)
    assert (metrics.collisions, metrics.crashes) == (0, 0)


@pytest.mark.parametrize(
    ("radius", "wide", "slip_deg", "rate", "failures"),
    [
        (30.0, 2.99, 17.9, 1.049, ()),
        (30.0, 3.01, 0.0, 1.0, ("path",)),
        (30.0, 0.0, 18.1, 1.0, ("gaps",)),
        (30.0, 0.0, 0.0, 1.051, ("rate",)),
        (30.0, 0.0, 0.0, 0.951, ()),
        (30.0, 0.0, 0.0, 0.949, ("rate",)),
        (30.0, 0.0, 0.0, -1.0, ("rate",)),
        (0.5, 0.099, 0.0, 1.0, ()),
        (0.5, 0.101, 0.0, 1.0, ("path",)),
        (30.0, 4.0, 25.0, 0.5, ("gaps", "path", "rate")),
    ],
)
def test_success_on_either_side_of_each_limit(radius, wide, slip_deg, rate, failures):
    phases = np.radians([slip_deg, 90, 180, 270]) + 0.05 * rate * np.arange(31)[:, None]
    scenario = Scenario.load(CIRCLE, curve={"radius": radius})
    metrics = measure(scenario, on_circle(phases, radius + wide))
    assert (metrics.success, metrics.failures) == (not failures, failures)
    assert metrics.gap_error_share == pytest.approx(slip_deg / 90, abs=1e-4)


def test_success_forgives_an_early_gap_but_no_collision_or_crash():
    def flown(first_phase, crashed=False):
        phases = np.radians([0.0, 120, 240, 60]) + 0.05 * np.arange(31)[:, None]
        phases[0, 0], statuses = np.radians(first_phase), np.ones((31, 4), np.int8)
        statuses[5:, 3] = Status.CRASHED if crashed else Status.LEFT
        return measure(CIRCLE, on_circle(phases), statuses=statuses).failures

    assert (flown(30), flown(60), flown(30, crashed=True)) == ((), ("collision",), ("crash",))


@pytest.mark.parametrize(
    ("drones", "status", "failures"),
    [
        (1, Status.FLYING, ()),
        (1, Status.LEFT, ("gaps",)),
        (1, Status.CRASHED, ("crash", "gaps")),
        (2, Status.LOST, ("gaps",)),
    ],
)
def test_failures_of_a_lone_drone_and_of_one_that_ends_alone(drones, status, failures):
    phases = np.pi * np.arange(drones) + 0.05 * np.arange(31)[:, None]
    statuses = np.ones((31, drones), np.int8)
    statuses[30:, 0] = status
    metrics = measure(Scenario.load(CIRCLE, drones=drones), on_circle(phases), statuses=statuses)
    assert (metrics.success, metrics.failures) == (not failures, failures)


def test_the_gap_limit_is_that_of_the_drones_in_the_air_at_the_time():
    """20° is within the limit for three drones, and would not be for the four of a moment before."""
    phases, statuses = np.tile(np.radians([0.0, 90, 180, 270]), (31, 1)), np.ones((31, 4), np.int8)
    phases[25:], statuses[25:, 3] = np.radians([20, 120, 240, 0]), Status.LEFT
    metrics = measure(CIRCLE, on_circle(phases), statuses=statuses)
    assert metrics.gap_error_share == pytest.approx(20 / 120) and "gaps" not in metrics.failures


def test_a_figure_that_is_nan_or_absent_misses_its_limit():
    good = measure(CIRCLE, on_circle(np.arange(4) * np.pi / 2 + 0.05 * np.arange(31)[:, None]))
    for name, cause in {"gap_error_share": "gaps", "path_error_m": "path", "rate": "rate"}.items():
        for value in (np.nan, None):
            assert dataclasses.replace(good, success=None, **{name: value}).failures == (cause,)
    assert measure(CIRCLE, on_circle(np.arange(4)[None] * np.pi / 2)).failures == ("rate",)


def test_settling_counts_from_the_last_event_and_inactive_drones_do_not_count():
    scenario = Scenario.load(CIRCLE, events=[{"time": 1.0, "leave": "drone_3"}])
    phases, statuses = np.tile(np.radians([0.0, 90, 180, 270]), (61, 1)), np.ones((61, 4), np.int8)
    statuses[10:, 3] = 2
    assert measure(scenario, on_circle(phases), statuses=statuses).settling_time_s is None
    phases[25:] = np.radians([0, 120, 240, 240])
    metrics = measure(scenario, on_circle(phases), statuses=statuses)
    assert (metrics.settling_time_s, metrics.collisions) == (1.5, 0)
    assert metrics.gap_error_deg < 1e-5


def test_drones_that_swap_places_within_a_step_collide():
    positions = np.array([[[-5.0, 0, 0], [5, 0.1, 0]], [[5, 0, 0], [-5, 0.1, 0]]])
    metrics = measure(Scenario.load(CIRCLE, drones=2), positions)
    assert (metrics.collisions, metrics.least_separation_m) == (1, pytest.approx(0.1))


@given(st.integers(2, 70), st.integers(0, 999), st.sampled_from([0.3, 3.0]), st.sampled_from([0.0, 200.0]))
def test_separation_matches_a_dense_search(drones, seed, speed, drift):
    rng = np.random.default_rng(seed)
    velocities = rng.normal(0, speed, (3, drones, 3)) + drift
    positions = rng.uniform(-2, 2, (drones, 3)) + 0.1 * np.cumsum(velocities, axis=0)
    statuses = np.tile(np.append([1, 1], rng.random(drones - 2) < 0.9), (3, 1)).astype(np.int8)
    metrics = measure(Scenario.load(CIRCLE, drones=drones), positions, velocities, statuses)

    paths = CubicHermiteSpline([0, 0.1, 0.2], positions, velocities)(np.linspace(0, 0.2, 801))
    first, second = np.array(list(itertools.combinations(np.flatnonzero(statuses[0]), 2))).T
    least = np.linalg.norm(paths[:, first] - paths[:, second], axis=-1).min(axis=0)
    assert metrics.least_separation_m == pytest.approx(least.min(), abs=3e-3)
    assert (least < 0.477).sum() <= metrics.collisions <= (least < 0.483).sum()


def test_more_collisions_than_the_buffer_holds_are_all_counted():
    assert measure(Scenario.load(CIRCLE, drones=60), np.ones((2, 60, 3))).collisions == 60 * 59 // 2


def test_the_reward_follows_its_documented_formula():
    scenario = Scenario.load("paper-flight")
    env, policy = BatchEnv(scenario, num_worlds=4), make_policy("paper", scenario, phase_gain=0.5)
    observations, _ = env.reset(seed=0)
    setpoints, checked = [observations[..., :3]] * 2, 0
    for _ in range(40):
        before, setpoints = observations, [*setpoints[-2:], policy.act(observations)]
        observations, rewards, _, _, infos = env.step(setpoints[-1])
        phase, lead, lag = np.moveaxis(observations[..., 3:6], -1, 0)
        rate = np.angle(np.exp(1j * (phase - before[..., 3]))) / 0.08
        gaps = np.array([lead - phase, phase - lag]) % (2 * np.pi)
        roughness = np.linalg.norm(setpoints[2] - 2 * setpoints[1] + setpoints[0], axis=-1)
        path = 1 / (1 + (scenario.curve.distance(observations[..., :3]) / 0.1) ** 2)
        blend = 0.45 * path + 0.45 * gaps.min(0) / gaps.max(0) + 0.1 / (1 + (roughness / 0.1) ** 2)
        position = observations[..., :3]
        nearest = np.sort(np.linalg.norm(position[:, None] - position[:, :, None], axis=-1))[..., 1]
        clear = (nearest > 0.75) & (len(setpoints) == 3) & (np.abs(rate) < 2)
        assert np.allclose(rewards[clear], (np.maximum(0, 1 - np.abs(rate - 1)) * blend)[clear], atol=2e-3)
        assert infos["collided"][nearest < 0.47].all() and not rewards[infos["collided"] > 0].any()
        checked += clear.sum()
    assert checked > 200


def test_hovering_on_the_curve_and_leaving_early_earn_nothing():
    even = Scenario.load("paper-flight", duration=10.0, start={"phases": "even"})
    flown, hovered = (evaluate(policy, even)[0].episode_return for policy in ("paper", "hover"))
    assert hovered < 1e-3 and 70 < flown <= 100
    short = Scenario.load(even, events=[{"time": 1.0, "leave": f"drone_{k}"} for k in range(5)])
    gone = evaluate("paper", short)[0]
    assert gone.episode_return <= 10 and gone.gap_error_deg is None and gone.settling_time_s is None
