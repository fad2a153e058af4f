import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are
from scipy.spatial.transform import Rotation

from swarm_env.backends import Status
from swarm_env.backends.quadrotor import QuadrotorBackend
from swarm_env.backends.quadrotor.blocks import Mode
from swarm_env.backends.quadrotor.dynamics import exert
from swarm_env.backends.quadrotor.estimator import estimate
from swarm_env.backends.quadrotor.neighbours import wake_share
from swarm_env.scenarios.vehicle import GRAVITY, Vehicle
from swarm_env.scenarios.vehicle_models import MODELS

HOME = np.array([[0.0, 0.0, 10.0]])
MEASURED_DOWNWASH = Path(__file__).parents[3] / "shared" / "downwash.csv"
NO_DRAG = {"drag": 0.0, "axial_drag": 0.0}
STOCK = Vehicle()
WEIGHT = STOCK.mass * GRAVITY
# From above, with x forward and y left: each rotor's corner, and the sense in which it turns the body.
ROTORS = [((1, -1), -1), ((-1, -1), 1), ((-1, 1), -1), ((1, 1), 1)]


def fleet_of(backend):
    return getattr(backend, "_worlds", [backend])[0]._simulation


def torque_of(thrusts):
    lever = STOCK.arm / math.sqrt(2.0)
    return sum(
        np.cross([lever * x, lever * y, 0.0], [0.0, 0.0, thrust])
        + np.array([0.0, 0.0, sense * STOCK.torque_per_thrust * thrust])
        for thrust, ((x, y), sense) in zip(thrusts, ROTORS, strict=True)
    )


def open_loop(launch, name, thrusts):
    """A drone whose motors keep these thrusts: they are switched off, but too slow to follow."""
    backend = launch(name, HOME, dt=0.02, vehicle={**NO_DRAG, "ground_effect": 0.0})
    fleet = fleet_of(backend)
    fleet.model["motor_blend"] = 0.0
    fleet.write("mode", Mode.OFF)
    fleet.write("thrust", thrusts)
    return backend, fleet


def test_free_fall_is_undamped(stock_backend, launch, fly):
    backend, fleet = open_loop(launch, stock_backend, 0.0)
    fleet.write("velocity", [3.0, 0.0, 0.0])
    fleet.write("spin", [0.0, 0.0, 5.0])
    assert fly(backend, HOME, 1.0)[-1, 0, 0] == pytest.approx([3.0, 0.0, 10.0 - GRAVITY / 2.0], abs=0.02)
    assert backend.velocity[0, 0] == pytest.approx([3.0, 0.0, -GRAVITY], abs=1e-6)
    assert fleet.read("spin")[0, 0] == pytest.approx([0.0, 0.0, 5.0], abs=1e-6)


@pytest.mark.parametrize("motor", range(4))
def test_each_motor_turns_the_body_the_right_way(stock_backend, launch, fly, motor):
    thrusts = 0.001 * np.eye(4)[motor]
    backend, fleet = open_loop(launch, stock_backend, thrusts)
    fly(backend, HOME, 0.02)
    assert fleet.read("spin")[0, 0] == pytest.approx(0.02 * torque_of(thrusts) / STOCK.inertia, rel=0.001)


def test_a_tumbling_body_follows_scipy(stock_backend, launch, fly):
    thrusts, inertia = [0.070, 0.073, 0.0705, 0.072], np.array(STOCK.inertia)
    attitude, spin = Rotation.from_rotvec([0.3, -0.2, 1.0]).as_quat(), [1.0, -2.0, 4.0]

    def motion(_, state):
        velocity, vector, scalar, rates = state[3:6], state[6:9], state[9], state[10:]
        push = Rotation.from_quat(state[6:10]).apply([0.0, 0.0, sum(thrusts) / STOCK.mass])
        turning = 0.5 * np.append(scalar * rates + np.cross(vector, rates), -vector @ rates)
        spin_up = (torque_of(thrusts) - np.cross(rates, inertia * rates)) / inertia
        return [*velocity, *(push - [0.0, 0.0, GRAVITY]), *turning, *spin_up]

    truth = solve_ivp(motion, (0.0, 0.5), [*HOME[0], 0, 0, 0, *attitude, *spin], rtol=1e-8, atol=1e-8).y[
        :, -1
    ]
    backend, fleet = open_loop(launch, stock_backend, thrusts)
    fleet.write("attitude", attitude)
    fleet.write("spin", spin)
    assert fly(backend, HOME, 0.5)[-1, 0, 0] == pytest.approx(truth[:3], abs=0.01)
    assert fleet.read("spin")[0, 0] == pytest.approx(truth[10:], abs=0.02)
    miss = Rotation.from_quat(fleet.read("attitude")[0, 0]).inv() * Rotation.from_quat(truth[6:10])
    assert miss.magnitude() < 0.01


def test_motors_lag(make_fleet, fly):
    fleet = make_fleet(HOME, dt=0.01)
    before = fleet.read("thrust")
    fleet.write("mode", Mode.OFF)
    fly(fleet, HOME, 0.14)
    assert fleet.read("thrust") == pytest.approx(before * math.exp(-2.0))


def test_drag_opposes_airspeed_and_pitches_the_drone_back(make_fleet):
    fleet = make_fleet(HOME, vehicle={"ground_effect": 0.0})
    fleet.model["motor_blend"] = 0.0
    fleet.write("velocity", [1.0, 0.0, 0.5])
    fleet.write("wind", [-1.0, 0.0, 0.0])
    exert(fleet.blocks[0], fleet.model[0])
    assert fleet.read("force")[0, 0] == pytest.approx(
        [-2.0 * STOCK.drag, 0.0, WEIGHT - 0.5 * STOCK.axial_drag]
    )
    expected = np.cross([0.0, 0.0, STOCK.drag_lever], [-2.0 * STOCK.drag, 0.0, 0.0])
    assert fleet.read("torque")[0, 0] == pytest.approx(expected)


def test_a_drone_located_by_positions_leans_into_the_wind_and_returns(stock_backend, launch, fly):
    backend = launch(stock_backend, HOME, wind=(0.0, 2.0, 0.0), vehicle={"located_by": "positions"})
    y = fly(backend, HOME, 10.0)[:, 0, 0, 1]
    assert 0.03 < y.max() < 0.3
    assert abs(y[-1]) < 0.01
    roll = Rotation.from_quat(fleet_of(backend).read("attitude")[0, 0]).as_euler("ZYX")[2]
    assert math.tan(roll) == pytest.approx(2.0 * STOCK.drag / WEIGHT, rel=0.02)


def test_a_drone_located_by_poses_stays_downwind(launch, fly):
    """Its filter knows the tilt, so the drag stays unexplained, and it believes that it flies upwind."""
    y = fly(launch("quadrotor", HOME, wind=(0.0, 2.0, 0.0), dt=1.0), HOME, 150.0)[-1, 0, 0, 1]
    assert y == pytest.approx(2.0 * (QuadrotorBackend.profile(STOCK).lag - 0.5), rel=0.02)


@pytest.mark.parametrize(("rate", "deviation"), [(50, 0.01), (100, 0.01), (50, 0.001)])
def test_the_estimate_from_poses_is_the_settled_kalman_filters(make_fleet, rate, deviation):
    # The firmware's noise constants, for position, velocity and g × tilt on one axis.
    motion, measured = np.diag([1.0, 1.0], 1), np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
    process = np.diag([0.0, 0.5**2, (0.1 * GRAVITY) ** 2]) * 1e-3
    noise = np.diag([deviation**2, (0.0045 * GRAVITY) ** 2]) / rate
    gain = solve_continuous_are(motion.T, measured.T, process, noise) @ measured.T @ np.linalg.inv(noise)
    system = (motion - gain @ measured, [[0.0], [-1.0], [0.0]], np.eye(3), np.zeros((3, 1)))
    expected = signal.step(system, T=0.01 * np.arange(301))[1][1:]

    lag = (noise[0, 0] / process[2, 2]) ** (1 / 6)
    fleet, errors = make_fleet(HOME, vehicle={"located_by": "poses", "estimator_lag": lag}), []
    fleet.write("drag", [STOCK.mass, 0.0])
    for _ in range(300):
        estimate(fleet.blocks[0], fleet.model[0])
        errors.append([fleet.read(f"{name}_error")[0, 0, 0] for name in ("position", "velocity", "tilt")])
    miss = np.abs(errors - expected).max(axis=0)
    assert (miss < 0.15 * np.array([*np.abs(expected[-1, :2]), 1.0])).all()


def test_the_estimate_from_positions_follows_its_transfer_function(make_fleet):
    fleet, w, errors = make_fleet(HOME, vehicle={"located_by": "positions"}), 1.0 / STOCK.estimator_lag, []
    fleet.write("drag", [STOCK.mass, 0.0])
    for _ in range(400):
        estimate(fleet.blocks[0], fleet.model[0])
        errors.append(fleet.read("tilt_error")[0, 0, 0])
    butterworth = signal.butter(3, w, analog=True)
    assert errors == pytest.approx(signal.step(butterworth, T=0.01 * np.arange(401))[1][1:], abs=0.025)


def test_gusts_have_their_spread_and_correlation_time(make_fleet):
    fleet = make_fleet(HOME, seeds=range(2000), dt=0.5, wind=(1.0, 0.0, 0.0), gust=0.7, gust_time=1.0)
    air = []
    for _ in range(2):
        fleet.step(fleet.read("position"))
        air.append(fleet.read("wind")[:, 0] - [1.0, 0.0, 0.0])
    assert np.mean(air, axis=(0, 1)) == pytest.approx(0.0, abs=0.05)
    assert np.std(air, axis=1) == pytest.approx(0.7, rel=0.05)
    assert np.corrcoef(air[0].ravel(), air[1].ravel())[0, 1] == pytest.approx(math.exp(-0.5), abs=0.03)


@pytest.mark.parametrize("height", [0.02, 0.05, 0.2, 1.0])
def test_the_ground_effect_saves_thrust(make_fleet, fly, height):
    fleet = make_fleet([[0.0, 0.0, height]])
    assert fly(fleet, [0.0, 0.0, height], 1.0)[-1, 0, 0, 2] == pytest.approx(height)
    gain = 1.0 + 11.37 * (0.0231 / (4.0 * max(height, 0.0377))) ** 2
    assert fleet.read("thrust").sum() == pytest.approx(WEIGHT / gain, rel=0.001)


@pytest.mark.parametrize("spacing", [0.13, 0.5])
def test_a_level_formation_stays_level(stock_backend, launch, fly, spacing):
    places = np.array([[spacing * k, 0.0, 1.0 + 1e-3 * (k % 3)] for k in range(5)])
    backend = launch(stock_backend, places, vehicle={"downwash": 1.0})
    path = fly(backend, lambda time: places + np.array([0.0, 0.3 * time, 0.0]), 4.0)
    assert np.abs(path[:, 0, :, ::2] - places[:, ::2]).max() < 0.005
    assert (backend.status == Status.FLYING).all()


def test_downwash_pushes_the_lower_drone_only(stock_backend, launch, fly):
    places = np.array([[0.0, 0.0, 1.3], [0.02, 0.0, 1.0], [0.6, 0.0, 1.0]])
    backend = launch(stock_backend, places)
    sag = (places[:, 2] - fly(backend, places, 3.0)[:, 0, :, 2]).max(axis=0)
    assert sag[[0, 2]] == pytest.approx(0.0, abs=1e-6)
    assert 0.03 < sag[1] < 0.2
    assert (backend.status == Status.FLYING).all()


def test_downwash_is_within_4_percent_of_weight_of_the_measured(stock_backend, launch):
    if not MEASURED_DOWNWASH.is_file():
        pytest.skip("Neural-Swarm's binned forces are not beside the repository")
    bins = np.loadtxt(MEASURED_DOWNWASH, delimiter=",", skiprows=1)
    bins = bins[bins[:, 2] >= 400]
    lower = np.array([[2.0 * row, 0.0, 5.0] for row in range(len(bins))])
    places = np.concatenate([lower, lower + np.column_stack([0.0 * bins[:, 0], bins[:, 1], bins[:, 0]])])
    backend = launch(stock_backend, places, dt=0.004)
    backend.step(places[None])
    push = -backend.velocity[0, : len(bins), 2] / 0.004 / GRAVITY
    assert len(bins) == 19
    assert push == pytest.approx(bins[:, 4], abs=0.04)


@given(st.floats(0.0, 3.0), st.floats(0.0, 1.0))
def test_the_wake_is_bounded_and_continuous(depth, offset):
    share = wake_share.py_func(depth, offset**2, 0.06)
    assert 0.0 <= share <= min(1.0, (depth / 0.06) ** 2)
    assert wake_share.py_func(depth + 1e-6, (offset + 1e-6) ** 2, 0.06) == pytest.approx(share, abs=1e-4)


@given(st.integers(0, 1000), st.integers(2, 30))
def test_the_sweep_finds_what_all_pairs_would(make_fleet, seed, drones):
    rng = np.random.default_rng(seed)
    fleet = make_fleet(rng.uniform(0.5, 1.5, (drones, 3)), seeds=(0, 1, 2), dt=0.002)
    places = rng.uniform([0.0, 0.0, 5.0], [1.5, 0.3, 5.4], (3, drones, 3))
    fleet.write("position", places)
    thrusts = fleet.read("thrust").sum(axis=-1)
    fleet.step(places)
    apart = places[:, None] - places[:, :, None]
    above, offsets = apart[..., 2], np.square(apart[..., :2]).sum(axis=-1)
    shares = np.vectorize(wake_share.py_func)(np.maximum(above, 0.0), offsets, 0.06)
    assert fleet.read("downwash") == pytest.approx(STOCK.downwash * (shares * thrusts[:, None]).sum(axis=-1))
    overlaps = ((np.abs(above) < 0.025) & (offsets < 0.12**2)).sum(axis=-1)
    assert np.array_equal(fleet.read("collided"), overlaps > 1)


def test_each_world_draws_its_own_vehicle(make_fleet):
    vehicle = {"mass_spread": 0.2, "thrust_spread": 0.1, "latency": 0.02, "latency_spread": 0.05}
    fleet = make_fleet([[0.0, 0.0, 1.0], [1.0, 0.0, 1.0]], seeds=range(1000), vehicle=vehicle)
    draws = np.array([fleet.read("heaviness")[:, 1], fleet.read("strength")[:, 1], fleet.worlds["latency"]])
    assert draws.min(axis=1) == pytest.approx([0.8, 0.9, 0.02], abs=0.003)
    assert draws.max(axis=1) == pytest.approx([1.2, 1.1, 0.07], abs=0.003)
    assert np.corrcoef(draws) == pytest.approx(np.eye(3), abs=0.1)
    assert np.array_equal(*fleet.read("heaviness").T)


@pytest.mark.parametrize("spread", ["mass_spread", "thrust_spread", "latency_spread"])
def test_each_spread_changes_the_flight_alike_on_both_backends(launch, fly, spread):
    ours, bullets = (
        fly(launch(name, HOME, seeds=(1, 2, 3), vehicle={spread: 0.3}), HOME + 1.0, 0.6)[-1, :, 0]
        for name in ("quadrotor", "pybullet")
    )
    assert np.ptp(ours[:, 2]) > 0.02
    assert np.abs(ours - bullets).max() < 0.004


@pytest.mark.parametrize("model", MODELS)
def test_quadrotor_and_pybullet_agree_within_a_centimetre(launch, fly, model):
    def dance(time):
        phases = 0.9 * time + np.array([0.0, 2.0, 4.0])
        jump = 0.5 * (time // 5.0 % 2)
        return np.stack([np.cos(phases) + jump, np.sin(phases), 1.0 + 0.4 * np.sin(2.0 * phases)], axis=-1)

    backends = [
        launch(name, dance(0.0), wind=(1.0, 0.5, 0.0), gust=0.5, vehicle={"model": model})
        for name in ("quadrotor", "pybullet")
    ]
    ours, bullets = (fly(backend, dance, 30.0) for backend in backends)
    assert all((backend.status == Status.FLYING).all() for backend in backends)
    assert 0.0 < np.sqrt(np.square(ours - bullets).sum(axis=-1).mean()) < 0.01
