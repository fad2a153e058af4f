"""Headings and axes, on a clock of the test's own: the emulator knows the truth that the pilot must find."""

import math
import random
import re
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are
from scipy.spatial.transform import Rotation

from swarm_env.backends.crazyflie.links.readings import Info, State
from swarm_env.backends.crazyflie.poses.angles import euler_angles
from swarm_env.backends.crazyflie.safety import heading_check
from swarm_env.backends.crazyflie.safety.frames import faces_x, tilt_error, up_axis_problem
from swarm_env.emulator.bodies import TICK, Bodies
from swarm_env.emulator.firmware import Firmware
from swarm_env.emulator.kalman import KalmanFilter
from swarm_env.emulator.quaternions import compose, rotate
from swarm_env.emulator.room_setup import RoomSetup

HEADINGS = range(-165, 181, 15)


class Hangar:
    """A drone at each heading, on positions alone, far from the others."""

    def __init__(self, noise=3e-4, deviation=0.01, **setup):
        stands = {str(heading): (0.2 * heading, 0.0) for heading in HEADINGS}
        setup = RoomSetup(stands=stands, mocap=True, **setup)
        self.bodies, self.drones = Bodies(setup), [Firmware(setup) for _ in HEADINGS]
        self.stands, self.farthest = self.bodies.position.copy(), np.zeros(len(HEADINGS))
        self.states, self.now = [[] for _ in HEADINGS], 0.0
        self._noise, self._draw = noise, random.Random(0)
        for index, (drone, heading) in enumerate(zip(self.drones, HEADINGS, strict=True)):
            self.bodies.turn(index, math.radians(heading))
            drone.parameters.values |= {"stabilizer.estimator": 2, "locSrv.extPosStdDev": deviation}
        self.wait(1.5)

    def wait(self, seconds):
        bodies = self.bodies
        for tick in range(round(seconds / TICK)):
            self.now += TICK
            estimates = np.array([drone.estimator.state for drone in self.drones])
            bodies.advance([drone.demand() for drone in self.drones], estimates)
            for drone, states, place, imu in zip(
                self.drones, self.states, bodies.position, bodies.imu, strict=True
            ):
                drone.advance(self.now, tuple(place), imu)
                if tick % 2:
                    drone.receive(
                        b"\x60" + struct.pack("<3f", *(self._draw.gauss(x, self._noise) for x in place))
                    )
                if tick % 5 == 0:
                    state = drone.estimator.state.tolist()
                    tilt = tuple(np.degrees(euler_angles(state[6:])[:2]))
                    states.append(State(self.now, state[:3], state[3:6], Info(0), tilt, self.now))
            self.farthest = np.maximum(self.farthest, np.hypot(*(bodies.position - self.stands)[:, :2].T))


def fly_to(x, y, z):
    return b"\x70" + struct.pack("<B4f", 7, x, y, z, 0.0)


def test_a_drone_that_faces_the_wrong_way_runs_away_as_under_the_real_firmware():
    hangar = Hangar()
    for tick in range(45):
        for drone, (x, y, _) in zip(hangar.drones, hangar.stands, strict=True):
            drone.receive(fly_to(x + 0.08 * (10 <= tick < 17), y, 0.3))
        hangar.wait(0.1)
    for heading, farthest in zip(HEADINGS, hangar.farthest, strict=True):
        assert farthest < 0.12 if abs(heading) <= 15 else farthest > 2.0 or abs(heading) < 90


@pytest.mark.parametrize(
    "conditions",
    [{}, {"vehicle": {"model": "nanobench"}}, {"noise": 0.04, "deviation": 0.06}],
    ids=["motion capture", "a heavy drone", "noisy as Loco"],
)
def test_every_heading_is_passed_or_named(conditions):
    hangar = Hangar(**conditions)
    checks = [heading_check.HeadingCheck(states[-1].position, 0.0, hangar.now) for states in hangar.states]
    settled = 0
    while settled < 8:
        for drone, check, states, (x, y, z) in zip(
            hangar.drones, checks, hangar.states, hangar.stands, strict=True
        ):
            check.update(hangar.now, states[-100:], states[-1].position)
            if not check.failed:
                drone.receive(fly_to(x + check.sway(hangar.now), y, z + check.height(hangar.now)))
            elif states[-1].position[2] > 0.05 and drone.thrusting:
                drone.receive(b"\x70" + struct.pack("<B4f", 9, 0, 0, 0, -0.2))
            else:
                drone.receive(b"\x70\x00")
        hangar.wait(0.1)
        settled += all(check.passed or check.failed for check in checks)
    for heading, check in zip(HEADINGS, checks, strict=True):
        assert check.passed == (abs(heading) <= 15), heading
        if check.failed:
            named, doubt = re.search(
                r"about (-?\d+)° from \+x(?:, give or take (\d+))?", check.remark
            ).groups()
            assert abs((int(named) - heading + 180) % 360 - 180) <= int(doubt or 10)
    assert hangar.farthest.max() < 1.0


@pytest.mark.parametrize(("move", "words"), [((0, 0.2, 0), "Is y up"), ((0, 0, -0.2), "with z up")])
def test_a_frame_that_the_ground_could_not_show_fails_at_lift_off(move, words):
    check = heading_check.HeadingCheck((0.0, 0.0, 0.0), 0.0, 0.0)
    check.update(1.0, [], move)
    assert (check.failed, check.lifted, words in check.remark) == (True, False, True)


places = st.lists(st.tuples(st.floats(-3, 3), st.floats(-3, 3)), min_size=1, max_size=5)


@given(places, st.floats(0.006, 0.035))
def test_y_up_is_seen_on_the_ground_and_z_up_is_not_taken_for_it(stands, resting):
    assert up_axis_problem([(x, y, resting) for x, y in stands]) is None
    undecidable = all(0.004 < -y < 0.04 for _, y in stands)
    assert undecidable or "y up" in up_axis_problem([(x, resting, -y) for x, y in stands])


def test_y_up_is_seen_on_a_table():
    assert "y up" in up_axis_problem([(0.0, 0.75, 0.5), (0.0, 0.76, 1.2)])
    assert up_axis_problem([(0.0, 0.5, 0.75), (0.0, 1.2, 0.76)]) is None


@given(st.integers(0, 2**32 - 1))
def test_rotations_agree_with_scipy(seed):
    a, b = Rotation.random(2, np.random.default_rng(seed))
    p, q = tuple(a.as_quat()), tuple(b.as_quat())
    assert Rotation.from_quat(compose(p, q)).approx_equal(a * b)
    assert rotate(p, (1.0, 2.0, 3.0)) == pytest.approx(a.apply([1, 2, 3]))
    assert euler_angles(p) == pytest.approx(a.as_euler("xyz"))
    assert tilt_error(p, b.inv().apply([0, 0, 1])) == pytest.approx(
        math.degrees(math.acos((a * b.inv()).apply([0, 0, 1])[2])), abs=1e-3
    )
    assert not faces_x(p) or a.magnitude() < math.radians(60)


def test_the_filter_settles_at_the_solution_of_the_riccati_equation():
    estimator = KalmanFilter()
    for _ in range(1000):
        estimator.measure_position((0.0, 0.0, 0.0), 0.01)
        estimator.predict(np.array([0, 0, 0, 0, 0, 9.81]), TICK, flying=True)
    step = np.eye(3) + TICK * np.diag([1.0, 9.81], k=1)
    noise = TICK * np.diag([0.0, 2.5e-4, 1e-5])
    settled = solve_discrete_are(step.T, np.eye(3)[:, :1], noise, np.array([[1e-4]]))
    assert estimator.variances[::3] == pytest.approx(settled.diagonal()[:2], rel=0.01)
