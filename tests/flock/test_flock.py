import ast
import inspect
import json
import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from docs.generate import api
from swarm_benchmarks.studies.radio_suite import on_a_grid
from swarm_controllers import flock
from swarm_controllers.tracking import Tracker
from swarm_env import BatchEnv, Policy, Scenario, columns, evaluate, labs, make_policy
from swarm_env.errors import InputError, ScenarioWarning
from swarm_env.testing import check_policy

# One process compiles flock, and the other does not wait for it.
pytestmark = [
    pytest.mark.xdist_group("flock"),
    pytest.mark.filterwarnings("error::swarm_env.errors.ScenarioWarning"),
]

CIRCLE = Scenario.from_data(
    {"drones": 6, "duration": 30.0, "radio": {}, "curve": {"shape": "circle", "radius": 2.0, "speed": 0.5}}
)


def flight(scenario, backend="quadrotor", worlds=1, policy="flock"):
    """True positions (steps, worlds, drones, 3), and the actions."""
    env, policy = BatchEnv(scenario, backend, worlds, autoreset=False), make_policy(policy, scenario, backend)
    seen, places, actions = env.reset(seed=0)[0], [], []
    for _ in range(scenario.steps):
        actions.append(policy.act(seen))
        seen = env.step(actions[-1])[0]
        places.append(env.state().reshape(worlds, -1, 7)[..., :3])
    return np.array(places), np.array(actions)


def test_it_is_short_and_uses_public_names_only():
    source = inspect.getsource(flock)
    assert len(source.splitlines()) <= 400 and len(flock.Tuning._fields) <= 20
    public = {name for group in api.groups().values() for name in group} | set(api.MODULES)
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("swarm_"):
            assert {f"{node.module}.{each.name}" for each in node.names} <= public


def test_it_is_decentralised():
    check_policy(
        "flock", Scenario.load("launch", duration=6.0, events=[{"time": 2.0, "join": 1}]), "quadrotor"
    )


def test_with_everyone_in_range_uneven_gaps_decay_at_the_spacing_gain():
    phases = np.arange(6) * math.tau / 6 + [0.3, 0, -0.2, 0.1, 0, 0]
    scenario = Scenario.load(CIRCLE, duration=3.0, start={"positions": CIRCLE.curve.point(phases).tolist()})
    places = flight(scenario, "double-integrator")[1][:, 0, :, columns.WORDS.start + 6]
    uneven = (np.roll(places, -1, axis=1) - places) % math.tau - math.tau / 6
    assert uneven[20] == pytest.approx(uneven[10] * (1.0 - 0.1 * flock.Tuning().spacing_gain) ** 10, abs=1e-4)
    assert np.abs(uneven[10]).max() > 0.05


@settings(max_examples=8)
@given(st.sampled_from(labs.VALIDATION[:10_000]), st.booleans())
def test_it_succeeds_in_labs_also_from_a_grid(seed, from_grid):
    lab = labs.lab(seed)
    (metrics,) = evaluate("flock", on_a_grid(lab) if from_grid else lab, "quadrotor", [seed])
    assert metrics.success and metrics.path_error_m < 0.03


@pytest.mark.parametrize("backend", ["double-integrator", "quadrotor", "pybullet"])
def test_it_flies_launch(backend):
    if backend == "pybullet":
        pytest.importorskip("pybullet")
    (metrics,) = evaluate("flock", Scenario.load("launch", duration=40.0), backend)
    assert metrics.success and metrics.path_error_m < 0.01


def test_a_grid_comes_apart_safely_on_a_slow_link_that_fades():
    faults = {"delay": 0.5, "loss": 0.5, "position_noise": 0.02}
    scenario = Scenario.load("launch", duration=8.0, faults=faults, radio={"burst": 0.3})
    assert [each.collisions for each in evaluate("flock", scenario, "quadrotor", range(12))] == [0] * 12


def test_fades_longer_than_the_timeout_leave_the_gaps_even():
    scenario = Scenario.load(CIRCLE, duration=45.0, faults={"loss": 0.7, "delay": 0.3}, radio={"burst": 0.5})
    assert max(each.gap_error_deg for each in evaluate("flock", scenario, seeds=range(5))) < 3.0


def test_a_long_ring_evens_out_though_each_drone_barely_hears_its_neighbours():
    lab = labs.hard_lab(158)
    assert lab.drones > 20 and lab.radio.range < 1.5 * lab.curve.length / lab.drones
    assert evaluate("flock", lab, "quadrotor", [158])[0].gap_error_share < 0.2


def test_it_closes_the_gap_of_a_drone_that_leaves_and_makes_room_for_one_that_joins():
    events = [
        {"time": 10.0, "leave": "drone_2"},
        {"time": 11.0, "leave": "drone_3"},
        {"time": 17.0, "join": 3},
    ]
    scenario = Scenario.load(CIRCLE, duration=39.0, events=events, faults={"delay": 0.3, "loss": 0.3})
    assert all(
        each.success and each.gap_error_deg < 1.0
        for each in evaluate("flock", scenario, "quadrotor", range(5))
    )


def test_drones_of_one_phase_do_not_lock_together():
    start = {"positions": [[2.0 + 0.7 * k, 0.0, 1.5] for k in range(3)]}
    (metrics,) = evaluate("flock", Scenario.load(CIRCLE, drones=3, start=start, faults={"delay": 0.4}))
    assert metrics.success


def test_a_drone_astray_stays_out_of_the_downwash_of_one_in_its_way():
    class Heedless(flock.FlockPolicy):
        tuning = flock.Tuning(downwash=0.0, sidestep=0.0)

    class Heedful(flock.FlockPolicy):
        tuning = flock.Tuning(sidestep=0.0)

    # The second drone dives for the curve through the first one's column.
    start = {"positions": [[2.0, 0.0, 1.5], [2.05, 0.02, 3.4]]}
    scenario = Scenario.load(CIRCLE, drones=2, duration=4.0, start=start)

    def least_offset(policy):
        class Packed(policy):
            tuning = policy.tuning._replace(spacing_gain=0.0, spin_up=1e3)

        apart = np.diff(flight(scenario, policy=Packed)[0][:, 0], axis=1)[:, 0]
        return np.hypot(apart[:, 0], apart[:, 1])[apart[:, 2] < 0.8].min(initial=1.0)

    assert least_offset(Heedless) < 0.1 < 0.2 < least_offset(Heedful)


def test_a_crowd_in_a_corner_is_not_pushed_into_the_walls_or_the_floor():
    start = {
        "positions": [[-3.2 + 0.52 * x, -3.2 + 0.52 * y, 0.3 + 0.52 * z] for x, y, z in np.ndindex(2, 3, 2)]
    }
    scenario = Scenario.load("launch", duration=10.0, start=start)

    class Careless(flock.FlockPolicy):
        tuning = flock.Tuning(wall=0.0)

    # Point masses, so that no downwash pushes the lower ones.
    careful, careless = (
        flight(scenario, "double-integrator", 3, policy)[0].min(axis=(0, 1, 2))
        for policy in ("flock", Careless)
    )
    assert (careful > [-3.22, -3.22, 0.28]).all() and (careless < [-3.22, -3.22, 0.28]).any()


def test_it_says_when_its_table_is_too_small():
    with pytest.warns(ScenarioWarning, match="radio.slots = 1 is too few"):
        evaluate("flock", Scenario.load(CIRCLE, radio={"slots": 1}))
    with warnings.catch_warnings(action="error"):
        assert evaluate("flock", Scenario.load(CIRCLE, drones=12, radio={"slots": 4}))[0].success


def test_a_policy_of_ones_own_can_use_the_tracker_in_wind():
    class Circling(Policy):
        def start(self, rows):
            self.tracker, self.phase = Tracker(self.context), np.zeros(rows)
            self.tracker.start(rows)

        def compute(self, observations):
            anew, curve = self.tracker.observe(observations), self.context.curve
            self.phase = (
                np.where(anew, observations[:, columns.PHASE], self.phase) + curve.rate * self.context.dt
            )
            velocity = curve.rate * curve.tangent(self.phase)
            return self.tracker.follow(curve.point(self.phase), velocity, self.phase, ~anew)

    scenario = Scenario.load(CIRCLE, duration=60.0, faults={"wind": [1.0, 0.0, 0.0]})
    (metrics,) = evaluate(Circling, scenario, "quadrotor")
    assert metrics.success and metrics.path_error_m < 0.005
    tracker = Tracker(make_policy("hover", CIRCLE).context)
    with pytest.raises(InputError, match=r"observations must be shaped \(0, 7\)"):
        tracker.observe(np.zeros((2, 7)))


def test_the_study_stores_every_case(cli, monkeypatch):
    from swarm_benchmarks.studies import radio_suite

    monkeypatch.setattr(radio_suite, "HARD_CASES", radio_suite.HARD_CASES[-2:])
    monkeypatch.setattr(radio_suite.labs, "lab", lambda seed, lab=labs.lab: lab(seed, duration=3.0))
    done = cli("swarm-bench", "radio", "--seeds", 1, "--out", "radio.json")
    assert done.returncode == 0, done.stderr
    header, rows = radio_suite.table(json.loads(Path("radio.json").read_text()))
    assert [len(row) for row in rows] == [len(header)] * 11 and rows[-1][:3] == [
        "churn with lossy's faults",
        "1",
        "1",
    ]
