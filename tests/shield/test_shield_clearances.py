"""What the shield knows, and the distances that docs/shield.md says it keeps, measured on true positions."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from swarm_env import BatchEnv, Scenario
from swarm_env.backends import Backend, Status, VehicleProfile

HALL = {"low": [-6.0, -6.0, 0.0], "high": [6.0, 6.0, 12.0]}
SIDE_BY_SIDE = np.array([[-0.4, 0.0, 2.0], [0.4, 0.0, 2.0]])


def launch(starts, backend, worlds=1, **keys):
    keys = {"drones": len(starts), "arena": HALL, "safety": {"shield": True}, "curve": {"rate": 0.2}, **keys}
    env = BatchEnv(Scenario.from_data(keys), backend, worlds)
    return env, env.reset(seed=0, options={"positions": starts})[0]


def fly(starts, targets, backend, seconds, worlds=1, **keys):
    """True positions, shaped (steps, worlds, drones, 3)."""
    env, path = launch(starts, backend, worlds, **keys)[0], []
    for _ in range(round(10 * seconds)):
        infos = env.step(np.broadcast_to(targets, (worlds, len(starts), 3)))[-1]
        path.append(env.state().reshape(worlds, -1, 7)[..., :3])
    assert not infos["crashed"].any()
    return np.array(path)


def distances(path):
    return np.linalg.norm(path[:, :, 0] - path[:, :, 1], axis=-1)


def pinned(received, statuses=Status.FLYING):
    """A backend whose drones never move. It keeps the setpoints that it is sent."""

    class Pinned(Backend):
        @classmethod
        def profile(cls, vehicle):
            return VehicleProfile(kind="pinned", lag=0.3)

        def reset(self, positions, flying, seeds):
            self.position[:], self.status[:] = positions, Status.FLYING

        def step(self, setpoints):
            self.status[:] = statuses
            received.append(setpoints.copy())

    return Pinned


def test_it_acts_on_the_positions_that_the_drones_measure():
    received = []
    env, observations = launch(SIDE_BY_SIDE, pinned(received), 100, faults={"position_noise": 0.01})
    env.step(np.zeros((100, 2, 3)) + SIDE_BY_SIDE.mean(axis=0))
    measured, allowed = (each[:, 1, 0] - each[:, 0, 0] for each in (observations, received[0]))
    # The worlds differ in nothing but their noise.
    assert allowed.std() > 1e-3 and stats.pearsonr(measured, allowed).pvalue < 1e-9


@pytest.mark.parametrize(
    ("safety_radius", "noise", "clearance"), [(0.24, 0.0, 0.53), (0.05, 0.0, 0.35), (0.24, 0.02, 0.57)]
)
def test_drones_that_lean_on_each_other_keep_the_spacing_its_margin_and_twice_the_noise(
    safety_radius, noise, clearance
):
    keys = {"safety_radius": safety_radius, "faults": {"position_noise": noise}}
    path = fly(SIDE_BY_SIDE, [0.0, 0.0, 2.0], "double-integrator", 8.0, 8, **keys)
    assert distances(path[50:]).mean() == pytest.approx(clearance, abs=0.01)


def test_a_quadrotor_keeps_twice_as_far_above_another():
    path = fly([[0.0, 0.0, 2.0], [0.0, 0.0, 3.5]], [0.0, 0.0, 2.0], "quadrotor", 4.0)
    offsets = path[:, 0, 1] - path[:, 0, 0]
    assert np.linalg.norm(offsets * [1.0, 1.0, 0.5], axis=1).min() > 0.48 and offsets[:, 2].min() < 1.1


@pytest.mark.parametrize(("start", "target", "fence"), [(11.0, 0.0, 0.2), (1.0, 12.0, 11.8)])
def test_a_long_dive_or_climb_ends_at_the_fence_though_the_height_loop_has_wound_up(start, target, fence):
    heights = fly([[0.0, 0.0, start]], [0.0, 0.0, target], "quadrotor", 20.0)[..., 2]
    assert (heights.min() if target < start else heights.max()) == pytest.approx(fence, abs=0.05)


@pytest.mark.parametrize("latency", [0.0, 0.3, 0.6])
def test_a_drone_at_full_speed_stops_at_the_fence_whatever_its_stated_latency(latency):
    path = fly([[2.0, 0.0, 2.0]], [6.0, 0.0, 2.0], "quadrotor", 10.0, vehicle={"latency": latency})
    assert path[..., 0].max() == pytest.approx(5.8, abs=0.03)


@pytest.mark.parametrize(
    ("fate", "nearest"), [(Status.CRASHED, 0.25), (Status.LOST, 0.25), (Status.LEFT, 0.0)]
)
def test_a_wreck_is_in_the_way_and_a_drone_that_left_is_not(fate, nearest):
    received = []
    env, _ = launch(SIDE_BY_SIDE, pinned(received, [Status.FLYING, fate]))
    for _ in range(20):
        env.step(SIDE_BY_SIDE[None, [1, 1]])
    short_by = SIDE_BY_SIDE[1, 0] - received[-1][0, 0, 0]
    assert nearest - 0.01 <= short_by <= 2.0 * nearest


def test_a_wind_holds_a_drone_less_far_over_the_fence_than_it_does_off_a_setpoint():
    places = np.array([[0.0, 0.0, 2.0], [5.8, 3.0, 2.0]])
    path = fly(places, places, "quadrotor", 10.0, faults={"wind": [2.0, 0.0, 0.0]})
    free, fenced = path[-1, 0, :, 0] - places[:, 0]
    assert free > 0.05 and fenced < 0.5 * free


@pytest.mark.parametrize("latency", [0.0, 0.2, 0.33, 0.5, 1.0])
@pytest.mark.parametrize("goals", [[1, 0], [1, 1]], ids=["head on", "one hovers"])
def test_drones_that_meet_keep_their_clearance_whatever_their_stated_latency(goals, latency):
    ends = np.array([[-3.0, 0.0, 2.0], [3.0, 0.0, 2.0]])
    path = fly(ends, ends[goals], "quadrotor", 12.0, vehicle={"latency": latency})
    assert 0.52 < distances(path).min() < 0.8


@pytest.mark.parametrize("latency", [0.1, 0.25, 0.5])
def test_a_crowd_that_charges_into_a_corner_keeps_apart_whatever_its_stated_latency(latency):
    starts = np.array([[2.0 + x, 2.0 + y, 1.0] for x in range(3) for y in range(3)])
    path = fly(starts, [6.0, 6.0, 0.0], "quadrotor", 15.0, vehicle={"latency": latency})[:, 0]
    assert min(pdist(places).min() for places in path) > 0.5 and path[..., :2].max() < 5.9
