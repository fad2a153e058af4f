import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from swarm_env import BatchEnv, Curve, LearnerView, PolicyContext, Scenario
from swarm_env.backends.base import VehicleProfile
from swarm_env.task.learner import FEATURE_SIZE

IDEAL = VehicleProfile(kind="test", lag=0.0)
CENTER = np.array([1.0, -2.0, 3.0])


def circle(rate=0.5):
    return Curve(omega_x="0", omega_y="0", radius=2.0, center=tuple(CENTER), rate=rate)


def started(curve, dt, vehicle, rows):
    view = LearnerView(PolicyContext(curve=curve, dt=dt, vehicle=vehicle, arena=None, safety_radius=0.24))
    view.start(rows)
    return view


def place(phase, radius, height):
    return CENTER + np.array([radius * math.cos(phase), radius * math.sin(phase), height])


def seen(phase, radius=2.0, height=0.0, ahead=1.0, behind=-1.0, active=1.0):
    phases = np.array([phase, phase + ahead, phase + behind]) % math.tau
    return np.array([[*place(phase, radius, height), *phases, active]], dtype=np.float32)


def squash(value):
    return value / math.hypot(1.0, value)


@pytest.mark.parametrize("direction", [1.0, -1.0])
def test_features_are_as_documented(direction):
    view = started(circle(0.5 * direction), 0.1, IDEAL, 1)
    view.features(seen(0.0, 2.3, -0.1, 0.45 * direction, -0.05 * direction))
    view.setpoints(np.array([[0.2, -3.0, 0.5]]))
    features = view.features(seen(0.04 * direction, 2.25, -0.1, 0.5 * direction, -0.05 * direction))[0]
    offsets = [squash(0.25 / 0.15), squash(0.25), squash(-0.1 / 0.15), squash(-0.1 / 0.5)]
    gaps = [2 * 1.0 / 1.2 - 1, 1.0, 2 * 0.1 / 1.2 - 1, 2 * 0.1 / 0.4 - 1, squash(0.9 / 0.4), squash(0.9 / 2)]
    rates = [squash(rate / 0.7) for rate in (0.6 * -1.0 + 0.4 * -0.2, 0.4 * -0.5, 0.0, 0.4 * 1.0, 0.0)]
    slack = np.array([0.12 - 0.08, 2.2 - 2.25, 0.05]) / 0.4
    expected = [*offsets, *gaps, *rates, *slack, 0.2, -1.0, 0.5, 1 - 0.1 / 6, 1.0]
    np.testing.assert_allclose(features, expected, atol=1e-4)


@given(st.floats(0.0, 6.28), arrays(np.float64, 3, elements=st.floats(-2.0, 2.0)), st.sampled_from([1, -1]))
def test_an_action_is_a_velocity_in_the_curves_coordinates(phase, action, direction):
    view = started(circle(0.5 * direction), 0.1, IDEAL, 1)
    view.features(seen(phase, 2.5, 0.3))
    along, out, up = 0.1 * np.clip(action, -1.0, 1.0)
    expected = place(phase + direction * (0.05 + along / 2.0), 2.5 + out, 0.3 + up)
    np.testing.assert_allclose(view.setpoints(action[None])[0], expected, atol=1e-5)


def test_a_correction_is_in_the_local_frame():
    view = started(circle(-0.5), 0.1, IDEAL, 1)
    view.features(seen(math.pi / 2))
    np.testing.assert_allclose(
        view.corrections(np.array([[0.5, 9.0, -0.25]])), [[0.1, 0.2, -0.05]], atol=1e-6
    )


def test_the_anchor_stays_on_its_leash_when_the_drone_cannot_follow():
    view = started(circle(), 0.1, IDEAL, 1)
    for _ in range(200):
        view.features(seen(1.0))
        setpoint = view.setpoints(np.ones((1, 3)))[0]
    np.testing.assert_allclose(setpoint, place(1.0 + 0.6 / 2.0, 2.5, 0.5), atol=1e-5)


@pytest.mark.parametrize("backend", ["double-integrator", "quadrotor"])
def test_a_zero_action_circles_at_the_nominal_rate_on_any_vehicle(backend):
    scenario = Scenario.load(Scenario(), curve={"radius": 1.0, "rate": 0.8, "center": [0.0, 0.0, 1.0]})
    env = BatchEnv(scenario, backend, normalized=True)
    env.reset(seed=0)
    infos = [env.step(np.zeros((1, 5, 3)))[4] for _ in range(200)][100:]
    assert np.mean([info["rate"] for info in infos]) == pytest.approx(1.0, abs=0.02)
    assert np.mean([info["path_error_m"] for info in infos]) < 0.1


@given(
    arrays(np.float32, (4, 3, 7), elements=st.floats(-1e4, 1e4, width=32)),
    arrays(np.float64, (4, 3, 3), elements=st.floats(-1e6, 1e6)),
)
def test_features_are_bounded_and_a_row_depends_on_itself_alone(observations, actions):
    curve, vehicle = Scenario.load("paper-flight").curve, VehicleProfile(kind="test", lag=0.5, max_speed=1.0)
    together, alone = started(curve, 0.1, vehicle, 3), started(curve, 0.1, vehicle, 1)
    for observed, acted in zip(observations, actions, strict=True):
        features, setpoints = together.features(observed), together.setpoints(acted)
        assert features.shape == (3, FEATURE_SIZE)
        assert (np.abs(features) <= 1.0).all() and np.isfinite(setpoints).all()
        np.testing.assert_array_equal(alone.features(observed[2:]), features[2:])
        np.testing.assert_array_equal(alone.setpoints(acted[2:]), setpoints[2:])


def test_an_inactive_drone_is_all_zeros_and_comes_back_without_memory():
    view, fresh = (started(circle(), 0.1, IDEAL, 1) for _ in range(2))
    view.features(seen(1.0))
    view.setpoints(np.ones((1, 3)))
    assert not view.features(seen(2.0, active=0.0)).any()
    assert np.isfinite(view.setpoints(np.full((1, 3), math.nan))).all()
    np.testing.assert_array_equal(view.features(seen(3.0)), fresh.features(seen(3.0)))


def test_a_drone_alone_has_room_and_a_late_message_does_not_make_room():
    def gaps(**neighbors):
        return started(circle(), 0.1, IDEAL, 1).features(seen(1.0, **neighbors))[0, 4:9]

    np.testing.assert_array_equal(gaps(ahead=0.0, behind=0.0), [1, 1, 1, 1, 0])
    np.testing.assert_allclose(gaps(ahead=-0.02, behind=-0.3), [-1, -1, 0, 1, squash(-0.64 / 0.4)], atol=1e-4)
