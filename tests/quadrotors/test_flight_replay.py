import json
import math
import sys
from pathlib import Path

import numpy as np
import pytest

from swarm_benchmarks.flights import fitting
from swarm_benchmarks.flights.logs import FlightLog, find_logs, read_flight
from swarm_benchmarks.flights.replay import DT, Stretch, cut, replay
from swarm_benchmarks.speed import quadrotors
from swarm_env.errors import InputError
from swarm_env.scenarios.vehicle import Vehicle

SHARED = Path(__file__).parents[3] / "shared" / "flights"
OURS = "t,setpoint_x,setpoint_y,setpoint_z,x,y,z"
NANOBENCH = "t,sp_ctrltarget_x,sp_ctrltarget_y,sp_ctrltarget_z,px,py,pz"


def circle(time):
    return np.stack([np.sin(0.8 * time), 1.0 - np.cos(0.8 * time), np.ones_like(time)], axis=-1)


def write_log(path, header=OURS, seconds=14.0, clock=lambda time: time, scale=1.0):
    """A drone that is exactly 0.5 s behind its setpoint."""
    time = np.arange(0.0, seconds, 0.02)
    table = np.column_stack([clock(time), scale * circle(time), scale * circle(time - 0.5)])
    np.savetxt(path, table, "%.5f", ",", header=header, comments="")
    return path


@pytest.fixture(scope="module")
def real_flights():
    if not SHARED.is_dir():
        pytest.skip("the NanoBench flights are not beside the repository")
    return [cut(read_flight(path), 5.0, 34.0) for path in find_logs(SHARED)]


def test_real_flights_are_replayed_within_8_cm(stock_backend, real_flights):
    errors = [flight.error(replay(flight, stock_backend, Vehicle()).position) for flight in real_flights]
    assert len(errors) == 6
    assert np.mean(errors) <= 0.08


def test_the_defaults_are_the_fit_of_three_flights(real_flights):
    chosen = [flight for flight in real_flights if flight.name in fitting.DEFAULTS_FITTED_ON]
    assert len(chosen) == 3
    for name, value in fitting.fit(chosen, Vehicle()).items():
        assert getattr(Vehicle(), name) == pytest.approx(value, rel=0.1)


def test_the_fit_recovers_a_known_vehicle():
    time = np.arange(0.0, 8.0, DT)
    setpoint = circle(time) + np.outer(time // 2.0 % 2, [0.5, 0.0, 0.0])
    truth = {"drag": 0.02, "drag_lever": 0.03, "estimator_lag": 0.5}
    flown = replay(Stretch("made", time, setpoint, setpoint), "quadrotor", Vehicle(**truth)).position
    assert fitting.fit([Stretch("made", time, setpoint, flown)], Vehicle()) == pytest.approx(truth, rel=0.02)


def test_the_command_reads_both_layouts_and_writes_table_data_and_picture(cli, tmp_path):
    write_log(tmp_path / "ours.csv")
    write_log(tmp_path / "theirs.CSV", NANOBENCH, clock=lambda time: time + 1.77e9)
    write_log(tmp_path / "brief.csv", seconds=7.0)
    ran = cli("swarm-bench", "flights", ".", "--set", "vehicle.mass=0.031", "--out", "out.json")
    assert ran.returncode == 0
    assert "mean of all" in ran.stdout
    assert "brief is airborne for 2.0 s" in ran.stderr
    data = json.loads(Path("out.json").read_text())
    ours, theirs = (flight["error_m"] for flight in data["flights"])
    assert ours == pytest.approx(theirs, abs=1e-3)
    assert ours["at its setpoint"] == pytest.approx(2.0 * math.sin(0.8 * 0.5 / 2.0), abs=1e-3)
    assert ours["quadrotor"] < 0.1
    assert data["vehicle"]["mass"] == 0.031
    assert Path("flights.png").read_bytes().startswith(b"\x89PNG")


def test_a_replay_ends_where_the_drone_comes_down():
    time = np.arange(0.0, 30.0, 0.01)
    path = np.stack([time * 0.0, time * 0.0, np.where(time < 20.0, 1.0, 0.0)], axis=-1)
    stretch = cut(FlightLog("short", time, path, path), 5.0, 34.0)
    assert stretch.time[stretch.counted][[0, -1]] == pytest.approx([8.02, 19.98])


@pytest.mark.parametrize(
    ("log", "arguments", "message"),
    [
        (None, [], "holds no .csv file"),
        ({"header": OURS.replace(",z", ",height")}, [], "no column named z"),
        ({"clock": lambda time: -time}, [], "Sort the rows"),
        ({"clock": lambda time: 1000.0 * time}, [], "must be in seconds"),
        ({"scale": 1000.0}, [], "must be in metres"),
        ({"seconds": 0.01}, [], "fewer than two rows"),
        ({"seconds": 3.0}, [], "no flight to replay"),
        ({}, ["--backend", "crazyflie"], "simulators only"),
        ({}, ["--backend", "quadroter"], "quadrotor"),
        ({}, ["--set", "curve.radius=2"], "only vehicle keys"),
        ({}, ["--fit", "other"], "--fit"),
        ({}, ["--start", "nan"], "--start"),
        ({}, ["--plot", "x.bmp"], "picture format"),
    ],
)
def test_mistakes_are_named(cli, tmp_path, log, arguments, message):
    if log is not None:
        write_log(tmp_path / "log.csv", **log)
    ran = cli("swarm-bench", "flights", ".", *arguments)
    assert ran.returncode == 2
    assert message in ran.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
def test_an_interpreter_without_crazyflow_is_named(tmp_path):
    python = tmp_path / "python"
    python.write_text("#!/bin/sh\necho \"No module named 'crazyflow'\" >&2\n")
    python.chmod(0o755)
    with pytest.raises(InputError, match="No module named"), quadrotors._crazyflow(python, 5) as work:
        work()
