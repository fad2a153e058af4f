"""Poses that are wrong, flown by the real pilot on a made-up clock, and judged by true positions."""

import itertools
import math
import random
import re

import pytest

from swarm_env.backends.crazyflie.safety.pairing import turns

TRUSTING = {"locSrv": {"extPosStdDev": 1e-3, "extQuatStdDev": 0.05}}
HEAVY = {"model": "nanobench"}


def mix_ups(result):
    """The body that each drone was found to carry."""
    return dict(
        re.findall(r"^(\w+) \(udp.* carries the rigid body '(\w+)'", "\n".join(result.problems), re.M)
    )


@pytest.mark.parametrize(
    ("names", "conditions"),
    [
        *((names, {}) for names in list(itertools.permutations(["cf0", "cf1", "cf2"]))[1:]),
        (["cf1"], {}),
        (["cf2", "cf1"], {"options": {"orientation": False}}),
        (["cf1", "cf0", "cf2"], {"vehicle": HEAVY, "parameters": TRUSTING, "faults": ["loss=0.3@0"]}),
    ],
)
def test_every_exchange_of_names_is_named_after_a_low_hop(rig, names, conditions):
    lab = rig(3, names=names, **conditions)
    lab.take_off()
    result = lab.land()
    assert mix_ups(result) == {name: f"cf{k}" for k, name in enumerate(names) if name != f"cf{k}"}
    assert set(result.outcomes) <= {"landed", "never flew"}
    assert (result.highest < 0.3, result.strayed < 0.15) == (True, True)


def test_drones_whose_turns_are_close_are_told_apart_by_their_accelerometers(rig, monkeypatch):
    monkeypatch.setattr(
        "swarm_env.backends.crazyflie.safety.pairing._LONGEST_TURN", 0.1
    )  # as in a fleet of 16
    lab = rig(2, ["swapped=1:0"])
    lab.take_off()
    result = lab.land()
    assert (mix_ups(result), result.outcomes) == ({"cf0": "cf1", "cf1": "cf0"}, ["landed"] * 2)
    assert "does not move as the drone feels" in lab.told or "late" in lab.told


def test_a_drone_gets_no_pose_until_its_body_has_risen_with_it(rig):
    lab = rig(2, names=["cf1"])
    lab.check()
    lab.pilot.launch([0.8], [True])
    firmware = lab.world.drones[0]
    lab.tick_until(lambda: firmware.thrusting)
    sent = firmware.positions
    assert lab.tick_until(lambda: not firmware.thrusting) < 1.6
    assert firmware.positions == sent


def test_a_drone_that_joins_is_proved_too_and_the_others_fly_on(rig):
    lab = rig(4, names=["cf0", "cf1", "cf3"])
    lab.take_off([True, False, False])
    for drone in 1, 2:
        lab.pilot.join(drone)
    lab.tick_until(lambda: lab.pilot.drones[1].phase == "flying")
    phases, result = [drone.phase for drone in lab.pilot.drones], lab.land()
    assert (phases[0], result.faults[:2], result.truth[2].high[2] < 0.3) == ("flying", [None, None], True)
    assert "carries the rigid body 'cf2', and not 'cf3'" in result.faults[2]


@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"vehicle": HEAVY, "air": {"wind": (1.5, 0, 0), "gust": 0.3}, "options": {"orientation": False}},
        {"parameters": TRUSTING, "faults": ["loss=0.3@0"], "vehicle": {"latency": 0.1}},
        {"faults": ["pose-delay=0.05", "body-tilt=1", "hidden:0@7-7.3", "frozen:1@7-7.3"]},
    ],
)
def test_healthy_drones_are_neither_refused_nor_doubted(rig, conditions):
    lab = rig(2, **conditions)
    lab.take_off()
    lab.circle(5)
    result = lab.land()
    assert (result.faults, result.notices, result.outcomes) == ([None] * 2, [""] * 2, ["landed"] * 2)


def test_the_proof_adds_at_most_two_seconds(rig):
    assert 0 < rig(3).take_off() - rig(3, mocap=False).take_off() <= max(turns(3)) + 0.2
    for count in range(2, 21):
        starts = sorted(turns(count))
        assert starts[-1] < 2.0
        assert min(b - a for a, b in itertools.pairwise(starts)) > 0.099


def test_a_busy_computer_is_not_taken_for_wrong_poses(rig):
    lab, draw = rig(2), random.Random(0)

    def stall(frame):
        if lab.world.drones[0].thrusting and draw.random() < 0.15:
            lab.stall(draw.expovariate(1 / 0.03))
        return frame

    lab.edit = stall
    lab.take_off()
    lab.circle(4)
    assert lab.land().faults == [None, None]


@pytest.mark.parametrize("held_up", ["the publisher", "the pilot, poses first", "the pilot, states first"])
def test_poses_that_were_only_queued_end_no_flight(rig, held_up):
    """At random times of a climb, which slows down, and of a circle."""
    lab, draw = rig(1), random.Random(0)
    tick = lab.pilot.tick

    def tick_late(*arguments):
        if lab.pilot.drones[0].phase in ("climbing", "flying") and lab.now > lab.last_hold + draw.uniform(
            0.5, 1.5
        ):
            seconds, lab.last_hold = draw.uniform(0.1, 0.35), lab.now
            if "pilot" in held_up:
                lab.hold_pilot(seconds, "states first" in held_up)
            else:
                lab.queue_poses(seconds)
        tick(*arguments)

    lab.pilot.tick, lab.last_hold = tick_late, 0.0
    lab.take_off()
    lab.circle(5)
    result = lab.land()
    assert (result.faults, result.outcomes) == ([None], ["landed"])


def test_the_motors_of_a_drone_that_cannot_rise_stop_early(rig):
    lab = rig(1)
    lab.world.bodies._simulation.write("heaviness", 3.0)
    lab.check()
    lab.pilot.launch([0.8], [True])
    lab.tick_until(lambda: lab.world.drones[0].thrusting)
    assert lab.tick_until(lambda: not lab.world.drones[0].thrusting) < 2.3
    assert "did not lift off" in lab.land().faults[0]


@pytest.mark.parametrize("faults", [["swapped=1:0@6"], ["swapped=1:0@6", "hidden@5.9-6.2"]])
def test_two_bodies_that_swap_in_flight_end_in_two_soft_landings(rig, faults):
    lab = rig(3, faults, parameters=TRUSTING)
    lab.take_off()
    lab.circle(3)
    result = lab.land()
    assert (result.outcomes, result.faults[2]) == (["landed"] * 3, None)
    assert all("jumped" in fault for fault in result.faults[:2])
    if len(faults) == 1:
        assert "'cf1' took its place" in result.faults[0]
        assert max(each.impact for each in result.truth) < 0.5


def test_a_jump_is_not_forwarded_and_a_short_one_ends_nothing(rig):
    lab = rig(1, parameters=TRUSTING)
    lab.take_off()
    lab.edit = lambda frame: [
        pose._replace(position=[pose.position[0] + 0.3, *pose.position[1:]]) for pose in frame
    ]
    lab.hover(0.3)
    assert math.dist(lab.world.drones[0].estimate, lab.world.drones[0].position) < 0.02
    lab.edit = list
    lab.hover(1)
    assert lab.land().faults == [None]


def test_a_body_that_stays_behind_is_found_out_by_the_accelerometer(rig):
    lab, draw = rig(1), random.Random(0)
    lab.take_off()
    x, y, z = lab.world.drones[0].position
    lab.edit = lambda frame: [frame[0]._replace(position=(x, y, draw.gauss(z, 1e-4)))]
    lab.pilot.steer([[x, y, 1.3]], lab.now)
    lab.tick_until(lambda: lab.pilot.drones[0].fault)
    result = lab.land()
    assert "does not move as the drone feels" in result.faults[0]
    assert result.highest < 3.0  # the ceiling, which it would otherwise pass at full thrust


@pytest.mark.parametrize("degrees", [3, -5, 30])
def test_a_tilted_body_is_named_before_a_motor_starts(rig, degrees):
    (problem,) = rig(2, [f"body-tilt={degrees}:1", "heading=120"]).check()
    assert re.match(rf"cf1 .* tilted by {abs(degrees)}°", problem)


def test_a_slight_tilt_warns_and_positions_alone_need_no_level_body(rig):
    lab = rig(1, ["body-tilt=2.1"])
    assert (lab.check(), "tilted by 2°" in lab.pilot.drones[0].notices[0]) == ([], True)
    assert rig(1, ["body-tilt=10"], options={"orientation": False}).check() == []


@pytest.mark.parametrize("degrees", [6, 25])
def test_a_body_that_tilts_in_flight_does_not_push_its_drone_aside(rig, degrees):
    lab = rig(1, [f"body-tilt={degrees}@4"])
    lab.take_off()
    lab.hover(4)
    result = lab.land()
    assert (result.strayed < 0.2, "orientations that cannot be right" in result.notices[0]) == (True, True)


@pytest.mark.parametrize(("delay", "conditions"), [(0.1, {}), (0.1, {"vehicle": HEAVY}), (0.5, {})])
def test_late_poses_are_named_at_take_off(rig, delay, conditions):
    lab = rig(2, [f"pose-delay={delay}"], **conditions)
    lab.take_off()
    result = lab.land()
    named = [float(re.search(r"poses come about (\S+) s late", each)[1]) for each in result.problems]
    assert named == pytest.approx([delay] * len(named), abs=0.03)
    assert (len(named) > 0, result.outcomes, result.highest < 0.3) == (True, ["landed"] * 2, True)


@pytest.mark.parametrize(
    "faults",
    [
        ["pose-delay=0.1@5"],
        ["pose-delay=0.4@5"],
        [f"pose-delay={k / 100}@{4 + k / 10}" for k in range(1, 13)],
    ],
    ids=["at once", "much", "creeping"],
)
def test_poses_that_become_late_in_flight_are_named_and_land(rig, faults):
    lab = rig(1, faults)
    lab.take_off()
    lab.circle(6, climb=0.0)
    result = lab.land()
    assert ("late" in result.faults[0], result.outcomes) == (True, ["landed"])


@pytest.mark.parametrize(
    ("faults", "conditions"),
    [
        (["pose-delay=0.3@5"], {}),
        (["pose-delay=0.3@5"], {"parameters": TRUSTING}),
        (["pose-delay=0.3@5"], {"options": {"orientation": False}}),
        (["pose-delay=0.1@5", "pose-delay=0.3@7"], {}),
        (["pose-delay=0.3@5-7"], {}),
    ],
    ids=["stock", "trusted", "positions", "later still", "in time again"],
)
def test_poses_that_become_late_in_a_hover_mislead_no_landing(rig, faults, conditions):
    """Nothing shows until the drone sets off, and by then its filter has taken them in."""
    lab = rig(1, faults, **conditions)
    lab.take_off()
    lab.hover(2.2)
    lab.circle(2)
    result = lab.land()
    assert ("late" in result.faults[0], result.outcomes) == (True, ["landed"])


def test_poses_that_return_very_late_to_a_hovering_drone_are_not_landed_by(rig):
    lab = rig(1, ["pose-delay=0.7@4.5"], options={"orientation": False})
    lab.take_off()
    lab.hover(3)
    assert lab.land().outcomes == ["landed"]


def test_poses_are_still_doubted_on_the_way_down(rig):
    lab = rig(1, ["pose-delay=0.3@5"], parameters=TRUSTING)
    lab.take_off()
    lab.hover(1.9)
    result = lab.land()
    assert ("late" in result.faults[0], result.outcomes) == (True, ["landed"])


def test_time_stamps_show_late_poses_in_a_hover_and_another_clock_forbids_nothing(rig):
    lab, age = rig(1), 0.3
    lab.edit = lambda frame: [pose._replace(time=lab.clock.time() - age) for pose in frame]
    lab.take_off()
    assert "0.30 s late, unless the clocks differ" in lab.pilot.drones[0].notices[0]
    for _ in range(30):
        age += 0.005
        lab.hover(0.1)
    assert "by their time stamps" in lab.land().faults[0]
