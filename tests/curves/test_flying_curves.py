import json
import math
import warnings
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from swarm_env import BatchEnv, Curve, Scenario, evaluate, load_run, make_policy
from swarm_env.episodes import record
from swarm_env.errors import CurveError, ScenarioError, ScenarioWarning
from swarm_env.records.writing import RunWriter
from swarm_env.task.core import Task
from swarm_env.task.starts import draw_starts
from swarm_env.viz.charts import gap_chart

from . import sample_loops as loops
from .test_waypoint_curves import angle_between

LOOPS = {
    "ellipse": loops.ellipse(),
    "rounded rectangle": loops.rounded_rectangle(),
    "saddle": loops.saddle(),
    "eight": loops.eight(),
    "clockwise and uneven": loops.saddle()[[15, 13, 12, 9, 8, 6, 3, 2]],
}
ROOM = {"region": {"low": [-2.5, -2, 0.5], "high": [2.5, 2, 1.5]}, "separation": 0.7}


def on_loop(name, drones, **keys):
    curve = {"waypoints": LOOPS[name], "speed": 0.5}
    return Scenario.from_data({"drones": drones, "duration": 45.0, "curve": curve, "start": ROOM, **keys})


def fly(scenario, backend, policy="robust"):
    """Observations and true states of one world, each shaped (steps, drones, ...)."""
    env, policy = BatchEnv(scenario, backend), make_policy(policy, scenario, backend)
    seen, states = [env.reset(seed=0)[0]], [env.state()]
    for _ in range(scenario.steps - 1):
        seen.append(env.step(policy.act(seen[-1]))[0])
        states.append(env.state())
    return np.concatenate(seen), np.reshape(states, (len(states), -1, 7))


@pytest.mark.parametrize(("name", "drones"), list(zip(LOOPS, (4, 5, 6, 6, 4), strict=True)))
def test_robust_flies_loops_on_the_quadrotor(name, drones):
    for metrics in evaluate("robust", on_loop(name, drones), "quadrotor", range(4)):
        assert (metrics.collisions, metrics.crashes) == (0, 0)
        assert metrics.path_error_m < 0.03
        assert metrics.rate == pytest.approx(1, abs=0.03)
        assert metrics.gap_error_deg < 0.1 * 360 / drones


def test_robust_joins_a_lawnmower_from_between_its_lanes():
    for metrics in evaluate("robust", Scenario.load("survey", duration=30.0), "quadrotor", range(6)):
        assert metrics.success


def test_the_speed_is_in_metres_a_second_all_round():
    _, states = fly(on_loop("ellipse", 4), "quadrotor")
    speeds = np.linalg.norm(states[-200:, :, 3:6], axis=-1)
    assert speeds.mean() == pytest.approx(0.5, rel=0.01)
    assert np.abs(speeds - 0.5).max() < 0.06


@pytest.mark.parametrize(("policy", "name"), [("paper", "ellipse"), ("paper", "eight"), ("ippo", "ellipse")])
def test_other_policies_spread_on_loops(policy, name):
    scenario = on_loop(name, 5, start={"arc": 4.0})
    for metrics in evaluate(policy, scenario, "quadrotor", range(2)):
        assert metrics.gap_error_deg < 0.2 * 360 / 5
        assert metrics.path_error_m < 0.1


def test_starts_keep_their_phase_and_offset_on_a_loop():
    scenario = on_loop("saddle", 5, start={"offset": 0.3})
    seen, _ = BatchEnv(scenario, num_worlds=20).reset(seed=0)
    assert np.diff(np.sort(seen[..., 3]), axis=1) == pytest.approx(math.tau / 5, abs=1e-4)
    assert 0.2 < scenario.curve.distance(seen[..., :3]).max() <= 0.3


def test_travel_passes_through_its_rows_smoothly_and_never_beyond():
    rows = np.array([[2, 1, 0, 0], [6, 2, 1, 0], [7, 2, 1, 0], [15, 0, 3, 0.5], [16, 0, 3.2, 0.5]])
    curve, times = Curve(travel=rows), np.arange(0, 20, 0.01)
    moved = curve.displacement(times)
    assert np.allclose(curve.displacement(rows[:, 0]), rows[:, 1:])
    assert np.allclose(curve.displacement([0, 6.5, 99]), rows[[0, 1, -1], 1:])
    assert np.allclose([moved.min(axis=0), moved.max(axis=0)], [[0, 0, 0], [2, 3.2, 0.5]])
    assert np.abs(np.diff(moved, 2, axis=0)).max() / 0.01**2 < 1


def test_escort_crosses_the_room_and_holds_its_ring():
    scenario = Scenario.load("escort")
    for metrics in evaluate("robust", scenario, "quadrotor", range(4)):
        assert (metrics.collisions, metrics.crashes) == (0, 0)
        assert metrics.gap_error_deg < 2
        assert metrics.path_error_m < 0.02
    # The middle of an even ring is its centre, whatever the task makes of it.
    seen, states = fly(scenario, "quadrotor")
    middle = states[..., :3].mean(axis=1)
    assert middle[-1] == pytest.approx([0, 2.25, 1.2], abs=0.02)
    assert (middle[250] - middle[170]) / 8 == pytest.approx([0, 0.3, 0], abs=0.005)
    assert np.abs(seen[150:, :, :3].mean(axis=1) - [0, -2.25, 1.2]).max() < 0.03


def test_drones_keep_level_with_a_curve_that_climbs():
    scenario = Scenario.load("escort", curve={"travel": [[20, 0, 0, 0], [28, 0, 0, 1.5]]})
    assert evaluate("robust", scenario, "quadrotor")[0].path_error_m < 0.01


@pytest.mark.parametrize("policy", ["robust", "mappo"])
def test_a_policy_sees_a_travelling_curve_as_one_at_rest(policy):
    still = on_loop("ellipse", 4, duration=20.0, start={"offset": 0.2}, events=[{"time": 10.0, "join": 1}])
    moving = Scenario.load(still, curve={"travel": [[0, 30, 0, 2], [20, 32, 1, 2]]})
    (seen, _), (seen_moving, states) = (fly(each, "double-integrator", policy) for each in (still, moving))
    flying = seen[..., 6] > 0
    assert np.abs(seen_moving - seen)[:101, :, :3][flying[:101]].max() < 0.03
    moved = moving.curve.displacement(0.1 * np.arange(200))[:, None]
    assert np.allclose(states[..., :3] - moved, seen_moving[..., :3], atol=1e-4)


def test_checks_cover_the_whole_journey():
    there_and_back = [[0, 0, 0, 0], [20, 2, 0, 0], [40, 0, 0, 0]]
    with pytest.warns(ScenarioWarning, match="as it travels, the curve spans x = -1 to 3 m.*t = 20 s"):
        BatchEnv(Scenario.load("escort", curve={"travel": there_and_back}))
    with pytest.warns(ScenarioWarning, match=r"with its travel needs 1.2 m/s.*curve.speed = 0.2. would"):
        BatchEnv(Scenario.load("escort", curve={"travel": lambda t: (0, 0.7 * min(t, 5), 0)}), "quadrotor")
    with pytest.warns(ScenarioWarning, match="travel alone is too fast"):
        BatchEnv(Scenario.load("escort", curve={"travel": [[20, 0, 0, 0], [22, 0, 3, 0]]}), "quadrotor")


def test_too_sharp_a_bend_is_named():
    scenario = Scenario.from_data({"curve": {"waypoints": loops.star(), "speed": 0.5}})
    with pytest.warns(ScenarioWarning, match="curve.speed = .* would work. The sharpest bend is at"):
        BatchEnv(scenario, "quadrotor")


@pytest.mark.parametrize(
    ("travel", "message"),
    [
        ([[0, 0, 0, 0]], "needs 2 to"),
        ([[0, 0, 0], [1, 1, 1]], r"row 1 must be 4 numbers, \[t, dx, dy, dz\]"),
        ([[0, 0, 0, 0], [5, 1, 0, 0], [4, 2, 0, 0]], "row 3 has t = 4 after 5"),
        ([[1.7e9, 0, 0, 0], [1.8e9, 1, 0, 0]], "seconds from the start"),
        (lambda t: (t, 0), "three finite numbers"),
        (lambda t: (math.sqrt(25 - t), 0, 0), "failed at t = 25.1 s"),
    ],
)
def test_bad_travel_is_refused_before_anything_flies(travel, message):
    with pytest.raises(CurveError, match=message):
        Scenario.load("escort", curve={"travel": travel})


def test_a_run_holds_its_points_and_a_callables_samples(tmp_path):
    np.savetxt(tmp_path / "loop.csv", loops.ellipse())
    curve = {"waypoints": tmp_path / "loop.csv", "travel": lambda t: (0, math.sin(0.2 * t), 0)}
    scenario = Scenario.load("patrol", duration=6.0, curve=curve)
    writer = RunWriter(tmp_path / "run", scenario, "robust", "quadrotor", 0)
    flown = record(Task(scenario, "quadrotor"), make_policy("robust", scenario, "quadrotor"), 0, writer)
    (tmp_path / "loop.csv").unlink()
    # As if it had been killed, so that its metrics are worked out anew.
    header = tmp_path / "run/run.json"
    header.write_text(header.read_text().split('"complete"')[0] + '"complete": false}')
    run = load_run(tmp_path / "run")
    assert np.array_equal(run.scenario.curve.waypoints, loops.ellipse())
    assert np.allclose(run.scenario.curve.displacement(run.time)[:, 1], np.sin(0.2 * run.time))
    assert run.metrics.path_error_m == pytest.approx(flown.path_error_m, abs=1e-5)


def on_eight(drones, **keys):
    curve = {"waypoints": loops.eight(crossing=0), "speed": 0.5}
    return Scenario.from_data({"drones": drones, "duration": 30.0, "curve": curve, **keys})


@pytest.mark.filterwarnings("ignore:.*crosses itself")
@pytest.mark.parametrize("noise", [0.0, 0.03])
def test_observed_phases_and_rewards_keep_their_branch_through_a_crossing(noise):
    scenario = on_eight(3, faults={"position_noise": noise})
    env, curve = BatchEnv(scenario), scenario.curve
    own, aside = 0.5 + loops.around(3), np.array([0.15, 0.0, 0.0])
    env.reset(seed=0, options={"positions": curve.point(own) + aside})
    misled, rewards = 0, []
    for step in range(250):
        own = own + curve.rate * scenario.dt
        if step == 100:
            saved, setpoints = env.snapshot(), curve.point(own)[None] + aside
            expected = env.step(setpoints)[0]
            env.restore(saved)
        seen, reward, *_ = env.step(curve.point(own)[None] + aside)
        assert step != 100 or np.array_equal(seen, expected)
        assert angle_between(seen[0, :, 3], own).max() < 0.4
        misled += (angle_between(curve.phase(seen[0, :, :3]), own) > 2.0).sum()
        rewards.append(reward)
    assert misled > 10 and np.min(rewards[30:]) > 0.0


@pytest.mark.filterwarnings("ignore:.*crosses itself")
def test_a_stored_run_on_a_crossing_gives_the_same_metrics_and_gaps(cli):
    Path("eight.toml").write_text(
        f"drones = 3\nduration = 40.0\n[curve]\nwaypoints = {loops.eight(crossing=0).tolist()}\nspeed = 0.5\n"
        "[policy.paper]\nanchor = 'integrated'\nphase_gain = 0.2\n"
    )
    assert cli("swarm-env", "run", "eight.toml", "--policy", "paper", "--out", "run").returncode == 0
    stored = load_run("run").metrics
    header = json.loads(Path("run/run.json").read_text())
    Path("run/run.json").write_text(json.dumps({**header, "metrics": None}))
    run = load_run("run")
    assert stored.success and asdict(run.metrics) == pytest.approx(asdict(stored), abs=1e-3)
    assert np.abs(gap_chart(run).values[267:] - 120.0).max() == pytest.approx(stored.gap_error_deg, abs=1e-3)


@pytest.mark.parametrize("policy", ["robust", "generalist", "ippo"])
def test_a_policy_that_knows_only_phases_names_flock_at_a_crossing(policy):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        make_policy(policy, on_eight(3))
        make_policy(policy, on_eight(4, safety={"shield": True}))
        make_policy(policy, on_eight(1))
        with pytest.raises(ScenarioError, match=r"4 evenly spread drones would meet.*\[0, 0, 1.4\].*flock"):
            make_policy(policy, on_eight(3, events=[{"time": 5.0, "join": 1}]))
    messages = [str(each.message) for each in caught]
    assert sum("may collide at [0, 0, 1.4]" in each for each in messages) == 2
    assert all("flock" in each for each in messages)


@pytest.mark.filterwarnings("ignore:.*crosses itself")
def test_flock_succeeds_on_a_flat_eight_when_odd_and_gives_way_when_even():
    keys = {"start": ROOM, "faults": {"delay": 0.2, "loss": 0.2}}
    odd, even = (evaluate("flock", on_eight(drones, **keys), "quadrotor", range(3)) for drones in (5, 4))
    assert all(each.success for each in odd)
    assert all(each.collisions == each.crashes == 0 and each.rate > 0.9 for each in even)


def test_starts_and_newcomers_appear_beside_their_own_lane():
    base = Scenario.load(
        "survey", start={"offset": 0.9, "join_offset": 0.9}, events=[{"time": 0.1, "join": 1}]
    )
    scenario = Scenario.load(base, arena={"low": [-9, -9, -9], "high": [9, 9, 9]})
    starts = draw_starts(scenario, np.arange(40, dtype=np.uint64))
    gaps = np.diff(np.sort(scenario.curve.phase(starts[:, :6])), axis=1)
    assert gaps == pytest.approx(math.tau / 6, abs=1e-3)
    assert scenario.curve.distance(starts[:, 6]) == pytest.approx(0.9, abs=1e-3)
