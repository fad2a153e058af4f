"""Whole flights through the unmodified cflib, judged by what happened to the software drones.

They take real time, so one fixture flies them side by side, each in a room of its own.
"""

import io
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from swarm_env import Policy, Scenario, encircle_v0, evaluate, load_run, make_policy
from swarm_env.backends import Status
from swarm_env.backends.crazyflie.links.transport import init_cflib
from swarm_env.backends.crazyflie.piloting.pilot import Pilot
from swarm_env.backends.crazyflie.piloting.service import abandon
from swarm_env.backends.crazyflie.settings import make_plan
from swarm_env.backends.registry import setup_for
from swarm_env.emulator.room import Room
from swarm_env.emulator.room_setup import RoomSetup, make_room_setup
from swarm_env.episodes import record
from swarm_env.errors import BackendError
from swarm_env.policies import context_for
from swarm_env.records.writing import RunWriter
from swarm_env.task.core import Task
from swarm_env.testing import check_backend

pytest.importorskip("cflib")
pytestmark = [
    pytest.mark.xdist_group("flights"),
    pytest.mark.filterwarnings("ignore::swarm_env.errors.ScenarioWarning"),
]

PAIR = RoomSetup(stands={"left": (-0.7, 0.0), "right": (0.7, 0.0)})
SMALL_ROOM = {"low": [-1.5, -1.5, 0.0], "high": [1.5, 1.5, 1.6]}
PAPER_SECONDS = 24
FLIGHTS = {}


def flight(function):
    FLIGHTS[function.__name__] = function
    return function


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """Gives the result of a flight, by its function."""
    # Compiling holds the GIL, which would stop the software drones of this process.
    for policy in "paper", "robust", "mappo":
        evaluate(policy, Scenario.load("paper-flight", duration=0.2), "quadrotor")
    Scenario.load("paper-flight").curve.phase([1.0, 0.0, 1.0])
    with ThreadPoolExecutor(6) as pool:
        futures = {name: pool.submit(fly, tmp_path_factory.mktemp(name)) for name, fly in FLIGHTS.items()}
    return lambda function: futures[function.__name__].result()


def low_flight(drones, **overrides):
    start = {"region": {"low": [-1.2, -1.2, 0.5], "high": [1.2, 1.2, 0.7]}}
    return Scenario.load("paper-flight", drones=drones, start=start, **overrides)


def aftermath(room, **more):
    """The firmware locks 2 s after its last setpoint, so a bad ending takes that long to show."""
    deadline, wait_until = time.monotonic() + 60, room.drones[0].now + 2.3
    while room.drones[0].now < wait_until and time.monotonic() < deadline:
        time.sleep(0.1)
    drones = room.histories()
    return SimpleNamespace(drones=drones, outcomes=[each.outcome for each in drones], **more)


def fly_with_faults(folder, scenario, faults, mocap=False, policy="paper", **options):
    with Room(make_room_setup(scenario, 0, faults, mocap=mocap)) as room:
        task = Task(scenario, "crazyflie", backend_options={**room.backend_options, "arm": True, **options})
        writer = RunWriter(folder / "run", scenario, policy, "crazyflie", 0)
        record(task, make_policy(policy, scenario, "crazyflie"), 0, writer)
        faults = [drone.fault for drone in task.backend.report.drones]
        notices = [drone.notices for drone in task.backend.report.drones]
        said = "\n".join(task.backend._said) + "\nthe room was overloaded" * (room.longest_stall > 0.4)
        return aftermath(room, run=load_run(folder / "run"), faults=faults, notices=notices, messages=said)


def unstarved(result):
    """A flight that the computer starved says nothing of how well a policy flies."""
    if said := [line for line in result.messages.splitlines() if "overloaded" in line]:
        pytest.skip(f"this computer starved the flight: {said[0]}")
    return result


def start_program(folder, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parent)}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)], cwd=folder, env=environment, text=True, **pipes
    )


def finish(process, answer=""):
    """The pilot shares standard error, so this also waits for the pilot to end."""
    try:
        return process.communicate(answer, timeout=150)
    finally:
        process.kill()


def fly_pair(folder, policy, signals=(), answer=None):
    """`swarm-env fly` on two software drones, with signals once they fly."""
    with Room(PAIR) as room:
        sets = ["drones=2", "start.positions=[[-1,0,0.8],[1,0,0.8]]", "duration=30"]
        sets += [f"arena.{corner}={point}" for corner, point in SMALL_ROOM.items()]
        arguments = ["--fleet", ",".join(room.fleet.values()), "--policy", f"unruly:{policy}", "--out", "run"]
        arguments += [f"--set={each}" for each in sets] + (["--yes"] if answer is None else [])
        process = start_program(folder, "-m", "swarm_env", "fly", "paper-flight", *arguments)
        while signals and process.poll() is None and not (folder / "flying").exists():
            time.sleep(0.05)
        for number in signals:
            process.send_signal(number)
            if number == signal.SIGINT:
                next(line for line in process.stderr if "Landing." in line or "Motors cut." in line)
                time.sleep(0.2)
        _, messages = finish(process, answer or "")
        return aftermath(room, code=process.returncode, messages=messages, folder=folder / "run")


@flight
def paper_flight(folder):
    arguments = ["paper-flight", "--virtual", "--policy", "robust", "--set", f"duration={PAPER_SECONDS}"]
    process = start_program(folder, "-m", "swarm_env", "fly", *arguments, "--out", "run", "--json")
    output, messages = finish(process)
    return SimpleNamespace(code=process.returncode, output=output, messages=messages, folder=folder / "run")


def test_the_papers_flight_matches_the_quadrotor_backend(flown):
    result = unstarved(flown(paper_flight))
    assert (result.code, len(re.findall(r"drone_. +landed ", result.messages))) == (0, 5), result.messages
    metrics = json.loads(result.output)["metrics"]
    (simulated,) = evaluate("robust", Scenario.load("paper-flight", duration=PAPER_SECONDS), "quadrotor")
    assert metrics["path_error_m"] == pytest.approx(simulated.path_error_m, abs=0.02)
    assert metrics["gap_error_deg"] < 0.2 * 72
    assert (metrics["collisions"], metrics["crashes"]) == (0, 0)


def test_a_flight_is_stored_with_battery_link_age_and_timing(flown):
    run = load_run(flown(paper_flight).folder)
    assert (run.complete, run.backend, bool(run.active.all())) == (True, "crazyflie", True)
    telemetry = run.telemetry
    assert (telemetry["battery"][-1] < telemetry["battery"][0]).all()
    for name in "link_age", "lateness", "setpoint_delay":
        assert 0 < np.median(telemetry[name]) < 0.2
    assert telemetry["clock"][-1, 0] > PAPER_SECONDS - 0.01
    assert run.backend_options.keys() == {"fleet"}  # and not the opt-in


@flight
def example(folder):
    process = start_program(folder, Path(__file__).parents[2] / "examples" / "virtual_flight.py")
    return finish(process)


def test_the_example_lands_all_though_a_link_is_lost(flown):
    output, messages = flown(example)
    assert output.count("'landed'") == 5, messages
    assert "gave up" in messages


@flight
def conformance(folder):
    stands = {"a": (-1, 0), "b": (0, 0), "c": (1, 0)}
    with Room(RoomSetup(stands=stands, mocap=True, auto_arming=False)) as room:
        check_backend("crazyflie", {**room.backend_options, "arm": True})
        return aftermath(room, parameters=[drone.parameters.values for drone in room.drones])


def test_conformance_with_motion_capture_arming_and_a_second_episode(flown):
    result = flown(conformance)
    assert result.outcomes == ["landed"] * 3
    assert [(each.flights, each.armed) for each in result.drones] == [(2, False), (2, False), (1, False)]
    assert all(each["stabilizer.estimator"] == 2 for each in result.parameters)


@flight
def hostile_policy(folder):
    return fly_pair(folder, "Hostile", answer="y\n")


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
def lost_link(folder):
    return fly_with_faults(folder, low_flight(5, duration=14), ["silent:2@6"])


def test_after_a_lost_link_the_rest_respace(flown):
    result = flown(lost_link)
    assert result.run.status[-1].tolist() == [1, 1, Status.LOST, 1, 1]
    assert "no state from it" in result.faults[2]
    assert "locked" in result.notices[2][0]
    assert result.outcomes == ["landed", "landed", "crashed and locked", "landed", "landed"]
    phases = np.sort(result.run.scenario.curve.phase(result.run.position[-1, [0, 1, 3, 4]]))
    assert np.degrees(np.diff(phases)) == pytest.approx([90] * 3, abs=9)


@flight
def failing_drones(folder):
    faults = ["hidden:0@8", "frozen:1@8", "battery=2.9:2@8", "mute:3@8", "absent:4@8-9.4", "tumble:5@8"]
    scenario = low_flight(7, duration=6, curve={"radius": 1.3})
    return fly_with_faults(folder, scenario, faults, mocap=True, link_timeout=0.8, mocap_timeout=0.8)


@pytest.mark.parametrize(
    ("drone", "cause"),
    [(0, "no new pose"), (1, "no new pose"), (2, "battery is low"), (3, "no state"), (4, "no state")],
    ids=[
        "stale motion capture",
        "frozen motion capture",
        "low battery",
        "answers lost",
        "link breaks and returns",
    ],
)
def test_a_failing_drone_lands_and_the_rest_fly_on(flown, drone, cause):
    result = flown(failing_drones)
    assert cause in result.faults[drone]
    assert result.run.status[-1, [drone, 6]].tolist() == [Status.LOST, Status.FLYING]
    assert (result.outcomes[drone], result.outcomes[6]) == ("landed", "landed")


def test_a_tumble_is_a_crash_and_stops_the_motors(flown):
    result = flown(failing_drones)
    assert (result.run.status[-1, 5], result.run.metrics.crashes) == (Status.CRASHED, 1)
    assert (result.drones[5].motors_on, result.drones[5].airborne) == (False, False)


@flight
def packet_loss(folder):
    return fly_with_faults(folder, low_flight(3, duration=6), ["loss=0.2"])


def test_a_fifth_of_all_packets_may_be_lost_from_the_first(flown):
    result = unstarved(flown(packet_loss))
    assert (result.outcomes, bool(result.run.active.all())) == (["landed"] * 3, True)
    assert result.run.metrics.path_error_m < 0.1


@flight
def learned_by_poses(folder):
    return fly_with_faults(folder, Scenario.load("paper-flight", duration=15), [], mocap=True, policy="mappo")


@flight
def learned_by_a_deck(folder):
    vehicle = {"located_by": "positions", "estimator_lag": 0.28}
    return fly_with_faults(
        folder, Scenario.load("paper-flight", duration=15, vehicle=vehicle), [], policy="mappo"
    )


@pytest.mark.parametrize("learned_flight", [learned_by_poses, learned_by_a_deck])
def test_a_shipped_learned_policy_flies(flown, learned_flight):
    result = unstarved(flown(learned_flight))
    assert (result.outcomes, result.run.metrics.collisions) == (["landed"] * 5, 0)
    assert result.run.metrics.path_error_m < 0.1
    assert result.run.metrics.gap_error_deg < 0.2 * 72
    assert "expect a wrong rate" not in result.messages


def test_reset_warns_when_the_scenario_has_the_drones_located_otherwise(flown):
    assert (
        'Set vehicle.located_by = "positions" and vehicle.estimator_lag = 0.28' in flown(packet_loss).messages
    )


class Raises(Policy):
    def start(self, rows):
        self.steps = iter(range(5))

    def compute(self, observations):
        next(self.steps)
        return observations[:, :3]


@flight
def raising_policy(folder):
    scenario = low_flight(2)
    with Room(PAIR) as room:
        task = Task(scenario, "crazyflie", backend_options={**room.backend_options, "arm": True})
        writer = RunWriter(folder / "run", scenario, "raises", "crazyflie", 0)
        with pytest.raises(StopIteration):
            record(task, Raises(context_for(scenario, "crazyflie")), 0, writer)
        return aftermath(room, run=load_run(folder / "run"))


def test_a_policy_that_raises_lands(flown):
    result = flown(raising_policy)
    assert (result.outcomes, len(result.run.time)) == (["landed"] * 2, 6)


@flight
def sigint(folder):
    return fly_pair(folder, "Hovers", [signal.SIGINT])


@flight
def sigterm(folder):
    return fly_pair(folder, "Hovers", [signal.SIGTERM])


@flight
def sigkill(folder):
    return fly_pair(folder, "Hovers", [signal.SIGKILL])


@pytest.mark.parametrize(("ending", "code"), [(sigint, 130), (sigterm, 143), (sigkill, -9)])
def test_a_signal_lands_and_the_run_opens(flown, ending, code):
    result = flown(ending)
    assert (result.code, result.outcomes) == (code, ["landed"] * 2), result.messages
    run = load_run(result.folder)
    assert (run.complete, len(run.time) >= 5) == (False, True)


@flight
def two_sigints(folder):
    return fly_pair(folder, "Hangs", [signal.SIGINT] * 2)


def test_a_second_ctrl_c_cuts_the_motors_though_the_policy_holds_the_gil(flown):
    result = flown(two_sigints)
    assert result.code == 130, result.messages
    assert result.outcomes == ["crashed"] * 2  # they fell, and are not locked
    assert not any(drone.motors_on for drone in result.drones)


@flight
def no_close(folder):
    with Room(PAIR) as room:
        options = {**room.backend_options, "arm": True}
        script = (
            "from swarm_env import Scenario, encircle_v0\n"
            "scenario = Scenario.load('paper-flight', drones=2)\n"
            f"env = encircle_v0.parallel_env(scenario, 'crazyflie', backend_options={options})\n"
            "env.reset()"
        )
        process = start_program(folder, "-c", script)
        process.wait(150)
        at_exit = [each.outcome for each in room.histories()]
        finish(process)
        return aftermath(room, code=process.returncode, at_exit=at_exit)


def test_the_interpreter_ends_only_after_an_unclosed_environment_has_landed(flown):
    result = flown(no_close)
    assert (result.code, result.at_exit, result.outcomes) == (0, ["landed"] * 2, ["landed"] * 2)


@flight
def abandoned(folder):
    with Room(PAIR) as room:
        options = {**room.backend_options, "arm": True, "max_stall": 1.0}
        with closing(encircle_v0.parallel_env(low_flight(2), "crazyflie", backend_options=options)) as env:
            observations, _ = env.reset(seed=0)
            deadline = time.monotonic() + 30
            while time.monotonic() < deadline and any(
                each.motors_on or each.airborne for each in room.histories()
            ):
                time.sleep(0.2)
            outcomes = [each.outcome for each in room.histories()]
            with pytest.raises(BackendError) as caught:
                env.step({agent: seen[:3] for agent, seen in observations.items()})
        return SimpleNamespace(outcomes=outcomes, error=str(caught.value))


def test_drones_that_nobody_steps_land_by_themselves(flown):
    result = flown(abandoned)
    assert result.outcomes == ["landed"] * 2
    assert "no step came for 1 s" in result.error


@flight
def blocked_link(folder):
    """To block a link from inside, the pilot runs here."""

    def tick_until(done):
        deadline = time.monotonic() + 30
        while not done() and time.monotonic() < deadline:
            pilot.tick()
            time.sleep(0.1)

    init_cflib()
    with Room(PAIR) as room:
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


def refused_reset(room, drones, **options):
    options = {**room.backend_options, "arm": True, **options}
    env = encircle_v0.parallel_env(low_flight(drones), "crazyflie", backend_options=options)
    with closing(env), pytest.raises(BackendError) as caught:
        env.reset(seed=0)
    return str(caught.value)


UNFIT = {
    "absent": "no answer in 3 s",
    "silent": "no answer in 3 s",
    "battery": "its battery is low: 3.10 V",
    "tumble": "it is not upright",
    "hidden": "motion capture sees no rigid body named 'hidden'",
    "offset": "its position estimate is 0.60 m from where motion capture sees it",
    "untracked": "it does not know its position",
    "outside": "not 0.2 m inside the arena",
    "crowded": "stand 0.30 m apart",
}


@flight
def unfit_drones(folder):
    stands = {name: (0.6 * k - 1.8, 1.0) for k, name in enumerate(UNFIT)}
    stands |= {"outside": (2.4, 0.0), "crowded": (0.0, 0.0), "crowding": (0.3, 0.0), "fit": (0.0, -1.0)}
    faults = tuple(f"{name}:{k}" for k, name in enumerate(list(UNFIT)[:6]))
    with Room(RoomSetup(stands=stands, faults=faults, mocap=True, auto_arming=False)) as room:
        robots = {name: {"uri": uri, "type": "marked"} for name, uri in room.fleet.items()}
        robots["untracked"]["type"] = "plain"
        types = {"marked": {}, "plain": {"motion_capture": {"enabled": False}}}
        fleet = {"robots": robots, "robot_types": types}
        (folder / "fleet.yaml").write_text(json.dumps(fleet))
        error = refused_reset(room, len(stands), fleet=folder / "fleet.yaml", connect_timeout=3)
        return SimpleNamespace(error=error, drones=room.histories())


@pytest.mark.parametrize("name", UNFIT)
def test_an_unfit_drone_is_named_and_none_takes_off(flown, name):
    result = flown(unfit_drones)
    assert UNFIT[name] in next(
        line for line in result.error.splitlines() if line.startswith(f"  {name} (udp:")
    )
    assert "fit (" not in result.error
    assert [(each.flights, each.armed) for each in result.drones] == [(0, False)] * len(result.drones)


def test_without_a_yes_no_motor_starts(flown, cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n"))
    with Room(PAIR) as room:
        fleet = ",".join(room.fleet.values())
        result = cli("swarm-env", "fly", "--fleet", fleet, "--set", "drones=2", "--out", "run")
        assert [each.outcome for each in room.histories()] == ["never flew"] * 2
    assert (result.returncode, "Start the motors" in result.stderr) == (1, True)
    assert not Path("run").exists()


@flight
def mock_mocap(folder):
    pytest.importorskip("motioncapture")
    with Room(RoomSetup(stands={"cf1": (0.5, 0.0)}, mocap=True)) as room:
        mocap = {"type": "mock", "options": {"rigid_bodies": "cf1(0.5,0,0.0125,1,0,0,0)", "frequency": 100}}
        error = refused_reset(room, 1, mocap=mocap)
        return aftermath(room, error=error, poses=room.drones[0].positions)


def test_the_motioncapture_package_is_forwarded_and_a_pose_that_never_moves_ends_the_take_off(flown):
    result = flown(mock_mocap)
    assert result.poses > 10
    assert "the take-off failed" in result.error
    assert "no new pose" in result.error
    assert result.outcomes == ["landed"]


@flight
def silent_mocap(folder):
    with Room(PAIR) as room, socket.socket(type=socket.SOCK_DGRAM) as source:
        source.bind(("127.0.0.1", 0))
        mocap = {"type": "virtual", "hostname": f"127.0.0.1:{source.getsockname()[1]}"}
        return refused_reset(room, 2, mocap=mocap, connect_timeout=0.5)


def test_motion_capture_that_never_answers_does_not_hang(flown):
    assert "no frame came in 0.5 s" in flown(silent_mocap)
