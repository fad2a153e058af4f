"""Whole flights of the `crazyflie` backend on a made-up clock, judged by what happened to the drones."""

import io
import json
import math
import re
import sys
import tomllib
import warnings
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from swarm_env import Policy, Scenario, encircle_v0, evaluate, load_run, make_policy
from swarm_env.backends import Status
from swarm_env.emulator.room_setup import RoomSetup, make_room_setup
from swarm_env.episodes import play, record
from swarm_env.errors import BackendError, ScenarioWarning
from swarm_env.policies import context_for
from swarm_env.records.writing import RunWriter
from swarm_env.task.core import Task
from swarm_env.testing import check_backend

pytestmark = [
    pytest.mark.xdist_group("whole flights"),
    pytest.mark.filterwarnings("ignore::swarm_env.errors.ScenarioWarning", "ignore:The supervisor subsystem"),
]

TRUSTING = {"locSrv": {"extPosStdDev": 1e-3, "extQuatStdDev": 0.05}}
PAIR = RoomSetup(stands={"left": (-0.7, 0.0), "right": (0.7, 0.0)})


def low_flight(drones, **overrides):
    start = {"region": {"low": [-1.2, -1.2, 0.5], "high": [1.2, 1.2, 0.7]}}
    return Scenario.load("paper-flight", drones=drones, start=start, **overrides)


def aftermath(room):
    """The firmware locks 2 s after its last setpoint, so a bad ending takes that long to show."""
    room.run(2.3)
    return room.histories()


def outcomes(drones):
    return [each.outcome for each in drones]


def armed(room, **options):
    return {**room.backend_options, "arm": True, **options}


@pytest.fixture(scope="module")
def fly(made_up_room, tmp_path_factory):
    def fly(scenario, faults=(), policy="paper", tracked=False, **options):
        folder, error = tmp_path_factory.mktemp("flight") / "run", ""
        with (
            made_up_room(make_room_setup(scenario, 0, faults, mocap=tracked)) as room,
            warnings.catch_warnings(record=True, action="always") as said,
        ):
            stands = room.world.bodies.position.copy()
            task = Task(scenario, "crazyflie", backend_options=armed(room, **options))
            writer = RunWriter(folder, scenario, policy, "crazyflie", 0, room.backend_options)
            try:
                record(task, make_policy(policy, scenario, "crazyflie"), 0, writer)
            except BackendError as refusal:
                error = str(refusal)
            drones = aftermath(room)
        reach = np.maximum([each.high for each in drones] - stands, stands - [each.low for each in drones])
        return SimpleNamespace(
            error=error,
            run=None if error else load_run(folder),
            drones=drones,
            outcomes=outcomes(drones),
            strayed=np.hypot(*reach[:, :2].T),
            faults=[drone.fault for drone in task.backend.report.drones],
            notices=[drone.notices for drone in task.backend.report.drones],
            messages="\n".join(str(each.message) for each in said),
        )

    return fly


def test_the_papers_flight_matches_the_quadrotor_backend(fly):
    scenario = Scenario.load("paper-flight", duration=24)
    result, (simulated,) = fly(scenario, policy="robust"), evaluate("robust", scenario, "quadrotor")
    metrics = result.run.metrics
    assert (result.outcomes, metrics.collisions, metrics.crashes) == (["landed"] * 5, 0, 0)
    assert metrics.path_error_m == pytest.approx(simulated.path_error_m, abs=0.02)
    assert metrics.gap_error_deg < 0.2 * 72
    assert max(result.run.telemetry[name].max() for name in ("link_age", "lateness", "setpoint_delay")) < 0.2


def test_positions_are_those_of_motion_capture_and_the_estimate_is_stored_beside_them(made_up_room):
    scenario = low_flight(1, duration=8)
    with (
        made_up_room(make_room_setup(scenario, 0, (), mocap=True)) as room,
        closing(Task(scenario, "crazyflie", backend_options=armed(room))) as task,
    ):
        play(task, make_policy("robust", scenario, "crazyflie"), 0)
        (drone,), backend = room.drones, task.backend
        assert backend.position[0, 0] == pytest.approx(drone.position, abs=0.002)
        estimate = [backend.telemetry()[f"estimate_{axis}"][0, 0] for axis in "xyz"]
        assert math.dist(estimate, drone.estimate) < 0.01 < math.dist(estimate, drone.position)


def test_a_rehearsal_gives_back_its_mass_and_latency(fly, cli):
    scenario = Scenario.load("paper-flight", drones=2, duration=15, vehicle={"mass": 0.04, "latency": 0.2})
    folder = fly(scenario, policy="robust", tracked=True).run.folder
    ran = cli("swarm-bench", "flights", folder, "--fit", "all", "--scenario", "paper-flight")
    vehicle = tomllib.loads(ran.stdout.split("\n\n")[0])["vehicle"]
    assert (vehicle["mass"], vehicle["latency"]) == pytest.approx((0.04, 0.2), rel=0.1)


def test_conformance_with_motion_capture_arming_and_a_second_episode(made_up_room):
    stands = {"a": (-1, 0), "b": (0, 0), "c": (1, 0)}
    with made_up_room(RoomSetup(stands=stands, mocap=True, auto_arming=False)) as room:
        check_backend("crazyflie", armed(room))
        drones = aftermath(room)
    assert outcomes(drones) == ["landed"] * 3
    assert [(each.flights, each.armed) for each in drones] == [(2, False), (2, False), (1, False)]
    assert all(each.parameters.values["stabilizer.estimator"] == 2 for each in room.drones)


def test_two_episodes_under_the_old_supervisor_from_a_stand_that_faces_backwards(made_up_room):
    scenario = low_flight(1, duration=1, vehicle={"model": "brushless"})  # which must be armed for each
    with made_up_room(make_room_setup(scenario, 0, ["heading=180"], mocap=True, firmware="2024.10")) as room:
        with closing(Task(scenario, "crazyflie", backend_options=armed(room))) as task:
            for seed in range(2):
                play(task, make_policy("robust", scenario, "crazyflie"), seed)
        (drone,) = aftermath(room)
    assert (drone.outcome, drone.flights, abs(drone.heading) < 5) == ("landed", 2, True)
    assert task.backend.report.drones[0].fault is None


@pytest.mark.parametrize(
    ("drones", "fault", "words"),
    [
        (2, "heading=-90:1", "drone_1 .* its heading is about -(8.|9.|100)° "),
        (1, "body-yaw=135", "is turned by 1[234].°"),
    ],
)
def test_a_wrong_heading_is_named_and_all_are_set_down_where_they_stood(fly, drones, fault, words):
    result = fly(low_flight(drones), [fault], tracked="body" in fault)
    assert re.search(words, result.error), result.error
    assert set(result.outcomes) == {"landed"}
    assert result.strayed.max() < 1.0
    assert max(each.high[2] for each in result.drones) < 0.5


def test_a_drone_that_goes_mute_as_it_lifts_off_is_not_dropped(fly):
    result = fly(low_flight(1), ["mute@0.05"])
    assert ("no state from it" in result.error, result.outcomes) == (True, ["landed"])


def test_y_up_starts_no_motor(fly):
    result = fly(low_flight(2), ["y-up"], tracked=True)
    assert ("seems to have y up" in result.error, result.outcomes) == (True, ["never flew"] * 2)


def test_a_drone_that_runs_away_in_flight_is_stopped(fly):
    result = fly(low_flight(2, duration=7), ["heading=180:0@8"], "robust")
    assert "run away" in result.faults[0] or "ran away" in result.faults[0]
    # Left to its position loop, it hits the floor 7 m away at more than 7 m/s.
    assert (result.drones[0].impact < 5.0, result.drones[0].motors_on) == (True, False)


def test_orientations_that_flip_in_flight_are_kept_from_the_drone(fly):
    result = fly(low_flight(1, duration=4), ["body-yaw@5"], "robust", tracked=True)
    assert (result.outcomes, result.faults) == (["landed"], [None])
    assert "orientations that cannot be right" in result.notices[0][0]


def test_after_a_lost_link_the_rest_respace(fly):
    result = fly(low_flight(5, duration=14), ["silent:2@6"])
    assert result.run.status[-1].tolist() == [1, 1, Status.LOST, 1, 1]
    assert "no state from it" in result.faults[2]
    assert "locked" in result.notices[2][0]
    assert result.outcomes == ["landed", "landed", "crashed and locked", "landed", "landed"]
    phases = np.sort(result.run.scenario.curve.phase(result.run.position[-1, [0, 1, 3, 4]]))
    assert np.degrees(np.diff(phases)) == pytest.approx([90] * 3, abs=9)


@pytest.fixture(scope="module")
def failing_drones(fly):
    faults = ["hidden:0@8", "frozen:1@8", "battery=2.9:2@8", "mute:3@8", "absent:4@8-9.4", "tumble:5@8"]
    scenario = low_flight(7, duration=6, curve={"radius": 1.3})
    return fly(scenario, faults, tracked=True, link_timeout=0.8, mocap_timeout=0.8)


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
def test_a_failing_drone_lands_and_the_rest_fly_on(failing_drones, drone, cause):
    assert cause in failing_drones.faults[drone]
    assert failing_drones.run.status[-1, [drone, 6]].tolist() == [Status.LOST, Status.FLYING]
    assert (failing_drones.outcomes[drone], failing_drones.outcomes[6]) == ("landed", "landed")


def test_a_tumble_is_a_crash_and_stops_the_motors(failing_drones):
    assert (failing_drones.run.status[-1, 5], failing_drones.run.metrics.crashes) == (Status.CRASHED, 1)
    assert (failing_drones.drones[5].motors_on, failing_drones.drones[5].airborne) == (False, False)


def test_a_fifth_of_all_packets_may_be_lost_from_the_first(fly):
    result = fly(low_flight(3, duration=6), ["loss=0.2"])
    assert (result.outcomes, bool(result.run.active.all())) == (["landed"] * 3, True)
    assert result.run.metrics.path_error_m < 0.1


def test_reset_warns_when_the_scenario_has_the_drones_located_otherwise(fly):
    said = fly(low_flight(1, duration=0.1)).messages
    assert 'Set vehicle.located_by = "positions" and vehicle.estimator_lag = 0.28' in said


@pytest.mark.parametrize(
    ("policy", "keys", "parameters"),
    [
        ("mappo", {}, {}),
        ("mappo", {"located_by": "positions", "estimator_lag": 0.28}, None),
        ("mappo", {"located_by": "positions", "estimator_lag": 0.26}, TRUSTING),
        ("generalist", {"located_by": "positions", "estimator_lag": 0.26}, TRUSTING),
    ],
    ids=["stock poses", "a deck", "trusted poses", "generalist"],
)
def test_learned_policies_fly_within_5_percent_of_their_rate_on_quadrotor(fly, policy, keys, parameters):
    scenario, options = Scenario.load("paper-flight", duration=15, vehicle=keys), {}
    if parameters:
        robots = {f"drone_{k}": {"uri": f"udp://127.0.0.1:{k + 1}"} for k in range(5)}
        fleet = {"robots": robots, "all": {"firmware_params": parameters}}
        options = {"fleet": fleet, "mocap": {"type": "mock", "orientation": True}}
    result = fly(scenario, (), policy, parameters is not None, **options)
    metrics, (simulated,) = result.run.metrics, evaluate(policy, scenario, "quadrotor")
    assert (result.outcomes, metrics.collisions) == (["landed"] * 5, 0)
    assert metrics.rate == pytest.approx(simulated.rate, rel=0.05)
    assert (metrics.path_error_m < 0.1, metrics.gap_error_deg < 0.2 * 72) == (True, True)
    assert "expect a wrong rate" not in result.messages


def test_flock_closes_the_gap_of_a_drone_that_leaves_and_lets_another_join(fly):
    events = [{"time": 3, "leave": "drone_0"}, {"time": 5, "join": 1}]
    result = fly(low_flight(3, duration=27, events=events, radio={}), (), "flock", tracked=True)
    assert result.run.active[[0, 45, -1]].sum(axis=1).tolist() == [3, 2, 3]
    assert (result.outcomes, result.run.metrics.failures) == (["landed"] * 4, ())


class Raises(Policy):
    def start(self, rows):
        self.steps = iter(range(5))

    def compute(self, observations):
        next(self.steps)
        return observations[:, :3]


def test_a_policy_that_raises_lands(made_up_room, tmp_path):
    scenario = low_flight(2)
    with made_up_room(PAIR) as room:
        task = Task(scenario, "crazyflie", backend_options=armed(room))
        writer = RunWriter(tmp_path, scenario, "raises", "crazyflie", 0)
        with pytest.raises(StopIteration):
            record(task, Raises(context_for(scenario, "crazyflie")), 0, writer)
        assert (outcomes(aftermath(room)), len(load_run(tmp_path).time)) == (["landed"] * 2, 6)


def test_drones_that_nobody_steps_land_by_themselves(made_up_room):
    with made_up_room(PAIR) as room:
        options = armed(room, max_stall=1.0)
        with closing(encircle_v0.parallel_env(low_flight(2), "crazyflie", backend_options=options)) as env:
            observations, _ = env.reset(seed=0)
            room.run(6.0)
            assert outcomes(room.histories()) == ["landed"] * 2
            with pytest.raises(BackendError, match="no step came for 1 s"):
                env.step({agent: seen[:3] for agent, seen in observations.items()})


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


@pytest.fixture(scope="module")
def unfit_drones(made_up_room, tmp_path_factory):
    stands = {name: (0.6 * k - 1.8, 1.0) for k, name in enumerate(UNFIT)}
    stands |= {"outside": (2.4, 0.0), "crowded": (0.0, 0.0), "crowding": (0.3, 0.0), "fit": (0.0, -1.0)}
    faults = tuple(f"{name}:{k}" for k, name in enumerate(list(UNFIT)[:6]))
    with made_up_room(RoomSetup(stands=stands, faults=faults, mocap=True, auto_arming=False)) as room:
        robots = {name: {"uri": uri, "type": "marked"} for name, uri in room.fleet.items()}
        robots["untracked"]["type"] = "plain"
        types = {"marked": {}, "plain": {"motion_capture": {"enabled": False}}}
        fleet = {"robots": robots, "robot_types": types}
        (path := tmp_path_factory.mktemp("unfit") / "fleet.yaml").write_text(json.dumps(fleet))
        options = armed(room, fleet=path, connect_timeout=3)
        env = encircle_v0.parallel_env(low_flight(len(stands)), "crazyflie", backend_options=options)
        with closing(env), pytest.raises(BackendError) as caught:
            env.reset(seed=0)
        return SimpleNamespace(error=str(caught.value), drones=room.histories())


@pytest.mark.parametrize("name", UNFIT)
def test_an_unfit_drone_is_named_and_none_takes_off(unfit_drones, name):
    result = unfit_drones
    assert UNFIT[name] in next(
        line for line in result.error.splitlines() if line.startswith(f"  {name} (udp:")
    )
    assert "fit (" not in result.error
    assert [(each.flights, each.armed) for each in result.drones] == [(0, False)] * len(result.drones)


def test_without_a_yes_no_motor_starts(made_up_room, cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n"))
    with made_up_room(PAIR) as room:
        fleet = ",".join(room.fleet.values())
        result = cli("swarm-env", "fly", "--fleet", fleet, "--set", "drones=2", "--out", "run")
        assert outcomes(room.histories()) == ["never flew"] * 2
    assert (result.returncode, "Start the motors" in result.stderr) == (1, True)
    assert not Path("run").exists()


def test_a_flow_deck_and_gains_stored_on_board_are_named(made_up_room):
    with made_up_room(RoomSetup(stands={"flow": (0, 1), "tuned": (1, 1)})) as room:
        room.drones[0].parameters.values |= {"deck.bcLoco": 0, "deck.bcFlow2": 1}
        room.drones[1].parameters.values["velCtlPid.vxKp"] = 12.5
        with (
            closing(Task(low_flight(2), "crazyflie", backend_options=room.backend_options)) as task,
            pytest.warns(ScenarioWarning, match=r"tuned .* velCtlPid.vxKp = 12.5 \(stock: 25\)"),
            pytest.raises(BackendError, match=r"flow .* only a Flow deck"),
        ):
            task.backend.preflight()
