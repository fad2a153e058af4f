"""The soak test's schedules and its judgement. Its flights take an hour, and are not flown here."""

import pytest

from swarm_benchmarks.studies import soak
from swarm_env import Scenario
from swarm_env.emulator.room_setup import make_room_setup


def test_schedules_are_seeded_valid_and_half_over_the_radio():
    schedules, scenario = [soak.draw_schedule(seed) for seed in range(200)], Scenario.load("paper-flight")
    assert schedules[7] == soak.draw_schedule(7)
    assert sum(each.radio for each in schedules) == 100
    assert {len(each.faults) for each in schedules} == {2, 3}
    drawn = " ".join(fault for each in schedules for fault in each.faults)
    assert all(kind in drawn for kind in ("swapped=", "body-tilt=", "pose-delay="))
    for each in schedules[:40]:
        assert make_room_setup(scenario, 0, each.faults, mocap=each.mocap).faults == each.faults


@pytest.mark.parametrize(
    ("faults", "excused"),
    [
        (["silent:0@5-6.5", "loss=0.7", "mute"], False),
        (["silent:1@5-9", "tumble:1@3"], False),
        (["silent@5-6.2", "absent:0@6.5-7.7"], False),
        (["silent@5-6.2", "absent:0@6-7.2"], True),
        (["tumble:0@3"], True),
    ],
)
def test_only_a_tumble_or_two_seconds_of_outage_excuse_a_fall(faults, excused):
    assert soak._is_excused(0, faults) is excused


def test_a_flight_that_never_began_fails_unless_a_fault_forbade_it():
    grounded = ["never flew"] * 5
    assert soak._void(grounded, ["loss=0.2@3"], ["no drone takes off"])
    assert not soak._void(grounded, ["body-tilt=9:1"], ["no drone takes off"])
