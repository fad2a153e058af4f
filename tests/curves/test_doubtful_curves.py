"""Curves that fly with a warning, and advice that must work."""

import re
import warnings

import numpy as np
import pytest

from swarm_env import BatchEnv, Scenario, evaluate
from swarm_env.errors import CurveError, ScenarioWarning
from swarm_env.scenarios.curve_doubts import curve_doubts
from swarm_env.scenarios.sources import builtin_names

from . import sample_loops as loops

RING = loops.ellipse()
SAGGING = [[2.5, 0, 0.3], [1.5, 1.5, 2], [-0.5, 2, 2], [-2.5, 0.5, 2], [-2.5, -0.5, 0.3]]


def scenario_of(drones=3, **curve):
    return Scenario.from_data({"drones": drones, "curve": {"speed": 0.4, **curve}})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"waypoints": [[0, 0, 1], [8, 0, 1], [8, 2, 1], [0, 2, 1]]}, r"swings 1.\d m .*corner_radius = 0.5"),
        ({"waypoints": [[0, 0, 1], [4, 0, 1], [4, 4, 1], [0, 4, 1]]}, "swings 0.75 m .*corner_radius"),
        ({"waypoints": SAGGING}, r"above the floor, but the spline dips to z = -0.\d+ m"),
        ({"waypoints": RING * [1, 1, -1]}, "z down.*curve.height = 2.2"),
        ({"waypoints": RING[:, [0, 2, 1]]}, "If the waypoints have y up"),
        ({"waypoints": RING[:, :2]}, "lies on the floor.*curve.height = 1"),
        ({"waypoints": 1000 * RING}, "4,000 m wide.*x_mm"),
        ({"waypoints": loops.ellipse(60)[:40]}, "look like an open path"),
        ({"travel": [[900, 0, 0, 0], [930, 2, 0, 0]]}, "from t = 900 to 930 s.*never moves"),
        ({"travel": [[0, 0, 0, 0], [20_000, 2, 0, 0]]}, "from t = 0 to 20000 s.*hardly moves"),
        ({"travel": [[0, 0, 0, 0], [30, 0, 0, -2]]}, "travel takes the curve down"),
        ({"waypoints": loops.eight(0)}, r"crosses itself at \[0, 0, 1.4\].*do not meet there"),
        (
            {"waypoints": loops.eight(0), "drones": 2},
            "2 drones would meet there.*swarm of 3 would not",
        ),
        (
            {"waypoints": loops.eight(0.3), "drones": 4},
            r"within 0.3 m of itself at \[0, 0, 1.[25]5\].*would meet",
        ),
        ({"waypoints": loops.eight(0) * [200, 200, 1], "drones": 1}, r"crosses itself at \[0, 0, 1.4\]"),
    ],
)
def test_a_doubtful_curve_flies_with_a_warning(keys, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ScenarioWarning)
        BatchEnv(scenario_of(**keys))
    assert any(re.search(message, str(each.message)) for each in caught)


def test_ordinary_curves_bring_no_doubt():
    scenarios = [Scenario.load(name) for name in (*builtin_names(), *(f"lab-{seed}" for seed in range(12)))]
    scenarios += [
        scenario_of(waypoints=each) for each in (RING, loops.star(), loops.saddle(), loops.trefoil())
    ]
    scenarios += [
        scenario_of(waypoints=SAGGING, corner_radius=0.5),
        scenario_of(waypoints=RING[:, :2], height=1),
    ]
    cellar = {"low": [-9, -9, -9], "high": [9, 9, 9]}
    scenarios.append(Scenario.load(scenario_of(waypoints=-RING), arena=cellar))
    assert [doubt for each in scenarios for doubt in curve_doubts(each)] == []


@pytest.mark.filterwarnings("ignore::swarm_env.errors.ScenarioWarning")
def test_a_spline_that_sags_keeps_the_floor_and_is_no_success():
    scenario = scenario_of(waypoints=SAGGING)
    assert scenario.bounds.low[2] == 0.0
    assert not evaluate("robust", scenario, "quadrotor", [0])[0].success


@pytest.mark.parametrize("name", ["heart", "drifting_lap"])
def test_the_advised_smoothing_flies(name):
    waypoints = getattr(loops, name)()
    with warnings.catch_warnings(action="error", category=ScenarioWarning):
        with pytest.raises((CurveError, ScenarioWarning)) as problem:
            BatchEnv(scenario_of(waypoints=waypoints), "quadrotor")
        advice = re.search(r"smoothing = ([\d.]+)(?: with curve.speed = ([\d.]+))? would", str(problem.value))
        mended = scenario_of(waypoints=waypoints, smoothing=float(advice[1]), speed=float(advice[2] or 0.4))
        BatchEnv(mended, "quadrotor")
    assert evaluate("robust", mended, "quadrotor", [0])[0].success


def test_too_little_smoothing_of_a_long_log_is_refused_with_enough():
    log = loops.ellipse(5000) + np.random.default_rng(0).normal(0, 0.005, (5000, 3))
    with pytest.raises(CurveError, match="is too small") as refusal:
        scenario_of(waypoints=log, smoothing=1e-4)
    advised = float(re.search(r"smoothing = ([\d.]+) would", str(refusal.value))[1])
    assert scenario_of(waypoints=log, smoothing=advised).curve.length == pytest.approx(9.688, rel=0.02)
