import math

import numpy as np
import pytest

from swarm_controllers.learned.radio_view import RadioView
from swarm_controllers.learned.ring_view import RingView
from swarm_env import BatchEnv, Scenario, ViewPolicy, evaluate, make_policy
from swarm_env.errors import ScenarioWarning

RING = Scenario.from_data({"drones": 5, "curve": {"shape": "circle", "radius": 1.5, "speed": -0.5}})
UNEVEN, NEAREST = 15, 46


def constant(view, forward=0.0, offset=None):
    """A policy with a fixed forward action. It heads for the curve if told which feature is its offset."""

    class Constant(ViewPolicy):
        def forward(self, features):
            actions = np.tile([forward, 0.0, 0.0], (len(features), 1))
            actions[:, 1] = 0.0 if offset is None else -0.4 * features[:, offset]
            return actions

    Constant.view = view
    return Constant


def unsquashed(feature):
    return feature / np.sqrt(1.0 - feature**2)


@pytest.mark.parametrize("view", [RingView, RadioView])
def test_a_view_alone_keeps_the_rate_of_an_untold_vehicle_but_neither_joins_nor_spaces(view):
    told = Scenario.load(RING, start={"arc": 4.0}, faults={"wind": [0.8, 0, 0]}, radio={}, duration=30)
    flown = Scenario.load(told, vehicle={"located_by": "positions", "latency": 0.2})
    with pytest.warns(ScenarioWarning, match="another lag"):
        (run,) = evaluate(make_policy(constant(view), told, "quadrotor"), flown, "quadrotor")
    assert run.rate == pytest.approx(1.0, abs=0.01)
    assert run.gap_error_deg == pytest.approx(math.degrees(0.8 * (math.tau - 4.0)), abs=5.0)
    (above,) = evaluate(constant(view), Scenario.load(RING, drones=1, start={"positions": [[1.5, 0, 2.5]]}))
    assert above.path_error_m == pytest.approx(1.0, abs=0.05)


@pytest.mark.parametrize(("view", "speed_per_action", "offset"), [(RingView, 0.28, 0), (RadioView, 0.45, 1)])
def test_a_view_takes_out_a_steady_bias_of_the_network(view, speed_per_action, offset):
    bias = 0.05 / speed_per_action  # a tenth of the curve's speed
    (run,) = evaluate(constant(view, bias, offset), Scenario.load(RING, radio={}, duration=75))
    assert 0.99 < run.rate < 1.025


@pytest.mark.parametrize("faults", [{}, {"delay": 0.5}, {"delay": 0.3, "loss": 0.6}])
def test_the_radio_view_finds_the_true_gaps_and_the_nearest_drone_from_late_news(faults):
    phases = np.array([0.0, 0.45, 1.5, 3.0, 4.6])
    start = {"positions": RING.curve.point(phases).tolist()}
    env = BatchEnv(Scenario.load(RING, start=start, faults=faults, radio={}), num_worlds=4, view=RadioView)
    env.reset(seed=0)
    for _ in range(120):
        features, *_ = env.step(np.zeros((4, 5, 3)))
    assert np.abs(features).max() <= 1.0
    x, y = np.moveaxis(env.state().reshape(4, 5, 7)[..., :2], -1, 0)
    true = np.arctan2(y, x)
    ahead, behind = ((sign * (true - np.roll(true, sign, axis=1))) % math.tau for sign in (1, -1))
    np.testing.assert_allclose(2.0 * unsquashed(features[..., UNEVEN]), 1.5 * (ahead - behind), atol=0.02)
    # Flying clockwise, drone 1 follows drone 0, so the way from that to itself leads backwards.
    room = np.hypot(x[:, 0] - x[:, 1], y[:, 0] - y[:, 1]) - 0.48
    np.testing.assert_allclose(features[:, 1, NEAREST], (1.0 - room / 0.7) ** 2, atol=0.03)
    assert (features[:, 1, NEAREST + 1] < -0.6).all() and (features[:, 0, NEAREST + 1] > 0.6).all()
    assert not features[:, 3, NEAREST:].any()
