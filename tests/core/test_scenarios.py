import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from swarm_env import BatchEnv, Scenario
from swarm_env.errors import InputError, ScenarioError, ScenarioWarning
from swarm_env.scenarios.sources import builtin_names

SAMPLE = Path(__file__).with_name("scenario_v1.toml")


def starts(scenario, worlds=20):
    env = BatchEnv(scenario, num_worlds=worlds)
    env.reset(seed=0)
    return env.state().reshape(worlds, -1, 7)[..., :3].astype(float)


@pytest.mark.parametrize("name", builtin_names())
def test_built_in_scenarios_survive_json_and_pickle(name):
    scenario = Scenario.load(name)
    assert Scenario.from_data(json.loads(json.dumps(scenario.as_data()))) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario
    assert hash(Scenario.load(name)) == hash(scenario)


def test_a_version_1_file_opens_whole():
    scenario = Scenario.load(SAMPLE)
    assert (scenario.name, scenario.drones, scenario.roster_size, scenario.steps) == (
        "scenario_v1",
        4,
        5,
        200,
    )
    assert (scenario.curve.omega_x, scenario.curve.rate) == ("s*sin(φ)*cos(φ)", -0.4)
    assert (scenario.faults.delay, scenario.faults.loss, scenario.neighbors) == (0.2, 0.1, "fixed")
    assert [(change.step, change.drone, change.joins) for change in scenario.changes] == [
        (50, 4, True),
        (100, 2, False),
    ]
    assert scenario.policy["paper"] == {"phase_gain": 2.0, "anchor": "integrated"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_load_the_same(tmp_path, encoding, newline):
    path = tmp_path / SAMPLE.name
    path.write_bytes(SAMPLE.read_text(encoding="utf-8").replace("\n", newline).encode(encoding))
    assert Scenario.load(path) == Scenario.load(SAMPLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"drones = 3\n# 20\xb0", "line 2.*UTF-8"), (b"drones = = 3", "not valid TOML.*line 1"), (b"", "empty")],
)
def test_unreadable_files_are_named(tmp_path, content, message):
    (tmp_path / "bad.toml").write_bytes(content)
    with pytest.raises(ScenarioError, match=f"bad.toml.*{message}"):
        Scenario.load(tmp_path / "bad.toml")


def test_overrides_merge_and_replace():
    base = Scenario.load("paper-flight", curve={"rate": 0.4}, policy={"paper": {"phase_gain": 1}})
    assert (base.curve.rate, base.curve.radius, base.curve.shape) == (0.4, 1.0, "paper")
    assert base.policy["paper"] == {"phase_gain": 1, "anchor": "measured"}
    custom = Scenario.load(base, curve={"omega_x": "s*sin(phi)"}, drones=np.int64(3))
    assert (custom.curve.shape, custom.curve.distortion, custom.curve.rate, custom.drones) == (
        None,
        0.4,
        0.4,
        3,
    )
    named = Scenario.load(custom, curve={"shape": "fig1c"}, start={"phases": "even"})
    assert (named.curve.omega_x, named.curve.distortion, named.start.region) == (None, 0.6, None)


def test_a_scenario_cannot_be_changed():
    scenario = Scenario.load("paper-50")
    with pytest.raises(ValueError, match="frozen"):
        scenario.curve.radius = 2.0
    with pytest.raises(TypeError):
        scenario.policy["paper"]["phase_gain"] = 1.0


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"drone": 3}, "Did you mean 'drones'"),
        ({"neighbours": "fixed"}, "Did you mean 'neighbors'"),
        ({"curve": {"raduis": 2}}, "curve: unknown key 'raduis'. Did you mean 'radius'"),
        ({"curve": {"shape": "dumbell"}}, "Did you mean 'dumbbell'"),
        ({"events": [{"time": 1, "joins": 1}]}, r"events\[0\].*Did you mean 'join'"),
        ({"events": [{"time": 1, "leave": "drone_7"}]}, "drone_7.*not flying"),
        ({"events": [{"time": 1}]}, "either join"),
        ({"events": [{"time": 1, "join": 10**9}]}, "limit is 20,000"),
        ({"events": [{"time": 1, "join": 20}]}, "25 drones do not fit"),
        ({"drones": 14}, "14 drones do not fit.*raise curve.radius above"),
        ({"drones": 0}, "drones: must be greater"),
        ({"drones": 10**9}, "drones: must be less than or equal to 20000"),
        ({"drones": True}, "whole number"),
        ({"duration": 1e12}, "at most 10,000,000 steps"),
        ({"dt": float("nan")}, "dt: must be a finite"),
        ({"faults": {"loss": 30}}, "faults.loss"),
        ({"faults": {"delay": 1e5}}, "faults.delay"),
        ({"curve": {"center": [0, 1]}}, "three numbers"),
        ({"curve": {"rate": 0}}, "curve.rate: must not be 0"),
        ({"curve": {"rate": 50}}, "quarter turn"),
        ({"curve": 3}, "curve: must be a table"),
        ({"format_version": 2}, "Upgrade"),
    ],
)
def test_mistakes_name_their_cause(overrides, message):
    with pytest.raises(ScenarioError, match=message):
        Scenario.load("paper-flight", **overrides)


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(ScenarioError, match="Did you mean 'paper-50'"):
        Scenario.load("paper50")


def test_too_large_a_batch_is_refused():
    with pytest.raises(InputError, match="2,000,000"):
        BatchEnv("paper-50", num_worlds=10**8)


def test_a_curve_outside_its_arena_is_warned_of():
    with pytest.warns(ScenarioWarning, match="spans x = -3 to 3"):
        BatchEnv(Scenario.load("paper-flight", curve={"radius": 3.0}))


@given(st.integers(2, 30), st.floats(0, 2), st.sampled_from(["even", "random"]))
def test_starts_keep_to_their_rule(drones, offset, phases):
    rule = {"phases": phases, "offset": offset, "arc": np.pi, "separation": 0.6}
    scenario = Scenario.load("paper-50", drones=drones, start=rule)
    positions = starts(scenario, 4)
    assert scenario.curve.distance(positions).max() <= offset + 1e-4
    assert min(pdist(world).min() for world in positions) > 0.6 - 1e-5
    phase = np.sort(scenario.curve.phase(positions))
    gaps = np.sort(np.diff(phase, append=phase[:, :1] + 2 * np.pi))
    assert (gaps[:, -1] > np.pi - 1e-5).all()
    if phases == "even":
        assert np.allclose(gaps[:, :-1], np.pi / drones, atol=1e-5)


def test_the_flight_starts_where_the_paper_says():
    positions = starts(Scenario.load("paper-flight"))
    assert (positions[..., 1] > 0).all() and (np.abs(positions[..., 0]) <= 2).all()


def test_a_start_with_no_room_is_refused():
    with pytest.raises(ScenarioError, match=r"no start for drone_\d.*start.region"):
        starts(Scenario.load("paper-flight", start={"separation": 4.0}))


def test_a_scenario_that_a_trainer_pickled_before_there_were_some_keys_has_their_defaults():
    scenario, earlier = Scenario.load("lossy"), Scenario.__new__(Scenario)
    state = scenario.__getstate__()
    known = {key: value for key, value in state["__dict__"].items() if key not in ("radio", "safety")}
    earlier.__setstate__({**state, "__dict__": known})
    assert earlier.radio is None and earlier.as_data() == scenario.as_data()
