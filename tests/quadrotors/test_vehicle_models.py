import json
import pickle
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarm_env import Scenario, load_run
from swarm_env.cli.options import load_scenario
from swarm_env.errors import ScenarioError
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.scenarios.vehicle_models import MODELS

RUN_V1 = Path(__file__).parents[1] / "records" / "run_v1"
CHANGES = st.fixed_dictionaries(
    {},
    optional={
        "model": st.sampled_from(sorted(MODELS)),
        "mass": st.floats(0.03, 0.039),
        "max_thrust": st.floats(0.13, 0.19),
        "drag": st.floats(0.021, 0.03),
        "latency": st.floats(0.0, 0.2),
        "max_speed": st.floats(1.0, 2.0),
    },
)


def stored(scenario):
    return Scenario.from_data(json.loads(json.dumps(scenario.as_data())))


@pytest.mark.parametrize("model", MODELS)
def test_a_model_gives_its_figures_and_each_has_a_source(model):
    vehicle = load_scenario("paper-flight", [f"vehicle.model={model}"]).vehicle
    assert MODELS[model].keys() == MODELS["cf2.1+"].keys()
    for key, (value, source) in MODELS[model].items():
        assert getattr(vehicle, key) == value
        assert len(source) > 10


def test_mass_alone_keeps_drag_over_mass_and_the_radii_of_gyration():
    stock, heavy = Vehicle(), Vehicle(mass=1.5 * 0.029)
    assert (heavy.drag, heavy.axial_drag) == pytest.approx((1.5 * stock.drag, 1.5 * stock.axial_drag))
    assert heavy.inertia == pytest.approx([1.5 * moment for moment in stock.inertia])
    assert heavy.drag * heavy.drag_lever == pytest.approx(0.6e-3, rel=0.01)
    assert Vehicle(mass=0.04, drag=0.01, inertia=stock.inertia).drag == 0.01
    assert Vehicle(max_thrust=0.18).peak_thrust == pytest.approx(0.24)


@given(CHANGES, CHANGES)
def test_overrides_in_two_goes_are_as_in_one(first, second):
    once = Scenario.load("paper-flight", vehicle=first | second).vehicle
    loaded = Scenario.load("paper-flight", vehicle=first)
    for between in (
        loaded,
        stored(loaded),
        pickle.loads(pickle.dumps(loaded)),
        Scenario.load(loaded, dt=0.2),
    ):
        assert between.vehicle == loaded.vehicle
        assert Scenario.load(between, vehicle=second).vehicle == once


@given(CHANGES, st.sampled_from([{}, {"estimator_lag": 0.2}, {"located_by": "positions"}]))
def test_a_vehicle_survives_its_dump(keys, estimate):
    vehicle = Vehicle(**keys, **estimate)
    assert Vehicle.model_validate(json.loads(json.dumps(vehicle.model_dump()))) == vehicle


def test_a_lag_without_a_model_is_that_of_the_estimate_from_positions():
    assert Vehicle().located_by == Vehicle(model="cf2.1", estimator_lag=0.3).located_by == "poses"
    assert Vehicle(estimator_lag=0.3).located_by == "positions"
    assert Vehicle(estimator_lag=0.3, located_by="poses").located_by == "poses"


def test_a_version_1_run_keeps_its_vehicle():
    written = json.loads((RUN_V1 / "run.json").read_text())["scenario"]["vehicle"]
    scenario = load_run(RUN_V1).scenario
    for each in (scenario, stored(scenario), Scenario.load(scenario, vehicle={"latency": 0.0})):
        assert json.loads(each.vehicle.model_dump_json()).items() >= written.items()
        assert each.vehicle.located_by == "positions"
    # Only these three were not that release's defaults.
    chosen = {key: written[key] for key in ("drag", "drag_lever", "estimator_lag")}
    other = Scenario.load(Scenario.load(scenario, dt=0.05), vehicle={"model": "brushless"})
    assert other.vehicle == Vehicle(model="brushless", **chosen)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "brushles"}, r"vehicle\.model.*brushless"),
        ({"model": 2.1}, r"vehicle\.model"),
        ({"model": "brushless", "mass": "heavy"}, r"vehicle\.mass"),
        ({"model": "brushless", "mass": 0.09}, "cannot hover"),
        ({"peak_thrust": 0.05}, "raise peak_thrust"),
        ({"min_thrust": 0.2}, "under max_thrust"),
        ({"located_by": "pose"}, "'poses' or 'positions'"),
        ({"modle": "cf2.1"}, "model"),
    ],
)
def test_mistakes_are_named(keys, message):
    for source in ("paper-flight", Scenario.load("paper-flight")):
        with pytest.raises(ScenarioError, match=message):
            Scenario.load(source, vehicle=keys)
