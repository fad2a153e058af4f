import copy
import json
import math
import pickle
import re

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from swarm_env import Curve, Scenario
from swarm_env.errors import CurveError, ScenarioError

from . import sample_loops as loops

PHASES = np.random.default_rng(0).uniform(0, math.tau, 400)


def make(waypoints, drones=1, **keys):
    return Scenario.from_data({"drones": drones, "curve": {"waypoints": waypoints, **keys}}).curve


def angle_between(a, b):
    return np.abs(np.angle(np.exp(1j * (a - b))))


def scipy_loop(waypoints):
    """Points on SciPy's periodic spline, and the distance along it to each."""
    closed = np.vstack([waypoints, waypoints[:1]])
    knots = np.append(0, np.cumsum(np.linalg.norm(np.diff(closed, axis=0), axis=1)))
    spline, grid = CubicSpline(knots, closed, bc_type="periodic"), np.linspace(0, knots[-1], 8001)
    return spline(grid), cumulative_simpson(np.linalg.norm(spline(grid, 1), axis=1), x=grid, initial=0)


@pytest.mark.parametrize("seed", range(20))
def test_random_loops_agree_with_scipy_and_phase_inverts_them(seed):
    rng = np.random.default_rng(seed)
    size = 10 ** rng.uniform(-1.5, 3)
    turned = Rotation.from_quat(rng.normal(size=4)).apply(loops.random_loop(rng))
    waypoints = size * (turned + rng.uniform(-5, 5, 3))
    curve, (expected, along) = make(waypoints), scipy_loop(waypoints)
    phases = math.tau * along / along[-1]
    assert curve.length == pytest.approx(along[-1], rel=1e-8)
    assert np.abs(curve.point(phases) - expected).max() < 1e-6 * size
    assert angle_between(curve.phase(expected), phases).max() < 1e-6
    assert angle_between(curve.phase(curve.point(PHASES)), PHASES).max() < 1e-9
    assert curve.distance(waypoints).max() < 1e-6 * size


HARD = {
    "three points": [[2, 0, 1], [-1, 1.5, 1.4], [-1, -1.5, 1]],
    "saddle": loops.saddle(),
    "star": loops.star(),
    "eight": loops.eight(),
    "upright": loops.ellipse()[:, [0, 2, 1]],
    "a centroid that does not see all of it": loops.letter_l(),
}


@pytest.mark.parametrize("name", HARD)
def test_the_frame_keeps_the_phase_and_distance_is_to_the_nearest_point(name):
    curve, rng = make(HARD[name]), np.random.default_rng(1)
    frames, points = curve.frame(PHASES), curve.point(PHASES)
    assert np.allclose(frames @ frames.transpose(0, 2, 1), np.eye(3), atol=1e-6)
    aside = points + rng.uniform(0, 1, (400, 1)) * frames[:, 1] + rng.uniform(-2, 2, (400, 1)) * frames[:, 2]
    assert angle_between(curve.phase(aside), PHASES).max() < 1e-5
    assert ((curve.tangent(PHASES) * frames[:, 0]).sum(axis=1) > 0).all()
    anywhere = points + rng.normal(size=(400, 3)) * np.geomspace(0.05, 2, 400)[:, None]
    nearest = KDTree(scipy_loop(np.array(HARD[name], dtype=float))[0]).query(anywhere)[0]
    assert np.abs(curve.distance(anywhere) - nearest).max() < 1e-3


def test_every_position_has_one_finite_phase():
    curve = make(loops.ellipse())
    positions = curve.center + np.array(
        [[0, 0, 0], [0, 0, 5], [1e-300, 0, 0], [1e12, -1e12, 3], [2, -1e-17, 0]]
    )
    phases = curve.phase(positions)
    assert ((phases >= 0) & (phases < math.tau)).all()
    assert np.isfinite(curve.distance(positions)).all()
    assert not np.isfinite(curve.distance([[math.nan, 0, 0], [math.inf, 0, 0]])).any()


def test_centre_and_radius_are_found_and_the_order_is_the_direction():
    t = loops.around(24)
    ring = loops.points(3 + 2 * np.cos(t), -1 + 2 * np.sin(t), 1.5)
    for waypoints in ring, ring[::-1]:
        curve = make(waypoints)
        assert (*curve.center, curve.radius) == pytest.approx((3, -1, 1.5, 2), abs=1e-3)
        assert np.allclose(curve.point(t), waypoints, atol=1e-6)
        assert np.allclose(curve.frame(t)[:, 2], [0, 0, 1], atol=1e-4)


@pytest.mark.parametrize(
    "order", [[*range(12), 0], [0, 0, 1, 2, 2, 2, *range(3, 12)], [*range(12), 11, 0, 0]], ids=str
)
def test_repeated_points_change_nothing(order):
    assert np.allclose(make(loops.ellipse()[order]).point(PHASES), make(loops.ellipse()).point(PHASES))


def test_a_closing_point_that_was_rounded_makes_no_kink():
    closed = np.vstack([loops.ellipse(), [2.001, 0, 1.2]])
    assert np.allclose(make(closed).point(PHASES), make(loops.ellipse()).point(PHASES))


@pytest.mark.parametrize(("count", "noise"), [(400, 0.006), (3000, 0.01)])
def test_a_noisy_log_is_refused_with_a_smoothing_that_works(count, noise):
    waiting = np.repeat(loops.ellipse()[:1], 50, axis=0)
    log = np.vstack([waiting, loops.ellipse(count)])
    log += np.random.default_rng(2).normal(0, noise, log.shape)
    with pytest.raises(CurveError, match="look noisy") as refusal:
        make(log)
    curve = make(log, smoothing=float(re.search(r"smoothing = ([\d.]+)", str(refusal.value))[1]))
    assert curve.distance(loops.ellipse(200)).max() < 10 * noise
    assert curve.length == pytest.approx(9.688, rel=0.02)


@pytest.mark.parametrize(
    ("waypoints", "message"),
    [
        (np.tile(loops.eight(crossing=0), (2, 1)), "one lap, which ends with waypoint 16"),
        (np.tile(loops.ellipse(), (3, 1))[:25], "one lap, which ends with waypoint 12"),
        (loops.points(np.arange(20), np.arange(20) ** 2 * 1e-4, 1), "look like an open path"),
        (np.tile(loops.ellipse(), (3, 1)), "one lap, which ends with waypoint 12"),
        (np.tile(loops.ellipse(100), (2, 1))[:107], "past its start.*ends with waypoint 100"),
        (0.2 * loops.ellipse(), "5 drones do not fit.*between waypoints"),
        (0.001 * loops.ellipse(), "in metres"),
        ([[0, 0, 1], [1, 1, 1], [3, 3, 1]], "one straight line"),
        ([[0, 0, 1], [1, 1, 1], [0, 0, 1]], "3 different waypoints"),
        ([[0, 0, 1]] * 4, "3 different waypoints"),
        ([[0, 0, 1], [1, 1, 1]], "needs 3 to"),
        ([[0, 0], [1, 1, 1], [1, 0]], r"row 1 must be 3 numbers, \[x, y, z\]"),
        ([[0, 0, 1], [1, "1", 1], [1, 0, 1]], "row 2 must be 3 numbers"),
        ([[0, 0, 1], [1, 1, 1], [1, 0, math.nan]], "row 3 .* finite"),
        (3, "must be a list"),
        ("absent.csv", "cannot read absent.csv"),
    ],
)
def test_bad_loops_are_refused_with_the_place(waypoints, message):
    with pytest.raises(CurveError, match=message):
        make(waypoints, drones=5)


def test_speed_sets_the_rate_of_any_curve():
    assert Curve(shape="circle", radius=2, speed=-0.5).rate == pytest.approx(-0.25)
    for curve in Curve(shape="fig1a", speed=0.5), make(loops.saddle(), speed=0.5):
        lap = np.linalg.norm(np.diff(curve.point(np.linspace(0, math.tau, 20_001)), axis=0), axis=1).sum()
        assert lap / (math.tau / curve.rate) == pytest.approx(0.5, rel=1e-5)


def test_overrides_replace_the_other_way_of_saying_a_thing():
    waypoints = loops.ellipse()
    loop = Scenario.load("paper-flight", curve={"waypoints": waypoints, "speed": 0.5})
    assert (loop.curve.shape, loop.curve.center) == (None, pytest.approx((0, 0, 1.2), abs=1e-6))
    assert Scenario.load(loop, drones=4).curve == loop.curve
    doubled = Scenario.load(loop, curve={"waypoints": 2 * waypoints}).curve
    assert (doubled.speed, doubled.rate) == (0.5, pytest.approx(loop.curve.rate / 2))
    by_rate = Scenario.load(loop, curve={"rate": 0.2}).curve
    assert (by_rate.speed, by_rate.rate, by_rate.waypoints) == (None, 0.2, loop.curve.waypoints)
    ring = Scenario.load(loop, curve={"shape": "circle", "radius": 2}).curve
    assert (ring.waypoints, ring.rate) == (None, pytest.approx(0.25))
    assert Scenario.load("patrol", curve={"omega_x": "0.1"}).curve.waypoints is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"radius": 2}, "radius does not go with waypoints"),
        ({"waypoints": loops.ellipse(), "shape": "circle"}, "shape does not go with waypoints"),
        ({"speed": 0.5, "rate": 0.5}, "either speed.* or rate"),
        ({"speed": 0}, "curve.speed: must not be 0"),
        ({"speed": 100}, "curve.speed × dt"),
        ({"shape": "circle", "smoothing": 0.01}, "smoothing goes with waypoints"),
        ({"shape": "circle", "height": 1.0}, "height goes with waypoints"),
        ({"smoothing": 0.01, "corner_radius": 0.5}, "either smoothing.* or corner_radius"),
        ({"corner_radius": 0}, "curve.corner_radius"),
        ({"smoothing": 1.0}, "for logged points"),
    ],
)
def test_keys_that_contradict_are_refused(keys, message):
    with pytest.raises(ScenarioError, match=message):
        Scenario.load("patrol", curve=keys)


def test_a_curve_survives_copies_and_storage():
    curve = make(loops.eight(), speed=0.4, travel=[[0, 0, 0, 0], [9, 1, 0, 0]])
    stored = Curve(**json.loads(json.dumps(curve.as_data())))
    for twin in stored, Curve(**curve.model_dump()), copy.deepcopy(curve), pickle.loads(pickle.dumps(curve)):
        assert (twin, hash(twin)) == (curve, hash(curve))
        assert np.array_equal(twin.point(PHASES), curve.point(PHASES))
        assert np.array_equal(twin.displacement(4.0), curve.displacement(4.0))
