"""Loops that wind around no axis, and loops of straight legs."""

import math

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from swarm_env import Curve, Scenario
from swarm_env.errors import CurveError, InputError
from swarm_env.geometry.describing import has_followed_phase
from swarm_env.geometry.room import crossings, meeting
from swarm_env.geometry.spline import Spline

from . import sample_loops as loops
from .test_waypoint_curves import PHASES, angle_between, make, scipy_loop

UNWOUND = {
    "eight": loops.eight(crossing=0),
    "upright eight": loops.eight(crossing=0)[:, [0, 2, 1]],
    "U": loops.letter_u(),
    "trefoil": loops.trefoil(),
    "race track": loops.race_track(np.random.default_rng(0)),
}


def tangle(rng, tightest):
    """A random loop that has a crossing, and whose tightest bend has a radius between these."""
    while True:
        waypoints = loops.tangle(rng)
        if tightest[0] < Spline(waypoints).tightest.radius < tightest[1]:
            curve = make(waypoints, speed=rng.choice([-0.5, 0.5]))
            if has_followed_phase(curve) and crossings(curve, 0.1):
                return curve


@pytest.mark.parametrize("name", UNWOUND)
def test_the_phase_is_that_of_the_nearest_point_of_scipys_spline(name):
    curve, (expected, along), rng = make(UNWOUND[name]), scipy_loop(UNWOUND[name]), np.random.default_rng(0)
    assert has_followed_phase(curve)
    assert np.abs(curve.point(math.tau * along / along[-1]) - expected).max() < 1e-6
    anywhere = curve.point(PHASES) + rng.normal(size=(400, 3)) * np.geomspace(0.05, 5, 400)[:, None]
    nearest, found = KDTree(expected).query(anywhere)[0], curve.point(curve.phase(anywhere))
    assert np.linalg.norm(found - anywhere, axis=1) == pytest.approx(nearest, abs=2e-4)
    assert curve.distance(anywhere) == pytest.approx(nearest, abs=2e-4)


@pytest.mark.parametrize("name", UNWOUND)
def test_the_frame_is_smooth_and_a_step_across_it_keeps_the_phase(name):
    curve, phases = make(UNWOUND[name]), np.linspace(0, math.tau, 3001)
    frames = curve.frame(phases)
    assert np.allclose(frames @ frames.transpose(0, 2, 1), np.eye(3), atol=1e-4)
    assert np.abs(np.diff(frames, axis=0)).max() < 0.05
    aside = curve.point(phases) + 0.1 * frames[:, 1] - 0.1 * frames[:, 2]
    assert angle_between(curve.follow(aside, phases + 0.01), phases).max() < 1e-4


@pytest.mark.parametrize("order", [1, -1])
def test_on_a_flat_loop_outward_points_out_and_the_normal_up(order):
    curve = make(loops.letter_u()[::order], corner_radius=0.5)
    assert np.allclose(curve.frame(curve.phase([0, -2, 1.2]))[1:], [[0, -1, 0], [0, 0, 1]])


# In a hairpin that is tighter than the offset, either arm may be the nearer for some way from the tip.
@pytest.mark.parametrize(("tightest", "furthest"), [((0.2, 9), 0.4), ((0.02, 0.2), 1.4)])
@pytest.mark.parametrize("seed", range(4))
def test_a_drone_within_20_cm_of_its_branch_never_leaves_it(seed, tightest, furthest):
    rng = np.random.default_rng(seed)
    curve, drones = tangle(rng, tightest), 32
    own, per_radian = rng.uniform(0, math.tau, drones), curve.length / math.tau
    pace, offset = curve.rate * rng.uniform(0.05, 0.3, drones), np.zeros((drones, 3))
    phase, misled = own, 0
    for _ in range(400):
        own, offset = own + pace, offset + rng.normal(0, 0.05, (drones, 3))
        offset *= 0.2 / np.linalg.norm(offset, axis=1, keepdims=True)
        phase = curve.follow(curve.point(own) + offset, phase)
        assert per_radian * angle_between(phase, own).max() < furthest
        misled += (per_radian * angle_between(curve.phase(curve.point(own) + offset), own) > furthest).sum()
    assert misled > 0


def test_the_phase_jumps_to_a_lane_that_is_half_a_metre_nearer():
    curve = make(loops.letter_u(), corner_radius=0.5)
    phase, lanes = curve.phase([0.7, 0.7, 1.2]), []
    for x in (0.0, -0.24, -0.26, 0.24, 0.26):
        phase = curve.follow([x, 0.7, 1.2], phase)
        lanes.append(curve.point(phase)[0])
    assert lanes == pytest.approx([0.7, 0.7, -0.7, -0.7, 0.7])


def test_a_drone_that_cuts_a_tight_corner_takes_its_phase_along():
    curve = make(loops.letter_u(), corner_radius=0.05)
    way = [[x, -1.8, 1.2] for x in np.arange(1, 1.9, 0.05)] + [
        [1.9, y, 1.2] for y in np.arange(-1.8, -1.5, 0.05)
    ]
    phase = math.nan
    for position in way:
        phase = curve.follow(position, phase)
    assert curve.point(phase) == pytest.approx([2.1, way[-1][1], 1.2], abs=1e-4)


@pytest.mark.parametrize(
    "curve", [Curve(shape="fig1d"), Curve(waypoints=loops.eight())], ids=["shape", "loop"]
)
def test_a_curve_that_winds_ignores_the_last_phase(curve):
    anywhere = np.random.default_rng(0).normal(size=(400, 3))
    assert np.array_equal(curve.follow(anywhere, PHASES), curve.phase(anywhere))


def test_following_takes_any_numbers():
    curve = make(UNWOUND["eight"])
    positions = [[0, 0, 1.4], [1e12, 0, 0], [1e200, 0, 0], [math.nan, 0, 0], [math.inf, 0, 0]]
    for last in (math.nan, -1e9, math.inf, 1.0):
        phases = curve.follow(positions, last)
        assert ((phases >= 0) & (phases < math.tau)).all()
    with pytest.raises(InputError, match=r"shaped \(5,\)"):
        curve.follow(positions, [1.0, 2.0])


def test_crossings_are_counted_and_an_even_swarm_meets_on_an_eight():
    pentagram = loops.points(3 * np.sin(2 * loops.around(5)), 3 * np.cos(2 * loops.around(5)), 1)
    inner = 3 * math.cos(math.tau / 5) / math.cos(math.tau / 10)
    curve = make(pentagram, corner_radius=0.3)
    places = curve.point([each.phase for each in crossings(curve, 0.2)])
    assert np.hypot(*places[:, :2].T) == pytest.approx([inner] * 5, abs=1e-3)
    eight = make(UNWOUND["eight"])
    assert [drones for drones in range(2, 9) if meeting(eight, drones, 0.48)] == [2, 4, 6, 8]
    assert not crossings(make(loops.letter_u(), corner_radius=0.5), 1.3)


@pytest.mark.parametrize("seed", range(5))
def test_rounded_corners_agree_with_the_closed_form(seed):
    rng = np.random.default_rng(seed)
    turn, radius = Rotation.from_quat(rng.normal(size=4)), rng.choice([0.1, 0.35, 0.5])
    corners = np.array([[3, 0.5, 0], [-3, 0.5, 0], [-3, -0.5, 0], [3, -0.5, 0]])
    # Points along the legs change nothing but where the phase begins.
    dense = np.linspace(corners, np.roll(corners, -1, axis=0), 7, endpoint=False, axis=1).reshape(-1, 3)
    for waypoints in corners, np.roll(dense, -3, axis=0):
        curve = make(turn.apply(waypoints), corner_radius=radius)
        assert curve.length == pytest.approx(14 - (8 - math.tau) * radius)
        beyond = np.abs(turn.inv().apply(curve.point(PHASES))) - [3 - radius, 0.5 - radius, 0]
        assert np.linalg.norm(np.maximum(beyond, 0), axis=1) == pytest.approx(radius, abs=1e-4)
        assert np.linalg.norm(curve.tangent(PHASES), axis=1) == pytest.approx(
            curve.length / math.tau, rel=1e-3
        )
    assert curve.point(0.0) == pytest.approx(turn.apply(dense[3]), abs=1e-4)


def test_a_corner_radius_that_does_not_fit_is_refused_with_one_that_does():
    with pytest.raises(CurveError, match=r"between waypoints \d and \d. It may be 0.7 m at most"):
        make(loops.letter_u(), corner_radius=1.0)
    assert make(loops.letter_u(), corner_radius=0.7).length == pytest.approx(21.6 - 2 * (8 - math.tau) * 0.7)
    with pytest.raises(CurveError, match="straight back at waypoint 3"):
        make([[0, 0], [2, 0], [2, 3], [2, 2], [0, 2]], corner_radius=0.2)


def test_the_new_keys_are_stored_only_when_used():
    assert not {"height", "corner_radius"} & Scenario.load("patrol").as_data()["curve"].keys()
    scenario = Scenario.load(
        "patrol", curve={"waypoints": loops.letter_u(), "height": 1, "corner_radius": 0.5}
    )
    stored = Scenario.from_data(scenario.as_data())
    assert stored == scenario and stored.curve.point(PHASES)[:, 2] == pytest.approx(2.2)
    assert Scenario.load(scenario, curve={"shape": "circle"}).curve.height is None
    smoothed = Scenario.load(scenario, curve={"waypoints": loops.ellipse(200), "smoothing": 0.01})
    assert smoothed.curve.corner_radius is None
