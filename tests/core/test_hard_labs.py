import hashlib
import json
import math

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from swarm_env import Scenario, labs, make_policy
from swarm_env.backends.registry import backend_class
from swarm_env.errors import ScenarioError
from swarm_env.geometry.describing import has_followed_phase
from swarm_env.scenarios.hard_lab_generator import LARGEST_HARD_ROSTER, draw_hard_lab
from swarm_env.task.feasibility import scenario_warnings


@pytest.fixture(scope="module")
def drawn():
    return [draw_hard_lab(seed) for seed in range(300)]


def is_unwound(lab):
    return "corner_radius" in lab["curve"] or len(lab["curve"].get("waypoints", ())) > 9


def test_hard_labs_never_change(drawn):
    """Published results name labs by seed. If this fails, mend the generator and leave the hash."""
    more = [draw_hard_lab(seed) for seed in (labs.VALIDATION[0], 2**63 - 1)]
    text = json.dumps([*drawn, *more], sort_keys=True)
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "f63cf000e78e8605"


def test_each_feature_has_its_share(drawn):
    features = [
        (is_unwound(lab), "positions" in lab["start"], lab["radio"]["burst"] > 0, bool(lab["events"]))
        for lab in drawn
    ]
    np.testing.assert_allclose(np.mean(features, axis=0), [1 / 3, 1 / 2, 1 / 2, 1 / 2], atol=0.08)


def test_the_draws_span_their_ranges(drawn):
    assert max(lab["drones"] + bool(lab["events"]) for lab in drawn) == LARGEST_HARD_ROSTER == 25
    faults = [lab["faults"] | lab["radio"] for lab in drawn]
    for key, high in {"delay": 0.5, "loss": 0.7, "burst": 0.5, "gust": 0.5, "position_noise": 0.03}.items():
        values = [each[key] for each in faults]
        assert 0 <= min(values) < 0.05 * high and 0.95 * high < max(values) <= high
    assert 1.45 < max(math.hypot(*each["wind"]) for each in faults) <= 1.501


@pytest.mark.parametrize("seed", range(30))
def test_a_hard_lab_keeps_to_the_table_as_the_environment_measures_it(drawn, seed):
    lab, phases = labs.hard_lab(seed), np.linspace(0, math.tau, 400, endpoint=False)
    curve, points = lab.curve, lab.curve.point(phases)

    def gaps(drones):
        return np.linalg.norm(curve.point(phases + math.tau / drones) - points, axis=1)

    assert (lab.duration, lab.radio.slots) == (90, 16)
    assert 0.62 <= curve.length / lab.drones <= 1.5 and gaps(lab.drones).min() >= 0.55
    assert lab.radio.range >= 1.5
    assert 1.199 <= lab.radio.range / gaps(lab.drones - 1).max() <= 3.001 or lab.radio.range == 1.5
    assert has_followed_phase(curve) == is_unwound(drawn[seed])
    if has_followed_phase(curve):
        turned = pdist(phases[:, None])
        along = np.minimum(turned, math.tau - turned) * curve.length / math.tau
        assert pdist(points)[along > math.pi / 2].min() >= 1.0
    if lab.start.positions:
        grid, room = np.array(lab.start.positions), lab.start.region
        assert pdist(grid).min() == pytest.approx(0.6) and set(grid[:, 2]) == {0.5}
        assert all(grid[0, axis] in (room.low[axis], room.high[axis]) for axis in range(2))
    assert not scenario_warnings(lab, backend_class(labs.BACKEND).profile(lab.vehicle))


def test_a_policy_is_told_the_same_of_every_vehicle():
    assert (
        len({make_policy("hover", labs.hard_lab(seed), labs.BACKEND).context.vehicle for seed in range(3)})
        == 1
    )
    assert (labs.hard_lab(0).vehicle.mass_spread, labs.hard_lab(0).vehicle.latency_spread) == (0.2, 0.15)


def test_a_hard_lab_is_a_scenario_by_name_and_takes_overrides():
    assert Scenario.load("hard-lab-7") == labs.hard_lab(7) != labs.lab(7)
    assert Scenario.load("hard-lab-7", duration=5) == labs.hard_lab(7, duration=5) != labs.hard_lab(7)
    for name in ("hard-lab", "hard_lab-7", "hardlab7", f"hard-lab-{2**63}"):
        with pytest.raises(ScenarioError, match="seed"):
            Scenario.load(name)
