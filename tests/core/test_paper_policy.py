import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarm_env import BatchEnv, Policy, Scenario, evaluate, make_policy
from swarm_env.backends import Backend, VehicleProfile
from swarm_env.errors import InputError
from swarm_env.geometry.shapes import SHAPES
from swarm_env.testing import check_policy


class Ideal(Backend):
    """A vehicle that is at its setpoint after one step."""

    @classmethod
    def profile(cls, vehicle):
        return VehicleProfile(kind="ideal", lag=0.0)

    def reset(self, positions, flying, seeds):
        self.position[:], self.status[:] = positions, flying

    def step(self, setpoints):
        self.position[:] = setpoints


def observe(phase, lead, lag):
    return np.array([0, 0, 0, phase, lead, lag, 1], dtype=np.float32)


@given(
    st.floats(0, 6.28), st.floats(0.05, 3), st.floats(0.05, 3), st.sampled_from([0.8, -0.8]), st.booleans()
)
def test_the_setpoint_follows_the_equations(phase, ahead, behind, rate, clamp):
    scenario, sign = Scenario.load("paper-flight", curve={"rate": rate}), math.copysign(1, rate)
    policy = make_policy("paper", scenario, phase_gain=0.5, clamp_rate=clamp)
    speed = 0.8 + 0.5 * (1 / behind - 1 / ahead)
    speed = sign * (min(max(speed, -0.8), 1.6) if clamp else speed)
    observation = observe(phase, (phase + sign * ahead) % math.tau, (phase - sign * behind) % math.tau)
    assert np.allclose(policy.act(observation), scenario.curve.point(phase + 0.1 * speed), atol=1e-4)


def test_the_integrated_anchor_ignores_where_the_drone_got_to():
    scenario = Scenario.load("paper-flight")
    policy = make_policy("paper", scenario, anchor="integrated")
    setpoints = [policy.act(observe(2.0, 3.0, 1.0)) for _ in range(5)]
    assert np.allclose(setpoints, scenario.curve.point(2.0 + 0.08 * np.arange(1, 6)), atol=1e-5)


@pytest.mark.parametrize("lead_and_lag", [(1.0, 1.0), (1.0, 0.0), (2.0, 1.0)])
def test_a_zero_difference_gives_a_finite_setpoint(lead_and_lag):
    assert np.isfinite(
        make_policy("paper", "paper-flight", clamp_rate=False).act(observe(1, *lead_and_lag))
    ).all()


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("paper", {"anchor": "measured"}), ("paper", {"anchor": "integrated"}), ("hover", {}), ("random", {})],
)
def test_a_row_depends_on_no_other_row(name, parameters):
    check_policy(make_policy(name, "paper-join", **parameters))


class Peeking(Policy):
    def compute(self, observations):
        return self.context.curve.point(observations[:, 3] + 0.01 * observations[:, 3].mean())


def test_a_policy_that_peeks_is_caught():
    with pytest.raises(AssertionError, match="other rows"):
        check_policy(Peeking(make_policy("hover", "paper-join").context))


@given(st.integers(3, 12), st.sampled_from(list(SHAPES)), st.integers(0, 99))
def test_the_lyapunov_function_falls_to_zero_on_ideal_vehicles(drones, shape, seed):
    scenario = Scenario.load("fig1c", drones=drones, dt=0.02, curve={"shape": shape})
    even = math.tau / drones
    phases = even * (np.arange(drones) + np.random.default_rng(seed).uniform(-0.2, 0.2, drones))
    env = BatchEnv(scenario, Ideal)
    policy = make_policy("paper", scenario, Ideal, phase_gain=1.0, anchor="measured", clamp_rate=False)
    observations, _ = env.reset(seed=0, options={"positions": scenario.curve.point(phases)})
    values = []
    for _ in range(400):
        differences = np.angle(np.exp(1j * (observations[0, :, 3:4] - observations[0, :, 4:6]).astype(float)))
        values.append(0.5 * ((1 / differences).sum(axis=1) ** 2).sum())
        observations = env.step(policy.act(observations))[0]
    assert (np.diff(values) < 1e-9).all()
    assert values[-1] < 1e-4 * values[0] + 1e-9


@pytest.mark.parametrize("shape", SHAPES)
def test_antipodal_drones_never_meet(shape):
    scenario = Scenario.load(
        "fig1c", drones=6, curve={"shape": shape}, start={"phases": "even", "offset": 0.0}
    )
    env, policy = BatchEnv(scenario), make_policy("paper", scenario)
    observations, _ = env.reset(seed=0)
    for _ in range(200):
        observations = env.step(policy.act(observations))[0]
        opposite = observations[0, :3, :3] - observations[0, 3:, :3]
        assert np.linalg.norm(opposite, axis=1).min() > scenario.curve.radius


def test_paper_50():
    for metrics in evaluate("paper", "paper-50", seeds=range(10)):
        assert metrics.gap_error_deg <= 1.3
        assert metrics.rate == pytest.approx(1.0, abs=0.01)
        assert metrics.collisions == 0


def test_paper_join_regains_90_degrees_within_3_seconds():
    for metrics in evaluate("paper", "paper-join", seeds=range(20)):
        assert metrics.settling_time_s <= 3.0
        assert metrics.gap_error_deg < 3.0


@pytest.mark.parametrize("drones", [1, 2])
@pytest.mark.parametrize("rate", [0.8, -0.8])
def test_one_and_two_drones_fly_the_curve(drones, rate):
    for metrics in evaluate(
        "paper", Scenario.load("paper-flight", drones=drones, curve={"rate": rate}), seeds=range(3)
    ):
        assert metrics.gap_error_deg < 3 and metrics.rate == pytest.approx(1.0, abs=0.05)
        assert (metrics.least_separation_m is None) == (drones == 1)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("papr", {}, "Did you mean 'paper'"),
        ("paper", {"phase_gian": 1}, "Did you mean 'phase_gain'"),
        ("paper", {"anchor": "integrate"}, "Did you mean 'integrated'"),
        ("paper", {"phase_gain": "high"}, "phase_gain must be a finite number"),
        ("no_such_module:Policy", {}, "cannot import"),
        ("math:tau", {}, "subclass"),
    ],
)
def test_mistakes_in_making_a_policy(name, parameters, message):
    with pytest.raises(InputError, match=message):
        make_policy(name, "paper-50", **parameters)
