"""Flights of software drones under random schedules of faults, judged by what truly happened to them.

A flight fails if two drones touch, a lock goes unreported, its run folder does not open, no motor starts for
no reason, or a drone meets the floor at over 1.5 m/s. A fall is excused only if a fault overturned the drone,
or cut it off for 1.8 s.
"""

import math
import random
import tempfile
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from swarm_env import Scenario, evaluate, load_run, make_policy
from swarm_env.emulator.faults import Fault, parse_fault
from swarm_env.emulator.history import History
from swarm_env.emulator.room import Room
from swarm_env.emulator.room_setup import FIRMWARE, OLD_FIRMWARE, make_room_setup
from swarm_env.emulator.supervisor import LOCK_AFTER
from swarm_env.episodes import record, warm_up
from swarm_env.errors import BackendError, ScenarioWarning, SwarmEnvError
from swarm_env.records.writing import RunWriter
from swarm_env.task.core import Task

DRONES, SECONDS, POLICY = 5, 10.0, "robust"
# Seconds after the first motor started. Take-off, the episode and the landing all lie within.
_LATEST_START = 17.0
# Setpoints come ten times a second, so an outage leaves a drone without one for up to this much longer.
_SETPOINT_GAPS = 0.2
_DOWN = ("landed", "never flew")
_OUTAGES = ("silent", "absent")
_POSE_FAULTS = {"swapped": 4, "body-tilt": 2, "pose-delay": 3}
"""With their weights."""
_BOUNDS = {"loss": (0.1, 0.7), "offset": (-0.6, 0.6), "heading": (-180, 180), "body-yaw": (-180, 180)}
_BOUNDS |= {"body-tilt": (-20, 20), "pose-delay": (0.02, 0.3)}


class Schedule(NamedTuple):
    seed: int
    faults: tuple[str, ...]
    radio: bool
    mocap: bool
    firmware: str
    auto_arming: bool


class Verdict(NamedTuple):
    outcomes: list[str]
    """Each drone's."""
    excused: int
    """How many did not land, and had been overturned, or cut off for the firmware's 2 s."""
    given_up: int
    """How many the pilot brought down early."""
    failures: list[str]
    messages: list[str]
    """What the user was told."""
    longest_stall: float
    """Seconds for which the computer held the drones up."""


def draw_schedule(seed: int, given: Sequence[str] = ()) -> Schedule:
    """Odd seeds fly over the software radio. Faults that are `given` take the place of the drawn ones."""
    draw = random.Random(seed)
    mocap = draw.random() < 0.5
    faults = tuple(_draw_fault(draw, mocap) for _ in range(draw.choice((2, 3))))
    firmware = OLD_FIRMWARE if draw.random() < 0.25 else FIRMWARE
    faults = tuple(given) or faults
    return Schedule(seed, faults, bool(seed % 2), mocap, firmware, auto_arming=draw.random() < 0.75)


def _draw_fault(draw: random.Random, mocap: bool) -> str:
    weights = {"silent": 6, "absent": 2, "loss": 6, "mute": 3, "hidden": 3, "battery": 2, "offset": 1}
    weights |= {"tumble": 1, "heading": 1} | ({"frozen": 2, "body-yaw": 1, **_POSE_FAULTS} if mocap else {})
    (kind,) = draw.choices(list(weights), list(weights.values()))
    if kind == "swapped":
        value, drone = "={}:{}".format(*draw.sample(range(DRONES), 2)), ""
    else:
        value = f"={draw.uniform(*_BOUNDS[kind]):.2f}" if kind in _BOUNDS else ""
        drone = "" if kind != "tumble" and draw.random() < 0.25 else f":{draw.randrange(DRONES)}"
    start = draw.uniform(0.0, _LATEST_START)
    passes = kind in _OUTAGES or (kind in ("loss", "mute", "hidden", "frozen") and draw.random() < 0.5)
    when = f"@{start:.2f}" + (f"-{start + draw.uniform(0.2, 2.5):.2f}" if passes else "")
    # Those that are there from the beginning mostly end a flight before it starts, so they are the fewer.
    always = kind == "heading" or (kind in _POSE_FAULTS and draw.random() < 0.3)
    return f"{kind}{value}{drone}{'' if always else when}"


def compile_kernels() -> None:
    """Once, and not in every worker at the same time."""
    scenario = Scenario.load("paper-flight", duration=0.1, safety={"shield": True})
    evaluate(POLICY, scenario)
    Room(make_room_setup(scenario, 0, (), mocap=False))


def fly(schedule: Schedule) -> Verdict:
    scenario = Scenario.load("paper-flight", drones=DRONES, duration=SECONDS)
    policy = make_policy(POLICY, scenario, "crazyflie")
    warm_up(policy, scenario)
    seed, faults, radio, mocap, firmware, auto_arming = schedule
    setup = make_room_setup(
        scenario, seed, faults, mocap=mocap, radio=radio, firmware=firmware, auto_arming=auto_arming
    )
    failures, errors = [], []
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(record=True) as said,
        Room(setup) as room,
    ):
        warnings.simplefilter("always", ScenarioWarning)
        task = Task(scenario, "crazyflie", backend_options={**room.backend_options, "arm": True})
        try:
            record(task, policy, seed, RunWriter(Path(folder), scenario, POLICY, "crazyflie", seed))
        except BackendError as error:
            errors.append(str(error))
        time.sleep(LOCK_AFTER + 0.3)  # a drone that was left badly locks only then
        histories = room.histories()
        try:
            if any(Path(folder).iterdir()) or not errors:  # a take-off that fails stores nothing
                load_run(folder)
        except SwarmEnvError as error:
            failures.append(f"the run folder does not open: {error}")
    messages = [*errors, *(str(warning.message) for warning in said)]
    excuses = [_is_excused(index, faults) for index in range(DRONES)]
    for history, excuse in zip(histories, excuses, strict=True):
        failures += [f"{history.name} {text}" for text in _failures(history, excuse, messages)]
    outcomes = [history.outcome for history in histories]
    failures += _void(outcomes, faults, errors)
    excused = sum(
        excuse and not _is_down(history) for history, excuse in zip(histories, excuses, strict=True)
    )
    given_up = sum(any(f"gave up {each.name} " in text for text in messages) for each in histories)
    return Verdict(outcomes, excused, given_up, failures, messages, round(room.longest_stall, 2))


def summarise(verdicts: Sequence[Verdict]) -> dict[str, float]:
    outcomes = [outcome for verdict in verdicts for outcome in verdict.outcomes]
    return {
        "Flights": len(verdicts),
        "Drones": len(outcomes),
        "Given up by the pilot": sum(verdict.given_up for verdict in verdicts),
        "Landed, or never flew": sum(outcome in _DOWN for outcome in outcomes),
        "Overturned, or cut off for 2 s": sum(verdict.excused for verdict in verdicts),
        "Flights that failed": sum(bool(verdict.failures) for verdict in verdicts),
        "Longest stall of the computer, s": max((verdict.longest_stall for verdict in verdicts), default=0.0),
    }


def table(results: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """The header and rows for what `swarm-bench soak` stores."""
    summary = results["summary"]
    return ["", *summary], [
        [what, *(str(each[what]) for each in summary.values())] for what in summary["UDP"]
    ]


def _is_down(history: History) -> bool:
    return history.outcome in _DOWN


def _failures(history: History, excused: bool, messages: Sequence[str]) -> list[str]:
    named = any(history.name in message and "locked" in message for message in messages)
    checks = {
        "collided": history.collided,
        f"did not land: {history.outcome}, at {history.impact:.1f} m/s": not (_is_down(history) or excused),
        "locked, and no message said so": history.locked and not named,
    }
    return [text for text, failed in checks.items() if failed]


def _void(outcomes: Sequence[str], faults: Sequence[str], errors: Sequence[str]) -> list[str]:
    """A flight that a starved computer or a dead pilot kept on the floor has shown nothing."""
    foreseen = any("@" not in fault for fault in faults)
    checks = {
        "no motor started, and no fault was there to prevent it": set(outcomes) == {"never flew"}
        and not foreseen,
        "the pilot's process ended": any("pilot's process" in error for error in errors),
    }
    return [text for text, failed in checks.items() if failed]


def _is_excused(drone: int, faults: Sequence[str]) -> bool:
    """By the schedule alone, so that no silence of the pilot's own can excuse a fall."""
    own: list[Fault] = [parse_fault(text, DRONES) for text in faults]
    own = sorted((fault for fault in own if fault.drone in (None, drone)), key=lambda fault: fault.start)
    began = ended = -math.inf
    for outage in (fault for fault in own if fault.kind in _OUTAGES):
        began, ended = began if outage.start <= ended else outage.start, max(ended, outage.end)
        if ended - began >= LOCK_AFTER - _SETPOINT_GAPS:
            return True
    return any(fault.kind == "tumble" for fault in own)
