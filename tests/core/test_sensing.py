import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from swarm_env import BatchEnv, Scenario, make_policy


def ring(**overrides):
    base = Scenario.load("fig1c", curve={"radius": 20.0, "center": [0, 0, 30]}, start={"separation": 0.5})
    return Scenario.load(base, **overrides)


def watch(scenario, steps, worlds=1, policy="paper", **parameters):
    env, controller = BatchEnv(scenario, num_worlds=worlds), make_policy(policy, scenario, **parameters)
    history = [env.reset(seed=0)[0]]
    for _ in range(steps):
        history.append(env.step(controller.act(history[-1]))[0])
    return np.array(history)


def neighbours(phases):
    """Indices of the next drone counter-clockwise and clockwise."""
    order = np.argsort(phases)
    rank = np.argsort(order)
    return order[(rank + 1) % len(order)], order[rank - 1]


@given(st.integers(1, 60), st.sampled_from([0.5, -0.5]), st.sampled_from([0.0, 0.1]))
def test_nearest_neighbours_are_those_next_in_measured_phase(drones, rate, noise):
    scenario = ring(drones=drones, curve={"rate": rate}, faults={"position_noise": noise})
    for observation in watch(scenario, 6, policy="random")[:, 0]:
        phases = observation[:, 3]
        lead, lag = neighbours(phases)[:: 1 if rate > 0 else -1]
        assert np.array_equal(observation[:, 4:6].T, [phases[lead], phases[lag]])
        assert np.allclose(
            np.exp(1j * scenario.curve.phase(observation[:, :3])), np.exp(1j * phases), atol=1e-4
        )


def test_fixed_neighbours_change_only_at_joins_and_leaves():
    events = [{"time": 0.5, "join": 1}, {"time": 1.0, "leave": "drone_0"}]
    history = watch(ring(neighbors="fixed", events=events), 15, policy="random")[:, 0]
    for step, observation in enumerate(history):
        flying = np.flatnonzero(observation[:, 6])
        assert flying.tolist() == list(range(int(step >= 10), 5 + (step >= 5)))
        phases = observation[flying, 3]
        if step in (0, 5, 10):
            lead, lag = neighbours(phases)
        assert np.array_equal(observation[flying, 4:6].T, [phases[lead], phases[lag]])


@pytest.mark.parametrize(("delay", "steps"), [(0.3, 3), (0.25, 3), (0.1, 1)])
def test_delay_ages_only_the_neighbours_phases(delay, steps):
    history = watch(ring(neighbors="fixed", faults={"delay": delay}), 12)[:, 0]
    lead, lag = neighbours(history[0, :, 3])
    for step, observation in enumerate(history):
        sent = history[max(0, step - steps), :, 3]
        assert np.array_equal(observation[:, 4:6].T, [sent[lead], sent[lag]])


def test_lost_messages_keep_the_last_phase_at_the_given_share():
    heard = watch(ring(faults={"loss": 0.3}), 100, worlds=20, phase_gain=0.0)[..., 4:6]
    stale = heard[1:] == heard[:-1]
    assert stats.binomtest(stale.sum(), stale.size, 0.3).pvalue > 0.001
    assert (stale[..., 0] & stale[..., 1]).mean() == pytest.approx(0.09, abs=0.01)


def test_noise_is_white_gaussian_and_leaves_the_state_alone():
    env = BatchEnv(ring(faults={"position_noise": 0.03}), num_worlds=50)
    env.reset(seed=0)
    true = env.state().reshape(50, 5, 7)[..., :3]
    errors = np.array([env.step(true)[0][..., :3] - true for _ in range(40)]) / 0.03
    assert np.allclose(env.state().reshape(50, 5, 7)[..., :3], true, atol=1e-5)
    assert stats.kstest(errors.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(errors.reshape(-1, 15).T) - np.eye(15)).max() < 0.09
    assert abs(np.mean(errors[1:] * errors[:-1])) < 0.03
    assert abs(np.mean(errors[:, 1:] * errors[:, :-1])) < 0.03


def test_the_first_message_arrives_though_all_others_are_lost():
    scenario = ring(faults={"loss": 1.0}, events=[{"time": 0.3, "join": 1}])
    history = watch(scenario, 6, worlds=3)
    for world in range(3):
        for drones, first_step, flying in ((slice(5), 0, 5), (slice(5, 6), 3, 6)):
            phases = history[first_step, world, :flying, 3]
            first = phases[np.transpose(neighbours(phases))][drones]
            assert (history[first_step:, world, drones, 4:6] == first).all()


def test_a_joiners_first_phase_stands_until_its_later_ones_have_crossed_the_link():
    # The noise makes its phase differ from step to step, also while it waits.
    faults, events = {"delay": 0.3, "position_noise": 0.05}, [{"time": 0.6, "join": 1}]
    history = watch(ring(neighbors="fixed", faults=faults, events=events), 12)[:, 0]
    lead, lag = neighbours(history[6, :, 3])
    for step in range(6, 13):
        sent = history[max(6, step - 3), 5, 3]
        assert history[step, lag[5], 4] == history[step, lead[5], 5] == sent
