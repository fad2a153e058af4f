"""The figures here come from the firmware's own controller code, run on a 29 g body without drag."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from swarm_env.backends import Status
from swarm_env.backends.quadrotor import QuadrotorBackend
from swarm_env.backends.quadrotor.blocks import Mode
from swarm_env.backends.quadrotor.rotations import degrees_of
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.scenarios.vehicle_models import MODELS

HOME = np.array([[0.0, 0.0, 2.0]])
NO_DRAG = {"drag": 0.0, "axial_drag": 0.0}


@pytest.mark.parametrize(
    "vehicle", [{}, {"model": "brushless"}, {"mass": 0.04}, {"mass_spread": 0.2, "thrust_spread": 0.2}]
)
def test_a_drone_hovers_from_the_first_step(stock_backend, launch, fly, vehicle):
    starts = [[0.0, 0.0, 2.0], [1.0, 0.0, 0.06]]
    backend = launch(stock_backend, starts, vehicle=vehicle)
    assert np.abs(fly(backend, starts, 2.0) - starts).max() < 1e-6
    assert (backend.status == Status.FLYING).all()


@pytest.mark.parametrize(("model", "command"), [("cf2.1+", 38_800), ("brushless", 31_600)])
def test_hover_takes_the_known_command(make_fleet, fly, model, command):
    fleet = make_fleet(HOME, vehicle={"model": model})
    fleet.write("velocity_integral", 0.0)
    fly(fleet, HOME, 30.0)
    assert fleet.read("command") == pytest.approx(command, rel=0.002)


def test_step_response(stock_backend, launch, fly):
    backend = launch(stock_backend, HOME, dt=0.01, vehicle=NO_DRAG)
    x = fly(backend, HOME + np.array([0.3, 0.0, 0.0]), 2.0)[:, 0, 0, 0] / 0.3
    assert 0.01 * (np.argmax(x >= 0.9) + 1) == pytest.approx(0.75, abs=0.02)
    assert x.max() == pytest.approx(1.11, abs=0.01)


@pytest.mark.parametrize("vehicle", [NO_DRAG, {"located_by": "positions"}])
def test_speed_for_a_setpoint_kept_ahead(stock_backend, launch, fly, vehicle):
    leads, speeds = [0.05, 0.1, 0.2, 0.5, 1.0], [0.092, 0.185, 0.369, 0.924, 1.11]
    backend = launch(stock_backend, [[0.0, y, 2.0] for y in range(5)], vehicle=vehicle)
    path = fly(backend, lambda _: [[backend.position[0, y, 0] + leads[y], y, 2.0] for y in range(5)], 8.0)
    assert (path[-1] - path[-21])[0, :, 0] / 2.0 == pytest.approx(speeds, rel=0.015)


def test_the_speed_limit_holds_for_each_axis_apart(stock_backend, launch, fly):
    backend = launch(stock_backend, HOME, vehicle={"located_by": "positions"})
    fly(backend, [40.0, -40.0, 40.0], 6.0)
    assert backend.velocity[0, 0] == pytest.approx([1.1, -1.1, 1.1], abs=0.03)


def test_tilt_is_limited(make_fleet):
    fleet, pitches = make_fleet(HOME, dt=0.01, vehicle=NO_DRAG), []
    fleet.write("velocity", [-10.0, 0.0, 0.0])
    for _ in range(200):
        fleet.step(np.array([[[40.0, 0.0, 2.0]]]))
        pitches.append(Rotation.from_quat(fleet.read("attitude")[0, 0]).as_euler("ZYX", degrees=True)[1])
    assert 20.0 < max(pitches) < 22.0


@pytest.mark.parametrize(
    "vehicle", [{"latency": 0.04}, {"latency": 0.25}, {"mass": 0.04}, *({"model": name} for name in MODELS)]
)
def test_a_ramp_is_trailed_as_the_profile_says(launch, fly, vehicle):
    backend = launch("quadrotor", HOME, vehicle=vehicle)
    # The velocity loop's integral takes over the drag with a time constant of 25 s.
    x = fly(backend, lambda time: [0.3 * time, 0.0, 2.0], 100.0)[-1, 0, 0, 0]
    # A setpoint that is held for a step is half a step old on average.
    lag = QuadrotorBackend.profile(Vehicle(**vehicle)).lag
    assert 100.0 - x / 0.3 == pytest.approx(lag + 0.05, abs=0.012)


@pytest.mark.parametrize("model", MODELS)
def test_the_top_speed_and_the_climb_gain_are_as_the_profile_says(launch, fly, model):
    vehicle = {"model": model, "motor_lag": 0.0, "axial_drag": 0.0}
    profile, backend = (
        QuadrotorBackend.profile(Vehicle(**vehicle)),
        launch("quadrotor", HOME, dt=0.01, vehicle=vehicle),
    )
    fly(backend, HOME + np.array([0.0, 0.0, 0.01]), 0.01)
    assert backend.velocity[0, 0, 2] / 0.01 == pytest.approx(profile.climb_gain * 2.0 * 0.01, rel=0.02)
    backend = launch("quadrotor", HOME, dt=1.0, vehicle={"model": model})
    fly(backend, [1e3, 0.0, 2.0], 100.0)
    assert backend.velocity[0, 0, 0] == pytest.approx(profile.max_speed, rel=0.01)


@pytest.mark.parametrize(("located_by", "low", "high"), [("poses", 0.92, 0.97), ("positions", 1.03, 1.07)])
def test_circles_come_out_small_by_poses_and_wide_by_positions(launch, fly, located_by, low, high):
    backend = launch("quadrotor", HOME, vehicle={"located_by": located_by})
    path = fly(backend, lambda time: [math.cos(0.8 * time), math.sin(0.8 * time), 2.0], 30.0)
    assert low < np.linalg.norm(path[150:, 0, 0, :2], axis=-1).mean() < high


@pytest.mark.parametrize("dt", [0.004, 0.1])
@pytest.mark.parametrize("latency", [0.003, 0.097, 0.101])
def test_a_latency_between_beats_delays_a_ramp_by_just_that(launch, fly, dt, latency):
    prompt, late = (
        fly(launch("quadrotor", HOME, dt=dt, vehicle=keys), lambda time: [0.3 * time, 0.0, 2.0], 8.0)[-1]
        for keys in ({}, {"latency": latency})
    )
    assert (prompt - late)[0, 0, 0] / 0.3 == pytest.approx(latency, abs=5e-4)


def test_latency_only_shifts_the_flight(launch, fly):
    def weave(time):
        return [math.sin(3.0 * time), 0.2, 2.1]

    prompt = fly(launch("quadrotor", HOME), weave, 2.0)
    late = fly(launch("quadrotor", HOME, vehicle={"latency": 0.3}), weave, 2.3)
    assert np.allclose(late[:3], HOME, atol=1e-9)
    assert np.allclose(late[3:], prompt, atol=1e-9)


@pytest.mark.parametrize("dt", [0.001, 0.003, 1 / 48, 0.025, 1.0])
def test_any_dt_flies_the_same_step(stock_backend, launch, fly, dt):
    seconds, target = round(1.0 / dt) * dt, HOME + 0.3
    usual = fly(launch("quadrotor", HOME), target, 1.0)[-1]
    assert np.abs(fly(launch(stock_backend, HOME, dt=dt), target, seconds)[-1] - usual).max() < 0.003


@given(st.floats(-40, 40), st.floats(-40, 40), st.floats(-150, 150))
def test_it_recovers_from_any_moderate_attitude(make_fleet, fly, roll, pitch, yaw):
    fleet = make_fleet(HOME, dt=1.0)
    fleet.write("attitude", Rotation.from_euler("ZYX", [yaw, pitch, roll], degrees=True).as_quat())
    assert np.abs(fly(fleet, HOME, 12.0)[-1] - HOME).max() < 0.03
    assert Rotation.from_quat(fleet.read("attitude")[0, 0]).magnitude() < math.radians(2.0)


@given(st.floats(-90, 90), st.floats(0.1, 1.0))
def test_the_arctangent(angle, length):
    sine, cosine = length * math.sin(math.radians(angle)), length * math.cos(math.radians(angle))
    assert degrees_of.py_func(sine, cosine, length) == pytest.approx(
        angle, abs=1e-5 if abs(angle) < 45 else 0.03
    )


def test_saturated_motors_stay_within_their_range(make_fleet):
    fleet, commands = make_fleet(HOME, dt=0.01, vehicle={"mass": 0.045}), []
    for _ in range(100):
        fleet.step(np.array([[[5.0, 3.0, 9.0]]]))
        commands.append(fleet.read("command"))
    assert np.max(commands) == pytest.approx(65_535 * 0.16 / 0.12)
    assert fleet.read("collective").max() <= 65_535
    assert fleet.read("thrust").max() <= 0.16
    assert not fleet.read("tumbled").any()


def test_levelling_holds_height_and_lets_go_of_x_and_y(make_fleet, fly):
    fleet = make_fleet(HOME, Mode.LEVEL, vehicle=NO_DRAG)
    fleet.write("velocity", [0.5, 0.0, 0.0])
    assert fly(fleet, [0.0, 1.0, 2.2], 8.0)[-1, 0, 0] == pytest.approx([4.0, 0.0, 2.2], abs=0.01)


def test_take_off_landing_and_motors_off(make_fleet, fly):
    fleet = make_fleet([[0.0, 0.0, 0.0125]], Mode.OFF)
    assert np.allclose(fly(fleet, [1.0, 0.0, 1.0], 1.0), [0.0, 0.0, 0.0125])
    fleet.write("mode", Mode.POSITION)
    assert fly(fleet, [1.0, 0.0, 1.0], 15.0)[-1, 0, 0] == pytest.approx([1.0, 0.0, 1.0], abs=0.02)
    fly(fleet, lambda time: [1.0, 0.0, 1.0 - 0.2 * time], 8.0)
    assert fleet.read("position")[0, 0, 2] == 0.0125
    assert 0.02 < fleet.read("impact")[0, 0] < 0.3
    fleet.write("mode", Mode.OFF)
    fly(fleet, HOME, 0.1)
    for name in ("height_integral", "velocity_integral", "angle_integral", "rate_integral", "command"):
        assert not fleet.read(name).any()
