"""The neighbour search against SciPy's k-d tree, however the drones lie."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from swarm_benchmarks.speed.layouts import places
from swarm_env import BatchEnv, Scenario
from swarm_env.backends.quadrotor.neighbours import wake_share
from swarm_env.backends.quadrotor.simulation import Simulation
from swarm_env.backends.registry import setup_for
from swarm_env.kernels.neighbour_search import PATH, POINT, build, close_pairs, make_tree, rank_nearest

LAYOUTS = {
    **{name: lambda count, random, name=name: places(name, count) for name in ("ring", "column", "wall")},
    "cloud": lambda count, random: random.uniform(0, count ** (1 / 3), (count, 3)),
    "clumps": lambda count, random: 3.0 * random.integers(0, 2, (count, 3)),
    "one point": lambda count, random: np.ones((count, 3)),
}
COUNTS = (1, 2, 11, 12, 16, 17, 25, 97, 300)


def search(points, members, reach, regroup):
    size = points.shape[2]
    tree, found = make_tree(len(points), size), []
    tree.points[:] = points
    for cell in range(build(tree, members, size, regroup)):
        count = close_pairs(tree, members, cell, reach, size)
        assert count < len(tree.pairs) <= 16 * len(points)
        found += np.sort(tree.pairs[:count]).tolist()
    return sorted(found)


@pytest.mark.parametrize("regroup", [True, False])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_close_pair_comes_once(layout, regroup):
    random, reach = np.random.default_rng(0), (1.1, 0.6, 2.2)
    for count in COUNTS:
        points = LAYOUTS[layout](count + 3, random)
        members = random.permutation(count + 3)[:count]
        expected = KDTree(points[members] / reach).query_pairs(1.0, p=np.inf, output_type="ndarray")
        expected = sorted(np.sort(members[expected]).tolist())
        assert search(points[..., None].repeat(POINT, axis=2), members, reach, regroup) == expected


@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_pair_that_meets_on_its_way_is_missed_and_a_common_speed_adds_none(layout):
    random, reach = np.random.default_rng(1), (0.6, 0.6, 0.6)
    for count in COUNTS:
        start, way = LAYOUTS[layout](count, random), random.uniform(-1, 1, (count, 3))
        paths = start[..., None] + way[..., None] * np.linspace(0, 1, PATH)
        found = search(paths, np.arange(count), reach, True)
        met = set().union(*(KDTree(start + t * way).query_pairs(0.6) for t in np.linspace(0, 1, 7)))
        assert met <= set(map(tuple, found))
        assert search(paths + 16.0 * np.arange(PATH), np.arange(count), reach, True) == found


@pytest.mark.parametrize("sight", [1.3, np.inf])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_nearest_are_ranked_by_distance_and_then_by_number(layout, sight):
    random = np.random.default_rng(2)
    for count in COUNTS:
        states = np.column_stack([LAYOUTS[layout](count, random), random.random(count) < 0.9]).astype(
            np.float32
        )
        nearest, active = rank_nearest(states[None], 3, 4, sight)[0], states[:, 3] > 0.5
        points = states[:, :3].astype(float)
        expected = KDTree(points[active]).query(points[active], k=5, distance_upper_bound=sight)[0][:, 1:]
        distance = np.where(nearest >= 0, np.linalg.norm(points[nearest] - points[:, None], axis=-1), np.inf)
        assert np.allclose(distance[active], expected) and (nearest[~active] == -1).all()
        assert active[nearest[nearest >= 0]].all() and (nearest != np.arange(count)[:, None]).all()
        if layout == "one point":
            tied = nearest[active][nearest[active, -1] >= 0]
            assert (np.diff(tied) > 0).all() and np.isin(tied, np.flatnonzero(active)[:5]).all()


def test_a_large_swarm_feels_every_wake():
    scenario = Scenario.load("paper-50", drones=60)
    starts = np.random.default_rng(3).uniform(1.0, 4.0, (2, 60, 3))
    fleet = Simulation(setup_for(Scenario.load(scenario, dt=0.01), 2))
    fleet.reset(starts, 2, np.arange(2, dtype=np.uint64))
    thrust = fleet.read("thrust").sum(axis=-1)
    fleet.step(starts)
    vehicle = scenario.vehicle
    for world, points in enumerate(starts):
        expected = np.zeros(60)
        for pair in KDTree(points[:, :2]).query_pairs(1.0):
            below, above = sorted(pair, key=lambda drone: points[drone, 2])
            dx, dy, depth = points[above] - points[below]
            share = wake_share(depth, dx * dx + dy * dy, vehicle.body_radius)
            expected[below] += vehicle.downwash * share * thrust[world, above]
        assert expected.any() and fleet.read("downwash")[world] == pytest.approx(expected)


@pytest.mark.parametrize("backend", ["double-integrator", "quadrotor"])
def test_a_swarm_at_one_point_flies_with_everything_on(backend):
    scenario = Scenario.load(
        "paper-50", drones=80, curve={"rate": 0.02}, sensing={"nearby": 2}, safety={"shield": True}
    )
    env, together = BatchEnv(scenario, backend, 1), np.full((1, 80, 3), 5.0)
    env.reset(seed=0, options={"positions": together})
    observations, *_, infos = env.step(together)
    assert infos["collided"].all() and np.isfinite(observations).all()
