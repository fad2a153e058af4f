import json
import math
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarm_benchmarks.flights import fitting
from swarm_benchmarks.flights.logs import FlightLog, find_logs, read_flights
from swarm_benchmarks.flights.replay import replay
from swarm_benchmarks.flights.stretches import DT, cut, cut_usable
from swarm_benchmarks.speed import quadrotors
from swarm_env import Scenario
from swarm_env.backends.quadrotor.blocks import Mode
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


def errors(stretches, backend, vehicle):
    flown = replay(stretches, backend, vehicle)
    assert not any(each.crashed for each in flown)
    return [stretch.error(each.position) for stretch, each in zip(stretches, flown, strict=True)]


def store_run(cli, vehicle, *settings):
    """A simulated run whose header no longer tells its vehicle."""
    flags = [f"--set=vehicle.{key}={value}" for key, value in vehicle.items()]
    flags += [f"--set={each}" for each in ("duration=20", "drones=2", *settings)]
    ran = cli(
        "swarm-env", "run", "paper-flight", "--backend=quadrotor", "--policy=robust", "--out=run", *flags
    )
    assert ran.returncode == 0
    header = json.loads(Path("run/run.json").read_text())
    header["scenario"]["vehicle"] = {}
    Path("run/run.json").write_text(json.dumps(header))
    return header


def test_real_flights_that_were_not_fitted_are_replayed_within_65_mm(stock_backend):
    if not SHARED.is_dir():
        pytest.skip("the NanoBench flights are not beside the repository")
    stretches = [cut(flight, end=34.0) for path in find_logs(SHARED) for flight in read_flights(path)]
    assert len({each.name for each in stretches} - set(fitting.NANOBENCH_FITTED_ON)) == 6
    assert np.mean(errors(stretches, stock_backend, Vehicle(model="nanobench"))) <= 0.065


def test_the_take_off_is_flown_where_the_log_has_it(stock_backend, make_fleet):
    keys = {"model": "nanobench", "latency": 0.06}
    fleet, time = make_fleet([[0.0, 0.0, 0.0125]], Mode.OFF, dt=DT, vehicle=keys), np.arange(0.0, 12.0, DT)
    setpoint = circle(np.maximum(time - 5.0, 0.0))
    setpoint[:, 2] = np.clip(time - 2.0, 0.0, 1.0)
    position = []
    for row in setpoint:
        position.append(fleet.read("position")[0, 0])
        fleet.write("mode", Mode.POSITION if row[2] > 0.0125 else Mode.OFF)
        fleet.step(row[None, None])
    markers = np.array([0.0, 0.0, 0.04])
    whole = cut(FlightLog("whole", time, setpoint + markers, position + markers))
    late = cut(FlightLog("late", time[250:] - 5.0, setpoint[250:], np.array(position[250:])), 0.0)
    with_take_off, without = errors([whole, late], stock_backend, Vehicle(**keys))
    assert with_take_off < 0.002
    assert without > 0.03


def test_the_fit_recovers_a_known_vehicle():
    time = np.arange(0.0, 30.0, DT)
    setpoint = circle(time) + np.outer(time // 2.0 % 2, [0.5, 0.0, 0.2])
    truth = {"mass": 0.038, "latency": 0.07, "drag": 0.019, "drag_lever": 0.02, "estimator_lag": 0.5}
    (flown,) = replay([cut(FlightLog("made", time, setpoint, setpoint), 0.0)], "quadrotor", Vehicle(**truth))
    made = cut(FlightLog("made", time[:-1], setpoint[:-1], flown.position), 0.0)
    fitted = fitting.fit([made], Vehicle(located_by="positions"))
    for key, value in truth.items():
        assert fitted[key].value == pytest.approx(value, rel=0.15 if key == "drag_lever" else 0.05)


def test_a_stored_run_is_fitted_and_the_result_pastes_into_a_scenario(cli):
    store_run(cli, {"mass": 0.036, "latency": 0.08}, "events=[{time=6.0,join=1}]")
    ran = cli("swarm-bench", "flights", "run", "--fit", "run", "--out", "out.json")
    assert ran.returncode == 0
    Path("lab.toml").write_text(ran.stdout.split("\n\n")[0])
    vehicle = Scenario.load("lab.toml").vehicle
    assert (vehicle.mass, vehicle.latency) == pytest.approx((0.036, 0.08), rel=0.03)
    assert vehicle.located_by == "poses"
    data = json.loads(Path("out.json").read_text())
    assert Vehicle(**data["vehicle"]) == vehicle
    assert [each["name"] for each in data["flights"]] == [f"run/drone_{drone}" for drone in range(3)]

    assert cli("swarm-bench", "flights", ".", "--scenario", "lab.toml", "--out", "again.json").returncode == 0
    assert json.loads(Path("again.json").read_text())["error_m"]["mean of all"]["quadrotor"] < 0.003


def test_a_level_flight_leaves_the_mass_alone_and_set_keys_are_held(cli, tmp_path):
    write_log(tmp_path / "level.csv")
    ran = cli("swarm-bench", "flights", ".", "--fit", "level.csv", "--set", "vehicle.drag=0.01")
    table = ran.stdout.split("\n\n")[0]
    assert tomllib.loads(table)["vehicle"]["drag"] == 0.01
    assert "mass" not in table
    assert "does not show the mass" in ran.stderr


@pytest.mark.parametrize(
    ("mocap", "located_by"), [({}, "poses"), ({"orientation": False}, "positions"), (None, "positions")]
)
def test_a_run_on_hardware_is_read_by_its_options_clock_and_corrections(cli, mocap, located_by):
    header = store_run(cli, {})
    header |= {"backend": "crazyflie", "backend_options": {} if mocap is None else {"mocap": mocap}}
    Path("run/run.json").write_text(json.dumps(header))
    names, *rows = Path("run/trajectory.csv").read_text().splitlines()
    times = [float(row.split(",")[0]) for row in rows]
    rows = [
        f"{row},{t + 0.1 * (t > 5.0) + 1.0 * (t > 15.0)},{0.2 * (t == 10.0)}"
        for row, t in zip(rows, times, strict=True)
    ]
    Path("run/trajectory.csv").write_text("\n".join([f"{names},clock,correction", *rows, ""]))
    flight = read_flights(Path("run"))[0]
    stretch = cut(flight)
    assert (flight.vehicle.located_by, stretch.self_reported) == (located_by, True)
    assert stretch.time[-1] == pytest.approx(21.1, abs=0.03)
    edges = stretch.time[1:][np.diff(stretch.counted)]
    assert edges == pytest.approx([3.0, 10.0, 13.1, 15.1, 19.2], abs=0.03)


def test_what_an_unstored_take_off_left_in_the_height_loop_is_no_error(make_fleet):
    fleet, time = make_fleet(circle(np.zeros(1)), dt=DT), np.arange(0.0, 12.0, DT)
    fleet.write("height_integral", 0.5)
    position = []
    for row in circle(time):
        position.append(fleet.read("position")[0, 0] + [*fleet.read("position_error")[0, 0], 0.0])
        fleet.step(row[None, None])
    logs = [
        FlightLog("run", time, circle(time), np.array(position), self_reported=own) for own in (True, False)
    ]
    as_a_run, as_a_log = errors([cut(log, 0.0) for log in logs], "quadrotor", Vehicle())
    assert as_a_run < 0.001 < 0.03 < as_a_log


@given(st.integers(0, 1000))
def test_resampled_setpoints_keep_their_integral(seed):
    rng = np.random.default_rng(seed)
    time, setpoint = np.append(0.0, np.sort(rng.integers(1, 1000, 30))) / 1000.0, rng.normal(size=(31, 3))
    means = FlightLog("any", time, setpoint, setpoint).mean_setpoints(DT * np.arange(51))
    held = setpoint[np.searchsorted(time, (np.arange(1000) + 0.5) / 1000.0) - 1]
    assert means == pytest.approx(held.reshape(50, 20, 3).mean(axis=1), abs=1e-9)


def test_copies_other_controllers_and_lost_drones_are_left_out(tmp_path):
    time = np.arange(0.0, 14.0, 0.02)
    header = NANOBENCH + ",pid_controller_cmd_thrust," + ",".join(f"est_stateEstimate_{k}" for k in "xyz")
    logs = {"a": (0.5, 4e4, 0.1), "b": (0.5, 4e4, 0.1), "c": (0.4, 0.0, 0.1), "d": (0.3, 4e4, 0.6)}
    for name, (lag, thrust, astray) in logs.items():
        position = circle(time - lag)
        table = np.column_stack([time, circle(time), position, thrust + 0.0 * time, position + astray])
        np.savetxt(tmp_path / f"{name}.csv", table, "%.5f", ",", header=header, comments="")
    stretches, reasons = cut_usable(flight for path in find_logs(tmp_path) for flight in read_flights(path))
    assert [each.name for each in stretches] == ["a"]
    assert reasons == [
        "b is a copy of a",
        "c was not flown by the PID controller",
        "d has its estimate 1.0 m from its measured position",
    ]


def test_the_command_reads_both_layouts_and_writes_table_data_and_picture(cli, tmp_path):
    write_log(tmp_path / "ours.csv")
    write_log(tmp_path / "theirs.CSV", NANOBENCH, clock=lambda time: time + 1.77e9)
    write_log(tmp_path / "brief.csv", seconds=7.0)
    ran = cli(
        "swarm-bench",
        "flights",
        ".",
        "--set",
        "vehicle.mass=0.031",
        "--set",
        "vehicle.located_by=positions",
        "--out",
        "out.json",
    )
    assert ran.returncode == 0
    assert "mean of all" in ran.stdout
    assert "brief is airborne for 2.0 s" in ran.stderr
    data = json.loads(Path("out.json").read_text())
    ours, theirs = (flight["error_m"] for flight in data["flights"])
    assert ours == pytest.approx(theirs, abs=0.01)
    assert ours["at its setpoint"] == pytest.approx(2.0 * math.sin(0.8 * 0.5 / 2.0), abs=1e-3)
    assert theirs["at its setpoint"] == pytest.approx(2.0 * math.sin(0.8 * 0.51 / 2.0), abs=1e-3)
    assert ours["quadrotor"] < 0.1
    assert data["vehicle"]["mass"] == 0.031
    assert Path("flights.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("header", "clock", "scale"),
    [
        (OURS.replace("t,", "time,", 1), 1, 1),
        (f"# {OURS}", 1, 1),
        (f"# Units: mm, ms\n{OURS}", 1000, 1000),
        (
            "Timestamp "
            "[ms],ctrltarget.x,ctrltarget.y,ctrltarget.z,stateEstimate.x,stateEstimate.y,stateEstimate.z",
            1000,
            1,
        ),
        ("time_us,x_ref_cm,y_ref_cm,z_ref_cm,x_cm,y_cm,z_cm", 1e6, 100),
    ],
)
def test_logs_follow_the_header_rules_of_waypoints(tmp_path, header, clock, scale):
    (plain,) = read_flights(write_log(tmp_path / "plain.csv", seconds=1.0))
    (other,) = read_flights(write_log(tmp_path / "other.csv", header, 1.0, lambda t: clock * t, scale))
    for name in ("time", "setpoint", "position"):
        assert getattr(other, name) == pytest.approx(getattr(plain, name), abs=1e-5)


def test_a_flight_under_another_controller_gets_no_table(cli, tmp_path):
    time = np.arange(0.0, 11.0, 0.02)
    table = np.column_stack([time, circle(time), circle(time - 0.03)])
    np.savetxt(tmp_path / "exact.csv", table, "%.5f", ",", header=OURS)
    held = [f"--set=vehicle.{key}={getattr(Vehicle(), key)}" for key in ("drag", "drag_lever", "latency")]
    ran = cli("swarm-bench", "flights", "exact.csv", "--fit", "all", *held)
    assert (ran.returncode, ran.stdout) == (2, "")
    assert "another controller" in " ".join(ran.stderr.split())


def test_a_long_log_is_replayed_whole_and_a_second_flight_is_noticed(tmp_path):
    (flight,) = read_flights(write_log(tmp_path / "long.csv", seconds=70.0))
    assert (cut(flight).time[-1], cut(flight).up_again) == (pytest.approx(70.0, abs=0.1), None)
    flight.setpoint[1500:2000, 2] = flight.position[1500:2000, 2] = 0.0
    assert (cut(flight).time[-1], cut(flight).up_again) == pytest.approx((30.0, 40.0), abs=0.1)


@pytest.mark.parametrize("seconds", [0.001, 2.0])
def test_a_replay_ends_where_the_landing_begins(seconds):
    time = np.arange(0.0, 30.0, 0.01)
    path = np.stack(
        [time * 0.0, time * 0.0, np.interp(time, [19.995, 19.995 + seconds], [1.0, 0.0])], axis=-1
    )
    stretch = cut(FlightLog("short", time, path, path), 5.0, 34.0)
    assert stretch.time[stretch.counted][[0, -1]] == pytest.approx([8.02, 19.99], abs=0.011)


@pytest.mark.parametrize(
    ("log", "arguments", "message"),
    [
        (None, [], "holds no .csv file"),
        ({"header": OURS.replace(",z", ",yaw")}, [], "no column named z"),
        ({"clock": lambda time: -time}, [], "Sort the rows"),
        ({"clock": lambda time: 1000.0 * time}, [], "must be in seconds"),
        ({"scale": 1000.0}, [], "must be in metres"),
        ({"seconds": 0.01}, [], "fewer than two rows"),
        ({"seconds": 3.0}, [], "no flight to replay"),
        ({}, ["--backend", "crazyflie"], "simulators only"),
        ({}, ["--backend", "quadroter"], "quadrotor"),
        ({}, ["--set", "curve.radius=2"], "only vehicle keys"),
        ({}, ["--fit", "other"], "--fit"),
        (
            {},
            ["--fit=all", *(f"--set=vehicle.{key}={getattr(Vehicle(), key)}" for key in fitting.SPANS)],
            "nothing to fit",
        ),
        ({}, ["--set", "vehicle.model=nano"], "nanobench"),
        ({}, ["--set", "vehicle=3"], "must be a table"),
        ({}, ["--end", "inf", "--start", "1e9"], "no flight to replay"),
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
