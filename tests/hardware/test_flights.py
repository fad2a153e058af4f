"""What only real processes, sockets, signals and cflib's own drivers can show.

These flights take real time, so the fixture `flown` flies them side by side, each in a room of its own.
"""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from swarm_env import Scenario, evaluate, load_run, make_policy
from swarm_env.backends.crazyflie.backend import overload
from swarm_env.backends.crazyflie.links.transport import init_cflib
from swarm_env.backends.crazyflie.piloting.pilot import Pilot
from swarm_env.backends.crazyflie.piloting.service import abandon
from swarm_env.backends.crazyflie.settings import make_plan
from swarm_env.backends.registry import setup_for
from swarm_env.emulator import VirtualFleet
from swarm_env.emulator.room_setup import RoomSetup, make_room_setup
from swarm_env.episodes import play, warm_up
from swarm_env.errors import BackendError
from swarm_env.task.core import Task

pytest.importorskip("cflib")
pytestmark = [
    pytest.mark.xdist_group("flights"),
    pytest.mark.filterwarnings("ignore:the drones are located"),
    pytest.mark.timeout(1800),  # against a hang, since one test waits for all flights
]

HERE = Path(__file__).parent
PAIR = RoomSetup(stands={"left": (-0.7, 0.0), "right": (0.7, 0.0)})
SMALL_ROOM = {"low": [-1.5, -1.5, 0.0], "high": [1.5, 1.5, 1.6]}
FLIGHTS = []
"""The longest come first."""


def flight(function):
    FLIGHTS.append(function)
    return function


@pytest.fixture(scope="module")
def flown(made_up_room, side_by_side):
    """Gives the result of a flight, by its function."""
    # This compiles what a flight needs. Each program would otherwise do that, and starve the others.
    scenario = low_flight(2, duration=0.2)
    with made_up_room(PAIR) as room:
        warm_up(policy := make_policy("robust", scenario, "crazyflie"), scenario)
        evaluate(policy, scenario, "crazyflie", backend_options={**room.backend_options, "arm": True})
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(HERE)
        yield side_by_side(FLIGHTS)


def low_flight(drones, **overrides):
    start = {"region": {"low": [-1.2, -1.2, 0.5], "high": [1.2, 1.2, 0.7]}}
    return Scenario.load("paper-flight", drones=drones, start=start, **overrides)


def aftermath(room, **more):
    """The firmware locks 2 s after its last setpoint, so a bad ending takes that long to show."""
    wait_until = room.drones[0].now + 2.3 * any(each.flights for each in room.histories())
    while room.drones[0].now < wait_until:
        time.sleep(0.1)
    drones = room.histories()
    return SimpleNamespace(drones=drones, outcomes=[each.outcome for each in drones], **more)


def fly(room, duration=1.0, **options):
    scenario, error = low_flight(len(room.drones), duration=duration), ""
    task = Task(scenario, "crazyflie", backend_options={**room.backend_options, "arm": True, **options})
    with closing(task):
        try:
            play(task, make_policy("robust", scenario, "crazyflie"), 0)
        except BackendError as refusal:
            error = str(refusal)
    reports = task.backend.report.drones if task.backend.report else []
    return aftermath(room, error=error, faults=[each.fault for each in reports])


def rehearse(attempt, *arguments, limit="unlimited"):
    """`fly --virtual`, in a process that ends if it looks at USB, with a `limit` on its files' blocks."""
    (attempt.folder / "sitecustomize.py").write_text(
        "import os, usb.core, libusb_package\n"
        "usb.core.find = libusb_package.get_libusb1_backend = lambda *_, **__: os._exit(99)\n"
    )
    command = [sys.executable, "-m", "swarm_env", "fly", "--virtual", "--out=run", *arguments]
    environment = {"PYTHONPATH": str(attempt.folder), "PYTHONDONTWRITEBYTECODE": "1"}
    shell = ["sh", "-c", f'ulimit -f {limit}; exec "$@"', "sh"]
    return attempt.finish(attempt.start(*shell, *command, **environment))


def fly_pair(attempt, policy, signals=(), answer=None):
    """`swarm-env fly` on two software drones, with signals once they fly."""
    with attempt.room(PAIR) as room:
        sets = ["drones=2", "start.positions=[[-1,0,0.8],[1,0,0.8]]", "duration=30"]
        sets += [f"arena.{corner}={point}" for corner, point in SMALL_ROOM.items()]
        arguments = ["--fleet", ",".join(room.fleet.values()), "--policy", f"unruly:{policy}", "--out", "run"]
        arguments += [f"--set={each}" for each in sets] + (["--yes"] if answer is None else [])
        process = attempt.python("-m", "swarm_env", "fly", "paper-flight", *arguments)
        while signals and process.poll() is None and not (attempt.folder / "flying").exists():
            time.sleep(0.05)
        for number in signals:
            process.send_signal(number)
            if number == signal.SIGINT:
                for line in process.stderr:
                    attempt.said.append(line)
                    if "Landing." in line or "Motors cut." in line:
                        break
                time.sleep(0.2)
        messages = attempt.finish(process, answer or "").stderr
        return aftermath(room, code=process.returncode, messages=messages, folder=attempt.folder / "run")


@flight
def hostile_policy(attempt):
    return fly_pair(attempt, "Hostile", answer="y\n")


def test_a_flight_stores_its_overrides(flown):
    assert load_run(flown(hostile_policy).folder).overrides[:1] == ("drones=2",)


def test_a_policy_cannot_steer_at_a_neighbour_or_out_of_the_room(flown):
    for drone in flown(hostile_policy).drones:
        assert 0.48 < drone.nearest < 1.0
        assert np.greater(drone.low[:2], SMALL_ROOM["low"][:2]).all()
        assert np.less(drone.high, SMALL_ROOM["high"]).all()
    run = load_run(flown(hostile_policy).folder)
    assert run.position[:, 0, 0].max() > 1.1
    assert 0.1 < run.position[:, 0, 2].min() < 0.4


def test_setpoints_outlive_a_policy_that_holds_the_gil_for_5_s(flown):
    result = flown(hostile_policy)
    run = load_run(result.folder)
    assert np.diff(run.telemetry["clock"][:, 0]).max() > 5.0
    assert (len(run.time), bool(run.active.all())) == (51, True)
    assert not any(drone.locked or drone.crashed for drone in result.drones)


def test_nan_lands(flown):
    result = flown(hostile_policy)
    assert (result.code, result.outcomes) == (2, ["landed"] * 2)
    assert "drone_0 must be finite" in result.messages


@flight
def over_the_radio(attempt):
    faults = ["silent:0@6-6.7", "silent:1@7-8.5"]
    with attempt.room(make_room_setup(low_flight(3), 0, faults, mocap=False, radio=True)) as room:
        return fly(room, duration=9)


def test_over_the_radio_a_fade_interrupts_nothing_and_an_outage_locks_nothing(flown):
    result = flown(over_the_radio)
    assert (result.error, result.outcomes, result.faults[::2]) == ("", ["landed"] * 3, [None, None])
    assert (result.drones[0].levelled, result.drones[1].deaf_for > 1.4) == (True, True)


@flight
def example(attempt):
    return attempt.finish(attempt.python(HERE.parents[1] / "examples" / "virtual_flight.py"))


def test_the_example_lands_all_though_a_link_is_lost(flown):
    result = flown(example)
    assert result.stdout.count("'landed'") == 5, result.stderr
    assert "gave up" in result.stderr


@flight
def through_ros(attempt):
    prefix = HERE.parents[1] / ".venv-ros"
    packages = prefix / "lib" / f"python{sys.version_info.major}.{sys.version_info.minor}" / "site-packages"
    if not (packages / "rclpy").is_dir():
        pytest.skip("rclpy is not in .venv-ros, where `make test` puts it on Linux with Python 3.11")
    inside = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if not shutil.which("unshare") or subprocess.run([*inside, "true"], capture_output=True).returncode:
        pytest.skip("no network namespace with only loopback can be made here, with `unshare` and `ip`")
    libraries = os.pathsep.join(map(str, [prefix / "lib", *packages.glob("ros_*.libs")]))
    environment = {"PYTHONPATH": str(packages), "LD_LIBRARY_PATH": libraries, "ROS_LOG_DIR": attempt.folder}
    lab = [sys.executable, HERE / "ros2_lab.py", "--mocap-topic=/mocap/{name}/pose", "--set=duration=3"]
    return attempt.finish(attempt.start(*inside, *lab, "--out", attempt.folder / "run", **environment))


def test_a_whole_flight_on_single_markers_that_come_through_the_real_rclpy(flown):
    result = flown(through_ros)
    ending = json.loads(result.stdout.splitlines()[-1])
    assert ending == {"code": 0, "outcomes": ["landed"] * 2}, result.stderr
    run = load_run(result.args[-1])
    assert (run.complete, run.scenario.vehicle.located_by) == (True, "positions")


@flight
def rehearsal(attempt):
    result = rehearse(attempt, "--mocap=virtual", "--policy=robust", "--set=duration=3", "--json")
    return result, attempt.folder / "run"


def test_a_rehearsal_is_stored_with_battery_link_age_and_timing(flown):
    result, folder = flown(rehearsal)
    assert (result.returncode, len(re.findall(r"drone_. +landed ", result.stderr))) == (0, 5), result.stderr
    run = load_run(folder)
    assert json.loads(result.stdout)["metrics"]["path_error_m"] == run.metrics.path_error_m
    assert (run.complete, run.backend, bool(run.active.all())) == (True, "crazyflie", True)
    telemetry = run.telemetry
    assert (telemetry["battery"][-1] < telemetry["battery"][0]).all()
    for name in "link_age", "lateness", "setpoint_delay":
        assert np.median(telemetry[name]) > 0
    assert telemetry["clock"][-1, 0] > 2.99
    assert run.backend_options.keys() == {"fleet", "mocap"}  # and not the opt-in


@flight
def full_disk(attempt):
    return rehearse(attempt, "--set=drones=1", limit=12)


def test_a_file_that_cannot_grow_lands_the_drones_and_is_not_taken_for_a_lost_one(flown):
    result = flown(full_disk)
    assert (result.returncode, result.stderr.splitlines()[-1]) == (
        2,
        "error: run/trajectory.csv: File too large",
    )
    assert re.search("drone_0 +landed", result.stderr)


@flight
def broken_link(attempt):
    with attempt.room(PAIR.model_copy(update={"faults": ("absent:0@5-6.4",)})) as room:
        return fly(room, duration=3, link_timeout=0.8)


def test_a_drone_whose_socket_closes_and_opens_again_is_landed(flown):
    result = flown(broken_link)
    assert ("no state" in result.faults[0], result.faults[1], result.outcomes) == (True, None, ["landed"] * 2)


@flight
def blocked_link(attempt):
    """To block a link from inside, the pilot runs here."""

    def tick_until(done):
        for _ in range(300):
            if done():
                return
            pilot.tick()
            time.sleep(0.1)

    init_cflib()
    with attempt.room(PAIR) as room:
        pilot = Pilot(make_plan(setup_for(low_flight(2)), room.fleet, {}), None)
        pilot.launch([0.6, 0.6], [True, True])
        unchecked = pilot.halted
        pilot.check()
        tick_until(lambda: not pilot.report().busy)
        pilot.launch([0.6, 0.6], [True, True])
        tick_until(lambda: not pilot.report().busy)
        with pilot.drones[0].link.session.cf._send_lock:
            tick_until(lambda: room.histories()[0].locked)
            other = room.histories()[1]
        attempt.said.append(overload(pilot.report()) or "")
        abandon(pilot)
        # Links end with the pilot's process. Left open here, they would raise in cflib's threads for good.
        for drone in pilot.drones:
            transport = drone.link.session.transport
            transport._open_at, transport._spent = np.inf, True
        return aftermath(room, other=other, unchecked=unchecked)


def test_a_blocked_link_holds_up_no_other(flown):
    result = flown(blocked_link)
    assert result.drones[0].locked
    assert (result.other.outcome, result.other.locked) == ("in the air", False)


def test_a_pilot_that_fails_leaves_the_landing_to_the_drones(flown):
    assert flown(blocked_link).outcomes[1] == "landed"


def test_there_is_no_launch_without_checks(flown):
    assert "checks have not passed" in flown(blocked_link).unchecked


@flight
def sigint(attempt):
    return fly_pair(attempt, "Hovers", [signal.SIGINT])


@flight
def sigterm(attempt):
    return fly_pair(attempt, "Hovers", [signal.SIGTERM])


@flight
def sigkill(attempt):
    return fly_pair(attempt, "Hovers", [signal.SIGKILL])


@pytest.mark.parametrize(("ending", "code"), [(sigint, 130), (sigterm, 143), (sigkill, -9)])
def test_a_signal_lands_and_the_run_opens(flown, ending, code):
    result = flown(ending)
    assert (result.code, result.outcomes) == (code, ["landed"] * 2), result.messages
    run = load_run(result.folder)
    assert (run.complete, len(run.time) >= 5) == (False, True)


@flight
def two_sigints(attempt):
    return fly_pair(attempt, "Hangs", [signal.SIGINT] * 2)


def test_a_second_ctrl_c_cuts_the_motors_though_the_policy_holds_the_gil(flown):
    result = flown(two_sigints)
    assert result.code == 130, result.messages
    assert result.outcomes == ["crashed"] * 2  # they fell, and are not locked
    assert not any(drone.motors_on for drone in result.drones)


@flight
def no_close(attempt):
    with attempt.room(PAIR.model_copy(update={"faults": ("loss=0.2",)})) as room:
        options = {**room.backend_options, "arm": True}
        script = (
            "from swarm_env import Scenario, encircle_v0\n"
            "scenario = Scenario.load('paper-flight', drones=2)\n"
            f"env = encircle_v0.parallel_env(scenario, 'crazyflie', backend_options={options})\n"
            "env.reset()"
        )
        process = attempt.python("-c", script)
        process.wait()
        at_exit = [each.outcome for each in room.histories()]
        attempt.finish(process)
        return aftermath(room, code=process.returncode, at_exit=at_exit)


def test_the_interpreter_ends_only_after_an_unclosed_environment_has_landed(flown):
    result = flown(no_close)
    assert (result.code, result.at_exit, result.outcomes) == (0, ["landed"] * 2, ["landed"] * 2)


@flight
def lab_file(attempt):
    lab = ["--radio", "--fleet", HERE / "fleets" / "lab.yaml", "--fault=tumble:1@0.5"]
    return rehearse(attempt, *lab, "--set=drones=2")


def test_a_labs_file_is_rehearsed_over_the_radio_without_usb_and_a_failed_take_off_exits_with_1(flown):
    result = flown(lab_file)
    assert (result.returncode, result.stderr.count("zKp = 1.2")) == (1, 1), result.stderr
    assert "010 (radio://" in result.stderr
    assert "it tumbled" in result.stderr


@flight
def mock_mocap(attempt):
    pytest.importorskip("motioncapture")
    mocap = {"type": "mock", "options": {"rigid_bodies": "cf1(0.5,0,0.0125,1,0,0,0)", "frequency": 100}}
    with attempt.room(RoomSetup(stands={"cf1": (0.5, 0.0)}, mocap=True)) as room:
        return fly(room, mocap=mocap), room.drones[0].positions


def test_the_motioncapture_package_is_forwarded_and_a_pose_that_never_moves_ends_the_take_off(flown):
    result, poses = flown(mock_mocap)
    assert poses > 10
    assert "the take-off failed" in result.error
    assert "no new pose" in result.error
    assert result.outcomes == ["landed"]


@flight
def dead_processor(attempt):
    with attempt.room(
        make_room_setup(low_flight(2), 0, ["mute:0", "absent:1"], mocap=False, radio=True)
    ) as room:
        return fly(room)


def test_a_dead_processor_is_told_from_a_drone_that_is_off(flown):
    _, dead, off = flown(dead_processor).error.splitlines()
    assert "no answer in 5 s from its main processor, although its radio chip acknowledges" in dead
    assert "Is it switched on" in off


@flight
def held_up(attempt):
    """What it is told of the stalls that it causes is kept apart from what shows a starved flight."""

    def hold_up(child):
        os.kill(child.process.pid, signal.SIGSTOP)
        time.sleep(0.6)
        os.kill(child.process.pid, signal.SIGCONT)

    with VirtualFleet(low_flight(1)) as fleet:
        with closing(Task(low_flight(1), "crazyflie", backend_options=fleet.backend_options)) as task:
            pilot = task.backend.connect()
            hold_up(pilot._child)
            pilot.wait(lambda report: report.longest_stall > 0.5, 60)
        hold_up(fleet._child)
        while fleet._ask({}, 60)["longest_stall"] < 0.5:
            time.sleep(0.05)
    said = "\n".join(attempt.said)
    attempt.said.clear()
    return said


def test_a_computer_that_holds_the_pilot_or_the_software_drones_up_is_said_to_be_overloaded(flown):
    assert "overloaded: it held the pilot up" in flown(held_up)
    assert "overloaded: it held the software drones up" in flown(held_up)


@flight
def own_source(attempt):
    with attempt.room(RoomSetup(stands={"a": (0.5, 0.5)}, mocap=True)) as room:
        options = {"fleet": room.fleet, "mocap": {**room.mocap, "type": "own_cameras:Markers"}}
        with closing(Task(low_flight(1), "crazyflie", backend_options=options)) as task:
            task.backend.preflight()
        options["mocap"]["options"] = {"port": 1}
        return "\n".join(attempt.said), fly(room, **options).error


def test_a_source_of_the_users_passes_the_checks_and_its_single_markers_are_noticed(flown):
    said, error = flown(own_source)
    assert re.search('by positions from motion capture.*located_by = "positions"', said)
    assert "unknown option of own_cameras:Markers 'port'" in error


@flight
def silent_mocap(attempt):
    with attempt.room(PAIR) as room, socket.socket(type=socket.SOCK_DGRAM) as source:
        source.bind(("127.0.0.1", 0))
        mocap = {"type": "virtual", "hostname": f"127.0.0.1:{source.getsockname()[1]}"}
        return fly(room, mocap=mocap, connect_timeout=0.5).error


def test_motion_capture_that_never_answers_does_not_hang(flown):
    assert "no frame came in 0.5 s" in flown(silent_mocap)
