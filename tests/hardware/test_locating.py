"""What policies are told of how the drones are located, against what the software drones then do."""

import json
from types import SimpleNamespace

import pytest

from swarm_env import Scenario
from swarm_env.backends.crazyflie import CrazyflieBackend
from swarm_env.backends.crazyflie.fleets.locating import lag, locate
from swarm_env.backends.crazyflie.settings import make_plan
from swarm_env.backends.registry import setup_for
from swarm_env.errors import ScenarioWarning

TRUSTING = {"locSrv": {"extPosStdDev": "1e-3", "extQuatStdDev": 0.05}}
RAW = {"tracking": "librigidbodytracker", "marker": "default_single_marker"}


def fleet(parameters=None, capture=None, drones=3):
    robots = {f"cf{k}": {"uri": f"udp://127.0.0.1:{k + 1}", "type": "own"} for k in range(drones)}
    return {
        "robots": robots,
        "robot_types": {"own": {"motion_capture": capture, "firmware_params": parameters}},
    }


def located(fleet, mocap=None, **vehicle):
    setup = setup_for(Scenario.load("paper-flight", drones=3, vehicle=vehicle))
    plan = make_plan(setup, fleet, {"mocap": mocap})
    return locate(plan.members, plan.feeds, setup.vehicle)


@pytest.mark.parametrize(
    ("drones", "mocap", "firmwares_lag"),
    [
        (fleet(), "mock", 0.637),
        (fleet(TRUSTING), "mock", 0.495),
        (fleet(), None, 0.474),
        (fleet(capture=RAW), "ros2", 0.474),
        (fleet(capture=RAW), "mock", 0.637),
    ],
    ids=["stock poses", "trusted poses", "a deck", "single markers", "the vendor's bodies"],
)
def test_the_lag_is_that_which_bitcrazes_firmware_had_on_a_line(drones, mocap, firmwares_lag):
    assert lag(located(drones, mocap).vehicle) == pytest.approx(firmwares_lag, abs=0.03)


def test_a_fitted_lag_stands_and_a_drone_that_is_located_otherwise_is_named():
    assert located(fleet(), "mock", model="cf2.1+", estimator_lag=0.5).vehicle.estimator_lag == 0.5
    mixed = fleet()
    mixed["robots"]["cf0"]["firmware_params"] = TRUSTING
    location = located(mixed, "mock")
    assert (location.vehicle.located_by, location.others) == ("poses", ["cf0"])


def findings(cli, tmp_path, drones, *arguments):
    (tmp_path / "fleet.yaml").write_text(json.dumps(drones))
    result = cli("swarm-env", "check", *arguments, "--set", "drones=3", "--fleet", "fleet.yaml", "--json")
    return {each["check"]: each["detail"] for each in json.loads(result.stdout)["checks"]}


@pytest.mark.parametrize(
    "arguments",
    [["--mocap"], ["--mocap", "paper-flight"], ["--mocap", "vicon"], ["paper-flight", "--mocap=vrpn"]],
)
def test_check_prints_the_keys_and_takes_mocap_with_or_without_a_type(cli, tmp_path, arguments):
    said = findings(cli, tmp_path, fleet(TRUSTING), *arguments)["positions"]
    assert 'vehicle.located_by = "positions" and vehicle.estimator_lag = 0.26' in said
    assert "simulate" not in findings(cli, tmp_path, fleet(), *arguments)["positions"]


@pytest.mark.parametrize(
    "capture", [RAW, {"enabled": True, "marker": "four"}], ids=["version 3", "version 1"]
)
def test_a_fleet_that_tracks_raw_markers_is_sent_to_ros(cli, tmp_path, capture):
    for arguments in [], ["--mocap", "vicon"]:
        assert "--mocap ros2" in findings(cli, tmp_path, fleet(capture=capture), *arguments)["file"]
    assert "file" not in findings(cli, tmp_path, fleet(capture=capture), "--mocap", "ros2")
    assert "file" not in findings(cli, tmp_path, fleet(capture={**capture, "enabled": False}))


def test_dropped_ticks_are_said_to_spoil_the_metrics(monkeypatch):
    pytest.importorskip("cflib")
    backend = CrazyflieBackend(setup_for(Scenario.load("paper-flight", drones=3)), fleet())
    clock, report = SimpleNamespace(now=0.0), SimpleNamespace(halted=None)
    clock.monotonic, clock.sleep = (
        lambda: clock.now,
        lambda seconds: setattr(clock, "now", clock.now + seconds),
    )
    monkeypatch.setattr("swarm_env.backends.crazyflie.backend.time", clock)
    backend._running, backend._pilot = (
        True,
        SimpleNamespace(tell=lambda *_, **__: None, ask=lambda: report, report=report),
    )
    backend._take = backend._warn = lambda *_: None
    for step in range(100):
        clock.now += 0.8 * (step == 50)
        backend.step(backend.position)
    with pytest.warns(ScenarioWarning, match="8 ticks passed unused in 100 steps.* metrics are spoilt"):
        backend.close()
