import numpy as np
import pytest
from scipy.signal import cont2discrete

from swarm_env import BatchEnv, Scenario
from swarm_env.backends import Status
from swarm_env.backends.double_integrator import DoubleIntegrator
from swarm_env.errors import ScenarioError, ScenarioWarning
from swarm_env.testing import check_backend

ALONE = Scenario.load("paper-50", drones=1, faults={"position_noise": 0.0})


def follow(scenario, setpoints):
    env = BatchEnv(scenario)
    env.reset(seed=0, options={"positions": [[0.0, 0.0, 10.0]]})
    return np.array([(env.step([[setpoint]]), env.state()[0, :6])[1] for setpoint in setpoints])


def test_it_is_the_pd_law_on_scipys_zero_order_hold():
    setpoints = np.random.default_rng(0).uniform(5, 15, (50, 3))
    plant = np.array([[0.0, 1], [0, 0]]), np.array([[0.0], [1]]), np.eye(2), np.zeros((2, 1))
    a, b, *_ = cont2discrete(plant, 0.1)
    state = np.array([[0.0, 0, 10], [0, 0, 0]])
    previous = state[0]
    for setpoint, found in zip(setpoints, follow(ALONE, setpoints), strict=True):
        u = 6 * (setpoint - state[0]) + 6.5 * np.sqrt(2) * ((setpoint - previous) / 0.1 - state[1])
        state, previous = a @ state + b * u, setpoint
        assert np.allclose(found, state.ravel(), atol=1e-4)


def test_limits_hold_and_too_fast_a_curve_is_warned_of():
    scenario = Scenario.load(ALONE, vehicle={"max_acceleration": 3.0, "max_speed": 2.0})
    with pytest.warns(
        ScenarioWarning, match=r"needs 1\d.\d m/s where the vehicle has 2 m/s.*curve.rate = 0.1"
    ):
        velocity = follow(scenario, [[15.0, 15.0, 15.0]] * 30)[:, 3:]
    assert np.linalg.norm(velocity, axis=1).max() == pytest.approx(2.0)
    assert np.linalg.norm(np.diff(velocity, axis=0), axis=1).max() == pytest.approx(0.3, rel=1e-4)


def test_setpoints_are_clipped_to_the_arena():
    assert follow(ALONE, [[1e9, 0.0, -1e9]] * 200)[-1, :3] == pytest.approx([19.0, 0.0, 0.0], abs=1e-3)


def test_an_unstable_step_is_refused_and_wind_is_warned_of():
    with pytest.raises(ScenarioError, match=r"unstable.*under 0\.218"):
        BatchEnv(Scenario.load(ALONE, dt=0.25))
    with pytest.warns(ScenarioWarning, match="ignores the wind"):
        BatchEnv(Scenario.load(ALONE, faults={"wind": [1, 0, 0]}))


def test_it_conforms():
    check_backend("double-integrator")
    check_backend("swarm_env.backends.double_integrator:DoubleIntegrator")


class Stuck(DoubleIntegrator):
    def step(self, setpoints):
        pass


class WrongUnits(DoubleIntegrator):
    def step(self, setpoints):
        self.velocity /= 100
        super().step(setpoints)
        self.velocity *= 100


class Unseeded(DoubleIntegrator):
    def step(self, setpoints):
        super().step(setpoints + np.random.default_rng().normal(0, 1e-4, setpoints.shape))


class NeverLeaves(DoubleIntegrator):
    def leave(self, drone):
        self.status[:, drone] = Status.FLYING


@pytest.mark.parametrize(
    ("backend", "message"),
    [
        (Stuck, "step of its setpoint"),
        (WrongUnits, "velocity"),
        (Unseeded, "seed"),
        (NeverLeaves, "after leave"),
    ],
)
def test_the_conformance_test_catches_faults(backend, message):
    with pytest.raises(AssertionError, match=message):
        check_backend(backend)
