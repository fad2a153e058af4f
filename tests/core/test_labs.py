import hashlib
import json
import math

import numpy as np
import pytest

from swarm_env import Scenario, labs
from swarm_env.backends.registry import backend_class
from swarm_env.errors import InputError, ScenarioError
from swarm_env.scenarios.lab_generator import draw_lab
from swarm_env.task.feasibility import scenario_warnings


@pytest.fixture(scope="module")
def drawn():
    return [draw_lab(seed) for seed in range(600)]


def test_labs_never_change(drawn):
    """Published results name labs by seed. If this fails, mend the generator and leave the hash."""
    text = json.dumps([*drawn, draw_lab(labs.VALIDATION[0]), draw_lab(2**63 - 1)], sort_keys=True)
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "bcba57e4c019b8b3"


def test_the_ranges_do_not_overlap():
    assert labs.TRAINING[-1] < labs.VALIDATION[0] and labs.VALIDATION[-1] < labs.TEST[0]


@pytest.mark.parametrize(
    ("table", "key", "share"),
    [
        ("curve", "waypoints", 1 / 4),
        ("curve", "travel", 1 / 5),
        ("faults", "delay", 1 / 2),
        ("faults", "position_noise", 1 / 2),
        ("faults", "wind", 1 / 3),
    ],
)
def test_each_feature_has_its_share(drawn, table, key, share):
    assert np.mean([key in lab[table] for lab in drawn]) == pytest.approx(share, abs=0.06)


def test_the_draws_span_their_ranges(drawn):
    assert {lab["drones"] for lab in drawn} == set(range(3, 17))
    assert np.mean([bool(lab["events"]) for lab in drawn]) == pytest.approx(1 / 3, abs=0.06)
    assert np.mean([lab["curve"]["speed"] > 0 for lab in drawn]) == pytest.approx(1 / 2, abs=0.06)
    faults = [lab["faults"] for lab in drawn]
    for values, low, high in [
        ([abs(lab["curve"]["speed"]) for lab in drawn], 0.25, 0.7),
        ([each["delay"] for each in faults if "delay" in each], 0.1, 0.3),
        ([each.get("loss", 0) for each in faults], 0, 0.3),
        ([each.get("position_noise", 0) for each in faults], 0, 0.02),
        ([each.get("gust", 0) for each in faults], 0, 0.2),
        ([math.hypot(*each.get("wind", [0])) for each in faults], 0, 0.801),
    ]:
        assert low <= min(values) < low + 0.02 and 0.97 * high < max(values) <= high


@pytest.mark.parametrize("seed", range(25))
def test_a_lab_keeps_to_the_table_as_the_environment_measures_it(seed):
    lab = labs.lab(seed)
    assert lab.duration == 75 and 0.78 <= lab.curve.radius <= 2.02
    assert lab.curve.length / lab.drones >= 0.75
    (low, high), room = lab.swept(), lab.start.region
    np.testing.assert_allclose(
        [room.low, room.high], [[*low[:2] - 1.5, 0.5], [*high[:2] + 1.5, 1.5]], atol=2e-3
    )
    assert not scenario_warnings(lab, backend_class(labs.BACKEND).profile(lab.vehicle))


def test_a_lab_is_a_scenario_by_name_and_takes_overrides():
    assert Scenario.load("lab-7") == labs.lab(7) == labs.lab(np.int64(7))
    assert Scenario.load("lab-7", duration=5) == labs.lab(7, duration=5) != labs.lab(7)


def test_a_file_with_the_name_of_a_lab_is_still_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab-7").write_text("drones = 2")
    assert Scenario.load("lab-7").drones == 2 != labs.lab(7).drones


def test_bad_seeds_are_refused():
    for seed in (-1, 1.5, "7", 2**63):
        with pytest.raises(InputError, match="seed"):
            labs.lab(seed)
    for name in ("lab", "lab7", "lab--1", "lab-x", f"lab-{2**63}"):
        with pytest.raises(ScenarioError, match="seed"):
            Scenario.load(name)
