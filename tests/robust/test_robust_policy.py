"""The robust policy in closed loop. `SEEDS` were neither tuned on nor used in the docs."""

import dataclasses
import json
import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from swarm_controllers.robust import RobustPolicy, Tuning
from swarm_env import BatchEnv, Scenario, evaluate, make_policy
from swarm_env.errors import InputError, ScenarioWarning
from swarm_env.geometry.shapes import SHAPES
from swarm_env.policies import context_for
from swarm_env.testing import check_policy

POINT, QUADROTOR = "double-integrator", "quadrotor"
SEEDS = range(7000, 7004)


def fly(name, backend, policy="robust", **overrides):
    return evaluate(policy, Scenario.load(name, **overrides), backend, SEEDS)


def fly_misinformed(*arguments, **overrides):
    with pytest.warns(ScenarioWarning, match="this RobustPolicy was made for"):
        return fly(*arguments, **overrides)


def assert_formed(runs, gap, path, rate=0.03):
    for run in runs:
        assert run.collisions == run.crashes == 0
        assert run.gap_error_deg <= gap
        assert run.path_error_m <= path
        assert run.rate == pytest.approx(1.0, abs=rate)


@pytest.mark.parametrize(
    ("name", "backend", "settling", "gap", "path", "rate"),
    [
        ("scatter-50", POINT, 10, 0.6, 0.03, 0.01),
        ("paper-join", POINT, 2, 0.3, 0.01, 0.01),
        ("paper-flight", QUADROTOR, 7, 2, 0.04, 0.03),
        ("lossy", QUADROTOR, 12, 2, 0.04, 0.03),
        ("churn", QUADROTOR, 12, 2, 0.04, 0.03),
        ("gusty", QUADROTOR, 10, 4, 0.08, 0.03),
    ],
)
def test_it_meets_the_suites_targets(name, backend, settling, gap, path, rate):
    runs = fly(name, backend)
    assert_formed(runs, gap, path, rate)
    assert np.median([run.settling_time_s for run in runs]) <= settling


@settings(max_examples=25)
@given(
    drones=st.integers(2, 200),
    shape=st.sampled_from(sorted(SHAPES)),
    direction=st.sampled_from([-1, 1]),
    arc=st.sampled_from([math.pi, math.tau]),
    neighbors=st.sampled_from(["nearest", "fixed"]),
    seed=st.integers(10_000, 20_000),
)
@example(drones=2, shape="paper", direction=1, arc=math.pi, neighbors="fixed", seed=0)
@example(drones=200, shape="fig1d", direction=-1, arc=math.pi, neighbors="nearest", seed=0)
def test_any_swarm_spreads_out_without_collision(drones, shape, direction, arc, neighbors, seed):
    # In a half circle, each drone has 0.94 m of the curve.
    radius = max(2.0, 0.3 * drones)
    scenario = Scenario.from_data(
        {
            "drones": drones,
            "duration": 30.0 + 0.6 * drones,
            "neighbors": neighbors,
            "curve": {
                "shape": shape,
                "radius": radius,
                "center": [0, 0, 2 * radius],
                "rate": 0.3 * direction,
            },
            "start": {"phases": "random", "arc": arc, "offset": 1.0, "separation": 1.0},
        }
    )
    assert_formed(evaluate("robust", scenario, POINT, [seed]), gap=0.1 * 360 / drones, path=0.05, rate=0.01)


# Nine drones are so close that they can take over a minute to reach the rate.
@pytest.mark.parametrize(("drones", "duration"), [(8, 60.0), (9, 120.0)])
def test_a_crowded_ring_waits_for_drones_that_are_slow_outside_it(drones, duration):
    assert_formed(fly("paper-flight", QUADROTOR, drones=drones, duration=duration), gap=2, path=0.04)


@pytest.mark.parametrize(("name", "backend"), [("paper-join", POINT), ("lossy", QUADROTOR)])
def test_it_is_decentralised(name, backend):
    check_policy("robust", name, backend)


@pytest.mark.parametrize("dt", [0.02, 0.25])
def test_it_flies_at_other_steps(dt):
    assert_formed(fly("paper-flight", QUADROTOR, dt=dt), gap=3, path=0.04)


@pytest.mark.parametrize("vehicle", [{"latency": 0.1}, {"latency": 0.2}, {"mass": 0.035}])
def test_it_adapts_to_a_vehicle_unlike_its_profile(vehicle):
    nominal = make_policy("robust", "paper-flight", QUADROTOR)
    assert_formed(fly_misinformed("paper-flight", QUADROTOR, nominal, vehicle=vehicle), gap=5, path=0.04)


@pytest.mark.parametrize("drones", [2, 4])
@pytest.mark.parametrize("rate", [0.3, 0.5])
def test_latency_that_it_is_not_told_of_starts_no_swing(drones, rate):
    keys = {"drones": drones, "curve": {"rate": rate}}
    nominal = make_policy("robust", Scenario.load("paper-flight", **keys), QUADROTOR)
    assert_formed(
        fly_misinformed("paper-flight", QUADROTOR, nominal, vehicle={"latency": 0.15}, **keys),
        gap=1,
        path=0.01,
    )


@pytest.mark.parametrize("share", [0.7, 1.3])
@pytest.mark.parametrize(
    ("name", "backend", "gap", "path"), [("paper-flight", QUADROTOR, 5, 0.04), ("scatter-50", POINT, 1, 0.1)]
)
def test_it_bears_gains_that_are_off_its_profile(name, backend, gap, path, share):
    context = context_for(Scenario.load(name), backend)
    true = context.vehicle
    told = dataclasses.replace(
        true,
        lag=true.lag * share,
        position_gain=true.position_gain / share,
        velocity_gain=true.velocity_gain / share,
        climb_gain=true.climb_gain and true.climb_gain / share,
    )
    policy = RobustPolicy(dataclasses.replace(context, vehicle=told))
    assert_formed(fly_misinformed(name, backend, policy), gap, path)


@pytest.mark.parametrize("backend", [POINT, QUADROTOR])
@pytest.mark.parametrize("delay", [0.5, 0.7])
def test_it_keeps_the_rate_over_a_slow_link(backend, delay):
    assert_formed(fly("lossy", backend, faults={"delay": delay}), gap=6, path=0.02)


@pytest.mark.parametrize("seed", [76, 110, 131, 139])
def test_it_succeeds_in_labs_with_far_starts_and_swaps_on_a_slow_link(seed):
    assert evaluate("robust", f"lab-{seed}", QUADROTOR, [seed])[0].success


def test_a_subclass_may_set_another_tuning():
    class Idle(RobustPolicy):
        tuning = Tuning(cruise_share=0.4)

    assert all(run.rate < 0.6 for run in fly("paper-flight", QUADROTOR, Idle))


def test_a_profile_with_only_a_lag_is_enough():
    context = context_for(Scenario.load("churn"), QUADROTOR)
    vague = dataclasses.replace(context.vehicle, kind="other", position_gain=None, velocity_gain=None)
    policy = RobustPolicy(dataclasses.replace(context, vehicle=vague))
    assert_formed(fly_misinformed("churn", QUADROTOR, policy, events=[], duration=60.0), gap=3, path=0.04)


@pytest.mark.filterwarnings("ignore::swarm_env.errors.ScenarioWarning")
def test_it_slows_down_to_stay_on_a_curve_that_is_too_fast():
    for run in fly("paper-flight", QUADROTOR, curve={"rate": 2.0}):
        assert run.collisions == 0
        assert run.path_error_m < 0.04
        assert 0.4 < run.rate < 0.55


def test_without_any_message_it_keeps_its_distance():
    assert [run.collisions for run in fly("lossy", QUADROTOR, faults={"loss": 1.0})] == [0] * len(SEEDS)


def test_two_drones_at_one_phase_part_before_they_join():
    start = {"positions": [[2.2, 0.0, 1.5], [3.8, 0.0, 1.5]]}
    assert_formed(fly("paper-join", POINT, drones=2, events=[], start=start), gap=0.3, path=0.01)


def test_a_broken_observation_repeats_the_last_setpoint():
    policy = make_policy("robust", "paper-flight")
    observations = BatchEnv("paper-flight", POINT, 1).reset(seed=0)[0]
    before = policy.act(observations)
    broken = observations.copy()
    broken[..., 0] = math.nan
    np.testing.assert_array_equal(policy.act(broken), before)
    assert np.isfinite(policy.act(observations)).all()


def test_it_takes_no_parameters():
    with pytest.raises(InputError, match="gain"):
        make_policy("robust", "lossy", gain=1.0)


def test_the_command_reports_what_evaluate_measures(cli, tmp_path):
    options = ["--seeds", 3, "--scenario", "paper-join", "--markdown", "--out", "table.json"]
    result = cli("swarm-bench", "controllers", *options)
    assert result.returncode == 0
    assert "| paper-join, double-integrator | robust | 0 |" in result.stdout
    stored = json.loads((tmp_path / "table.json").read_text(encoding="utf-8"))
    errors = sorted(run.path_error_m for run in evaluate("paper", "paper-join", seeds=range(3)))
    assert stored["cases"][0]["path_error_m"] == pytest.approx(errors, abs=1e-5)
    assert stored["cost"][0]["robust"] > 0
    assert cli("swarm-bench", "controllers", "--scenario", "losy").returncode == 2


def test_the_ring_recovers_after_a_drone_is_held_back():
    policy, env = make_policy("robust", "paper-flight", QUADROTOR), BatchEnv("paper-flight", QUADROTOR, 1)
    observations = env.reset(seed=7000)[0]
    for step in range(400):
        actions = policy.act(observations)
        if 200 <= step < 220:
            actions[0, 0] = observations[0, 0, :3]
        observations = env.step(actions)[0]
    assert observations[..., 6].all()
    np.testing.assert_allclose(np.diff(np.sort(observations[0, :, 3])), math.tau / 5, atol=math.radians(3))
