"""The rules that end a take-off or a flight, each on a made-up clock."""

import math

import numpy as np
import pytest

from swarm_env import Scenario
from swarm_env.backends.crazyflie.links.readings import Health, State
from swarm_env.backends.crazyflie.safety.hazards import Hazards
from swarm_env.backends.crazyflie.safety.heading_check import HeadingCheck
from swarm_env.backends.crazyflie.settings import make_plan
from swarm_env.backends.registry import setup_for


def hovering(seconds, position=(0.0, 0.0, 0.2), velocity=(0.0, 0.0, 0.0)):
    """A heading check on a drone that is up, and whose states show nothing of its heading."""
    check = HeadingCheck((0.0, 0.0, 0.0), 0.0, 0.0)
    check.update(0.5, [State(0.5, (0.0, 0.0, 0.2))], (0.0, 0.0, 0.2))
    check.update(seconds, [State(seconds, position, velocity)], position)
    return check


@pytest.mark.parametrize(
    ("within", "beyond", "words"),
    [
        ({"seconds": 11.9}, {"seconds": 12.1}, "could not be measured"),
        ({"position": (0.2, 0.2, 0.2)}, {"position": (0.22, -0.22, 0.2)}, "strayed"),
        ({"velocity": (0.4, 0.4, 0.0)}, {"velocity": (-0.44, 0.44, 0.0)}, "strayed"),
    ],
    ids=["times out", "strays", "speeds"],
)
def test_the_heading_check_fails_past_each_limit(within, beyond, words):
    going, ended = (hovering(**{"seconds": 1.0, **each}) for each in (within, beyond))
    assert (going.passed, going.failed, ended.passed, ended.failed) == (False, False, False, True)
    assert words in ended.remark


@pytest.fixture
def hazards():
    plan = make_plan(setup_for(Scenario.load("paper-flight", drones=1)), ["udp://127.0.0.1:1"], {})
    return Hazards(plan.members[0], plan, 0.0)


@pytest.mark.parametrize(("volts", "seconds"), [(3.25, None), (3.15, 5.0), (2.95, 1.0)])
def test_a_battery_lands_once_it_has_been_low_for_as_long_as_the_firmware_waits(hazards, volts, seconds):
    assert next((k / 2 for k in range(20) if hazards.battery(k / 2, Health(voltage=volts))), None) == seconds


def test_a_dip_in_voltage_starts_the_wait_anew(hazards):
    assert not any(hazards.battery(k, Health(voltage=3.1 if k % 4 else 3.3)) for k in range(20))


@pytest.mark.parametrize("position", [(2.6, 0, 1), (0, -3.8, 1), (0, 0, 3.1)])
def test_leaving_the_arena_on_any_side_lands(hazards, position):
    assert hazards.position(0.0, State(0.0, (2.4, -3.7, 2.9)), Health(), None) is None
    assert hazards.position(0.0, State(0.0, position), Health(), None) == "it left the arena"


def test_speed_alone_is_a_runaway(hazards):
    def verdicts(speed):
        return [hazards.runaway(k, [State(k, velocity=(0.0, speed, 0.0))], 0.0, 0.0) for k in range(3)]

    assert verdicts(2.2) == [None] * 3
    assert "ran away" in verdicts(2.4)[-1]


@pytest.mark.parametrize(
    ("fault", "mocap", "words"),
    [("hidden@4", False, "no longer knows its position"), ("offset=0.6@4", True, "jumped|disagrees")],
)
def test_a_drone_that_has_lost_its_position_lands(rig, fault, mocap, words):
    lab = rig(1, [fault], mocap=mocap)
    lab.take_off()
    lab.hover(2.5)
    assert any(each in lab.land().faults[0] for each in words.split("|"))


def test_a_mute_drone_that_has_climbed_on_is_given_the_time_to_land_from_there(rig):
    lab = rig(1, ["mute@6"])
    lab.take_off()
    for _ in range(50):
        lab.pilot.steer([[*lab.stands[0], 2.0 if lab.drones[0].faults else 0.4]], lab.now)
        lab.wait(0.1)
    result = lab.land()
    assert (result.highest > 1.7, result.truth[0].impact < 0.7) == (True, True)


def test_a_drone_that_joins_waits_until_the_air_above_it_is_free(rig):
    lab = rig(2, mocap=False)
    lab.take_off([True, False])
    lab.pilot.steer([[*lab.stands[1], 1.8], None], lab.now)
    lab.tick_until(lambda: math.dist(lab.world.drones[0].position[:2], lab.stands[1]) < 0.2)
    lab.pilot.join(1)
    lab.hover(2)
    assert lab.world.logbook.histories()[1].flights == 0
    lab.pilot.steer([[*lab.stands[0], 1.8], None], lab.now)
    lab.tick_until(lambda: lab.pilot.drones[1].phase == "flying")


def test_a_drone_that_is_down_is_not_sent_up_again_and_stops_though_its_state_is_old(rig, monkeypatch):
    """As over a radio that loses most packets, while the shield makes room for others that land near it."""
    lab = rig(1, mocap=False)
    lab.take_off()
    drone, firmware = lab.pilot.drones[0], lab.world.drones[0]
    lab.pilot.leave(0)
    lab.tick_until(lambda: firmware.position[2] < 0.1)
    monkeypatch.setattr(lab.pilot._shield, "setpoints", lambda *_: np.array([[*(lab.stands[0] + 0.4), 0.6]]))
    telemetry = drone.link.session.telemetry
    old = property(lambda _: telemetry.state._replace(time=telemetry.state.time - 0.5))
    monkeypatch.setattr(type(drone.link), "state", old)
    assert lab.tick_until(lambda: not firmware.thrusting) < 1.0
    assert lab.land().strayed < 0.1


def test_a_landing_that_the_shield_holds_up_too_long_goes_on_down_and_is_not_dropped(rig, monkeypatch):
    lab = rig(1, mocap=False)
    lab.take_off()
    monkeypatch.setattr(lab.pilot._shield, "setpoints", lambda *_: np.array([[*lab.stands[0], 0.7]]))
    assert lab.land().outcomes == ["landed"]


def test_a_landing_whose_estimate_dips_under_the_truth_keeps_its_motors_until_it_is_down(rig, monkeypatch):
    lab = rig(1)
    lab.take_off()
    drone, heights = lab.pilot.drones[0], []
    is_down, stop = drone._is_down, drone._stop

    def dipping(now):
        state = drone.link.state
        with monkeypatch.context() as patch:
            lower = state._replace(position=(*state.position[:2], state.position[2] - 0.1))
            patch.setattr(type(drone.link), "state", lower)
            return is_down(now)

    monkeypatch.setattr(drone, "_is_down", dipping)
    monkeypatch.setattr(drone, "_stop", lambda: (heights.append(lab.world.bodies.truth[0, 2]), stop()))
    assert lab.land().outcomes == ["landed"] and heights[0] < 0.06
