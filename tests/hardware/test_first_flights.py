"""The mistakes of a lab's first day, flown in real time through cflib, side by side."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from swarm_env import Scenario, evaluate, load_run, make_policy
from swarm_env.emulator import VirtualFleet
from swarm_env.emulator.room import Room
from swarm_env.emulator.room_setup import RoomSetup
from swarm_env.episodes import play
from swarm_env.errors import BackendError, ScenarioWarning
from swarm_env.task.core import Task

pytest.importorskip("cflib")
pytestmark = [
    pytest.mark.xdist_group("flights"),
    pytest.mark.filterwarnings("ignore::swarm_env.errors.ScenarioWarning"),
]

LOW = {"region": {"low": [-1.2, -1.2, 0.5], "high": [1.2, 1.2, 0.7]}}
CASES = {
    "radio": {"drones": 3, "duration": 9, "radio": True, "faults": ["silent:0@6-6.7", "silent:1@7-8.5"]},
    "old firmware": {"faults": ["heading=180"], "mocap": True, "firmware": "2024.10", "episodes": 2},
    "in flight": {"drones": 2, "duration": 7, "faults": ["heading=180:0@8"]},
    "flipping markers": {"duration": 4, "faults": ["body-yaw@5"], "mocap": True},
    "heading": {"drones": 2, "faults": ["heading=-90:1"]},
    "rigid body": {"faults": ["body-yaw=135"], "mocap": True},
    "mute at lift-off": {"faults": ["mute@0.05"]},
    "y up": {"drones": 2, "faults": ["y-up"], "mocap": True},
    "dead processor": {"drones": 2, "faults": ["mute:0", "absent:1"], "radio": True},
}


def fly(drones=1, duration=1, episodes=1, **room):
    vehicle = {"model": "brushless"} if episodes > 1 else {}  # which must be armed for each
    scenario = Scenario.load("paper-flight", drones=drones, duration=duration, start=LOW, vehicle=vehicle)
    policy, error = make_policy("robust", scenario, "crazyflie"), ""
    with VirtualFleet(scenario, **room) as fleet:
        stands = np.array([each.position for each in fleet.histories()])
        task = Task(scenario, "crazyflie", backend_options={**fleet.backend_options, "arm": True})
        with closing(task):
            try:
                for seed in range(episodes):
                    play(task, policy, seed, [])
            except BackendError as refusal:
                error = str(refusal)
        time.sleep(2.3)  # a drone that was left badly locks only then
        truth = fleet.histories()
    reach = np.maximum([each.high for each in truth] - stands, stands - [each.low for each in truth])
    return SimpleNamespace(
        error=error,
        truth=truth,
        outcomes=[each.outcome for each in truth],
        strayed=np.hypot(*reach[:, :2].T),
        reports=task.backend.report.drones,
    )


def rehearse(folder, *arguments, limit="unlimited"):
    """`fly --virtual`, in a process that ends if it looks at USB, with a `limit` on its files' blocks."""
    (folder / "sitecustomize.py").write_text(
        "import os, usb.core, libusb_package\n"
        "usb.core.find = libusb_package.get_libusb1_backend = lambda *_, **__: os._exit(99)\n"
    )
    command = [sys.executable, "-m", "swarm_env", "fly", "--virtual", "--out=run", *arguments]
    return subprocess.run(
        ["sh", "-c", f'ulimit -f {limit}; exec "$@"', "sh", *command],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )


def fly_through_ros(folder):
    """Gives the finished process, or why it cannot run here."""
    prefix = Path(__file__).parents[2] / ".venv-ros"
    packages = prefix / "lib" / f"python{sys.version_info.major}.{sys.version_info.minor}" / "site-packages"
    if not (packages / "rclpy").is_dir():
        return "rclpy is not in .venv-ros, where `make test` puts it on Linux with Python 3.11"
    inside = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if not shutil.which("unshare") or subprocess.run([*inside, "true"], capture_output=True).returncode:
        return "no network namespace with only loopback can be made here, with `unshare` and `ip`"
    libraries = os.pathsep.join(map(str, [prefix / "lib", *packages.glob("ros_*.libs")]))
    environment = {"PYTHONPATH": str(packages), "LD_LIBRARY_PATH": libraries, "ROS_LOG_DIR": str(folder)}
    lab = [sys.executable, Path(__file__).parent / "ros2_lab.py", "--mocap-topic=/mocap/{name}/pose"]
    command = [*inside, *lab, "--set=duration=3", "--out", folder / "run"]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=200)


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    evaluate("robust", Scenario.load("paper-flight", duration=0.2, safety={"shield": True}))  # it compiles
    VirtualFleet("paper-flight").close()
    with ThreadPoolExecutor(4) as pool:
        futures = {"ros": pool.submit(fly_through_ros, tmp_path_factory.mktemp("ros"))}
        futures |= {name: pool.submit(fly, **case) for name, case in CASES.items()}
        lab = ["--radio", "--fleet", Path(__file__).parent / "fleets" / "lab.yaml", "--fault=tumble:1@0.5"]
        futures["lab file"] = pool.submit(rehearse, tmp_path_factory.mktemp("lab"), *lab, "--set=drones=2")
        futures["full disk"] = pool.submit(
            rehearse, tmp_path_factory.mktemp("full"), "--set=drones=1", limit=12
        )
    return lambda name: futures[name].result()


def test_over_the_radio_a_fade_interrupts_nothing_and_an_outage_locks_nothing(flown):
    result = flown("radio")
    assert (result.error, result.outcomes) == ("", ["landed"] * 3)
    assert [each.fault for each in result.reports[::2]] == [None, None]
    assert (result.truth[0].levelled, result.truth[1].deaf_for > 1.4) == (True, True)


def test_a_whole_flight_on_single_markers_that_come_through_the_real_rclpy(flown):
    result = flown("ros")
    if isinstance(result, str):
        pytest.skip(result)
    assert json.loads(result.stdout.splitlines()[-1]) == {"code": 0, "outcomes": ["landed"] * 2}, (
        result.stderr
    )
    run = load_run(result.args[-1])
    assert (run.complete, run.scenario.vehicle.located_by) == (True, "positions")


def test_a_dead_processor_is_told_from_a_drone_that_is_off(flown):
    _, dead, off = flown("dead processor").error.splitlines()
    assert "no answer in 5 s from its main processor, although its radio chip acknowledges" in dead
    assert "Is it switched on" in off


def test_two_episodes_under_the_old_supervisor_from_a_stand_that_faces_backwards(flown):
    result = flown("old firmware")
    assert (result.error, result.outcomes, result.truth[0].flights) == ("", ["landed"], 2)
    assert (result.reports[0].fault, abs(result.truth[0].heading) < 5) == (None, True)


@pytest.mark.parametrize(
    ("case", "words"),
    [("heading", "drone_1 .* its heading is about -(8.|9.|100)° "), ("rigid body", "is turned by 1[234].°")],
)
def test_a_wrong_heading_is_named_and_all_are_set_down_where_they_stood(flown, case, words):
    result = flown(case)
    assert re.search(words, result.error), result.error
    assert set(result.outcomes) == {"landed"}
    assert result.strayed.max() < 1.0
    assert max(each.high[2] for each in result.truth) < 0.5


def test_a_drone_that_goes_mute_as_it_lifts_off_is_not_dropped(flown):
    result = flown("mute at lift-off")
    assert ("no state from it" in result.error, result.outcomes) == (True, ["landed"])


def test_y_up_starts_no_motor(flown):
    result = flown("y up")
    assert ("seems to have y up" in result.error, result.outcomes) == (True, ["never flew"] * 2)


def test_a_drone_that_runs_away_in_flight_is_stopped(flown):
    result = flown("in flight")
    assert "run away" in result.reports[0].fault or "ran away" in result.reports[0].fault
    # Left to its position loop, it hits the floor 7 m away at more than 7 m/s.
    assert (result.truth[0].impact < 5.0, result.truth[0].motors_on) == (True, False)


def test_orientations_that_flip_in_flight_are_kept_from_the_drone(flown):
    result = flown("flipping markers")
    assert (result.outcomes, result.reports[0].fault) == (["landed"], None)
    assert "orientations that cannot be right" in result.reports[0].notices[0]


def checked(room):
    scenario = Scenario.load("paper-flight", drones=len(room.drones))
    return closing(Task(scenario, "crazyflie", backend_options=room.backend_options))


def test_a_flow_deck_and_gains_stored_on_board_are_named():
    with Room(RoomSetup(stands={"flow": (0, 1), "tuned": (1, 1)})) as room, checked(room) as task:
        room.drones[0].parameters.values |= {"deck.bcLoco": 0, "deck.bcFlow2": 1}
        room.drones[1].parameters.values["velCtlPid.vxKp"] = 12.5
        with (
            pytest.warns(ScenarioWarning, match=r"tuned .* velCtlPid.vxKp = 12.5 \(stock: 25\)"),
            pytest.raises(BackendError, match=r"flow .* only a Flow deck"),
        ):
            task.backend.preflight()


def test_a_computer_that_holds_the_pilot_or_the_software_drones_up_is_said_to_be_overloaded():
    def hold_up(child):
        os.kill(child.process.pid, signal.SIGSTOP)
        time.sleep(0.6)
        os.kill(child.process.pid, signal.SIGCONT)
        time.sleep(0.3)

    with Room(RoomSetup(stands={"a": (0, 1)})) as room, checked(room) as task:
        hold_up(task.backend.preflight()._child)
        with pytest.warns(ScenarioWarning, match="overloaded: it held the pilot up"):
            task.close()
    fleet = VirtualFleet("paper-flight")
    hold_up(fleet._child)
    with pytest.warns(ScenarioWarning, match="overloaded: it held the software drones up"):
        fleet.close()


def test_a_labs_file_is_rehearsed_over_the_radio_without_usb_and_a_failed_take_off_exits_with_1(flown):
    result = flown("lab file")
    assert (result.returncode, result.stderr.count("zKp = 1.2")) == (1, 1), result.stderr
    assert "010 (radio://" in result.stderr
    assert "it tumbled" in result.stderr


def test_a_file_that_cannot_grow_lands_the_drones_and_is_not_taken_for_a_lost_one(flown):
    result = flown("full disk")
    assert (result.returncode, result.stderr.splitlines()[-1]) == (
        2,
        "error: run/trajectory.csv: File too large",
    )
    assert re.search("drone_0 +landed", result.stderr)
