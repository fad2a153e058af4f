import math
import shlex
from pathlib import Path

import numpy as np
import pytest

from swarm_controllers.learned.lab_view import LabView
from swarm_env import BatchEnv, Scenario, ViewPolicy, evaluate, labs, make_policy
from swarm_env.testing import check_policy

RING = Scenario.from_data({"drones": 5, "curve": {"shape": "circle", "radius": 1.5, "speed": -0.5}})
UNEVEN, DELAY = 13, 28


class Idle(ViewPolicy):
    view = LabView

    def forward(self, features):
        return np.zeros((len(features), 3))


def unsquashed(feature):
    return feature / np.sqrt(1.0 - feature**2)


def coast(scenario, steps, worlds=20):
    env = BatchEnv(scenario, "quadrotor", worlds, view=LabView)
    env.reset(seed=0)
    for _ in range(steps):
        features, *_ = env.step(np.zeros((worlds, scenario.drones, 3)))
    assert np.abs(features).max() <= 1.0
    return features, env.state().reshape(worlds, -1, 7)


@pytest.mark.parametrize("delay", [0.0, 0.1, 0.3, 0.7])
@pytest.mark.parametrize("loss", [0.0, 0.3])
def test_the_view_finds_the_delay_and_the_true_gaps(delay, loss):
    scenario = Scenario.load(RING, faults={"delay": delay, "loss": loss}, start={"arc": 5.0})
    features, state = coast(scenario, 60)
    right = np.isclose(0.3 * unsquashed(features[..., DELAY]), delay, atol=1e-4)
    assert right.mean() >= (0.75 if loss else 1.0)
    phases = np.arctan2(state[..., 1], state[..., 0])
    ahead, behind = ((sign * (phases - np.roll(phases, sign, axis=1))) % math.tau for sign in (1, -1))
    seen = 2.0 * unsquashed(features[..., UNEVEN])
    np.testing.assert_allclose(seen[right], 1.5 * (ahead - behind)[right], atol=0.03)


def test_the_view_alone_keeps_the_rate_but_neither_joins_nor_spaces():
    scenario = Scenario.load(RING, start={"arc": 4.0}, faults={"wind": [0.8, 0, 0]}, duration=30)
    (on_curve,) = evaluate(Idle, scenario, "quadrotor")
    assert on_curve.rate == pytest.approx(1.0, abs=0.01) and on_curve.path_error_m < 0.03
    assert on_curve.gap_error_deg == pytest.approx(math.degrees(0.8 * (math.tau - 4.0)), abs=3.0)
    (in_a_lab,) = evaluate(Idle, labs.lab(0, duration=30), "quadrotor")
    assert in_a_lab.path_error_m > 0.5


def test_they_are_decentralised():
    check_policy("generalist", "churn", "quadrotor")
    check_policy("generalist", "lossy", "quadrotor")
    check_policy(
        "generalist-radio", Scenario.load("churn", radio={"range": 2.0}, faults={"loss": 0.3}), "quadrotor"
    )


@pytest.mark.parametrize(
    "vehicle", [{}, {"located_by": "positions"}, {"model": "nanobench"}, {"latency": 0.2}], ids=str
)
@pytest.mark.filterwarnings("ignore:.*was made for a 'crazyflie' with another lag")
def test_generalist_succeeds_in_labs_on_a_vehicle_that_it_is_not_told_of(vehicle):
    runs = [
        evaluate(
            make_policy("generalist", labs.lab(seed), "quadrotor"),
            labs.lab(seed, vehicle=vehicle),
            "quadrotor",
            [seed],
        )[0]
        for seed in labs.VALIDATION[500:504]
    ]
    assert sum(run.success for run in runs) >= 3 and not any("rate" in run.failures for run in runs)


def test_generalist_radio_leaves_a_grid_by_broadcasts_alone():
    assert sum(run.success for run in evaluate("generalist-radio", "launch", "quadrotor", range(4))) >= 3


@pytest.mark.parametrize("backend", ["double-integrator", "quadrotor"])
@pytest.mark.parametrize("drones", [1, 2, 30])
def test_it_flies_other_swarm_sizes_and_vehicles(backend, drones):
    curve = {"radius": max(1.0, drones / 6), "speed": 0.5, "center": [0, 0, 3]}
    (run,) = evaluate("generalist", Scenario.load(RING, drones=drones, curve=curve, duration=30), backend)
    assert (run.collisions, run.crashes, run.path_error_m < 0.03) == (0, 0, True)
    assert run.settling_time_s is not None and run.rate == pytest.approx(1.0, abs=0.1)


@pytest.mark.parametrize("name", ["generalist", "generalist-radio"])
def test_the_documented_command_made_the_weights(name):
    metadata = make_policy(name, Scenario.load(RING, radio={})).weights.metadata
    page = (Path(__file__).parents[2] / "docs" / "learning.md").read_text(encoding="utf-8")
    lines = [line for line in page.replace("\\\n", "").splitlines() if line.startswith("swarm-bench train")]
    assert [*shlex.split(metadata["command"]), "--out", f"runs/{name}"] in map(shlex.split, lines)
    assert metadata["complete"] and not metadata["earlier_budgets"]


def test_the_reward_hard_lab_pays_a_perfect_ring_in_full_only_after_18_s():
    env = BatchEnv(Scenario.load(RING, duration=30), reward="hard-lab")

    def ring(time):
        return RING.curve.point(np.arange(5) * math.tau / 5 + RING.curve.rate * time)

    env.reset(seed=0, options={"positions": ring(0.0)})
    rewards = np.array([env.step(ring(0.1 * step)[None])[1].mean() for step in range(1, 251)])
    assert rewards[[89, 179, 249]] == pytest.approx([2.0 / 4, 2.0, 2.0], rel=0.05)
