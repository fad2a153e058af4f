"""A network is not flown in silence on inputs that mean something else than in its training."""

import json
import re
import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from gymnasium.spaces import Box

from swarm_controllers.learned import read_weights
from swarm_controllers.learned.weights import Weights, write_weights
from swarm_env import Scenario, View, columns, evaluate, labs, make_policy
from swarm_env.errors import ScenarioError, ScenarioWarning

SENSING, RADIO = {"nearby": 2, "range": 2.0}, {"range": 3.0, "slots": 4}


@pytest.fixture(autouse=True)
def no_other_warnings():
    with warnings.catch_warnings(action="error", category=UserWarning):
        yield


class Pooled(View):
    """As wide whatever it is shown."""

    observation_space = Box(-np.inf, np.inf, (23,))

    def features(self, observations):
        return observations[:, columns.NEARBY].sum(axis=1, keepdims=True) * np.ones(23)


class Listening(Pooled):
    needs_radio = True


class Second(Pooled):
    def features(self, observations):
        return observations[:, [columns.SIZE + columns.PER_NEARBY]] * np.ones(23)


def scenario(**changes):
    return Scenario.load("paper-flight", duration=0.5, **changes)


@pytest.fixture
def trained(tmp_path):
    def trained(*scenarios, inputs=23, **options):
        first, *more = (each.as_data() for each in scenarios)
        header = {"scenario_data": first, "more_scenario_data": more, "options": options}
        write_weights(tmp_path / "mine.npz", Weights(((np.zeros((inputs, 3)), np.zeros(3)),), header))
        return tmp_path / "mine.npz"

    return trained


@pytest.mark.parametrize("name", ["generalist", "ippo", "mappo"])
def test_a_shipped_policy_warns_of_another_dt_and_of_nothing_that_it_ignores(name):
    with pytest.warns(ScenarioWarning, match=f"{name} was trained with dt = 0.1, but flies 0.5"):
        make_policy(name, scenario(dt=0.5))
    make_policy(name, scenario(sensing=SENSING, radio=RADIO))
    make_policy(name, labs.lab(labs.VALIDATION[0]), "quadrotor")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sensing": SENSING | {"range": 0.3}}, "sensing.range = 2, but flies 0.3"),
        ({"sensing": {"nearby": 2}}, "sensing.range = 2, but flies unlimited"),
        ({"sensing": {}}, "sensing.nearby = 2, but flies 0"),
        ({"sensing": SENSING | {"nearby": 3}}, "sensing.nearby = 2, but flies 3"),
        ({"radio": RADIO | {"slots": 2}}, "radio.slots = 4, but flies 2"),
        ({"radio": RADIO | {"range": 1.0}}, "radio.range = 3, but flies 1"),
        ({"radio": RADIO | {"timeout": 9.0}}, "radio.timeout = 2, but flies 9"),
        ({"radio": None}, r"a \[radio\] table, but flies without"),
    ],
)
def test_a_key_that_a_view_may_read_is_named(trained, changes, cause):
    then = {"sensing": SENSING, "radio": RADIO}
    path = trained(scenario(**then))
    make_policy(path, scenario(drones=3, faults={"loss": 0.5}, **then), view=Pooled)
    with pytest.warns(ScenarioWarning, match=cause):
        make_policy(path, scenario(**then | changes), view=Pooled)
    make_policy(path, scenario(**then | changes))  # the learner's view reads none of them


def test_the_key_is_blamed_and_not_the_view(trained):
    with pytest.raises(ScenarioError, match="nearby = 2, but flies 0") as raised:
        make_policy(trained(scenario(sensing=SENSING), inputs=15), scenario(), view=View)
    assert "another view" not in str(raised.value)
    with pytest.warns(ScenarioWarning, match="sensing.nearby"):
        policy = make_policy(trained(scenario(sensing=SENSING)), scenario(), view=Second)
    with pytest.raises(ScenarioError, match="nearby = 2, but flies 0"):
        evaluate(policy, scenario())


def test_whatever_lies_between_the_scenarios_of_training_passes(trained):
    path = trained(scenario(dt=0.05), scenario(dt=0.2))
    make_policy(path, scenario(dt=0.1))
    with pytest.warns(ScenarioWarning, match="dt from 0.05 to 0.2, but flies 0.25"):
        make_policy(path, scenario(dt=0.25))


def test_a_range_that_labs_draw_is_wider_than_the_stored_labs_show(trained):
    path = trained(scenario(radio={"range": 2.5}), labs=1, settings=["radio.slots=16"])
    for reach in (1.5, 6.0, None):
        make_policy(path, scenario(radio={"range": reach}), view=Listening)
    assert evaluate(f"{path}@{__name__}:Listening", scenario()), "the radio is switched on, with no warning"
    with pytest.warns(ScenarioWarning, match="radio.range from 1.5"):
        make_policy(path, scenario(radio={"range": 1.0}), view=Listening)
    path = trained(scenario(radio={"range": 2.5}), labs=1, settings=["radio.range=2.5"])
    with pytest.warns(ScenarioWarning, match="radio.range = 2.5"):
        make_policy(path, scenario(radio={"range": 1.5}), view=Listening)


@pytest.mark.parametrize("stored", [None, "mine.toml", {}, {"dt": "fast"}, {"dt": 0.3, "sensing": 1}])
def test_a_header_of_ones_own_flies_as_before(tmp_path, stored):
    layers = ((np.zeros((23, 3)), np.zeros(3)),)
    write_weights(tmp_path / "mine.npz", Weights(layers, {"scenario_data": stored, "options": stored}))
    make_policy(tmp_path / "mine.npz", scenario())


def test_the_docs_way_of_reading_the_header_works(trained):
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    path, (snippet,) = trained(scenario()), re.findall(r"`(json\.loads\(.*?)`", page)
    (script := path.with_suffix(".py")).write_text(f"header = {snippet}")
    header = runpy.run_path(str(script), {"json": json, "np": np, "path": path})["header"]
    assert header == read_weights(path).metadata and header["scenario_data"]["dt"] == 0.1
