import gc
import os
import re
import subprocess
import sys
import warnings
from contextlib import closing

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from scipy.spatial.transform import Rotation

from swarm_env import BatchEnv, Scenario, encircle_v0
from swarm_env.backends import Status
from swarm_env.backends.quadrotor.blocks import Mode
from swarm_env.episodes import evaluate
from swarm_env.errors import BackendError, InputError, MissingExtraError, ScenarioError, ScenarioWarning
from swarm_env.testing import check_backend

FLYING, CRASHED = Status.FLYING, Status.CRASHED
ROW = np.array([[-0.5, 0.0, 1.0], [0.5, 0.0, 1.0], [0.0, 2.0, 1.0]])
GPD = "gym-pybullet-drones"


def test_conformance(any_backend):
    check_backend(any_backend)


def test_pettingzoo_with_a_join_and_a_leave(any_backend):
    events = [{"time": 0.3, "join": 1}, {"time": 0.6, "leave": "drone_1"}]
    scenario = Scenario.load("paper-flight", drones=3, duration=1.0, events=events)
    with (
        closing(encircle_v0.parallel_env(scenario, any_backend)) as env,
        pytest.warns(match="unknown option 'options'"),
    ):
        parallel_api_test(env, num_cycles=12)  # It makes up that option.
    parallel_seed_test(lambda: encircle_v0.parallel_env(scenario, any_backend), num_cycles=12)


def test_the_papers_policy_spreads_the_drones_at_a_fraction_of_the_rate(any_backend):
    (metrics,) = evaluate("paper", Scenario.load("paper-flight", duration=24.0), any_backend)
    assert metrics.gap_error_deg < 3.0
    assert metrics.crashes == 0
    assert metrics.rate == pytest.approx(0.24 if any_backend == GPD else 0.15, abs=0.015)


def test_the_floor_crashes_one_drone_and_the_others_go_on(any_backend, launch, fly):
    backend, setpoints = launch(any_backend, ROW), ROW + np.array([0.0, 0.3, 0.0])
    setpoints[0, 2] = -1.0
    fly(backend, setpoints, 4.0)
    assert backend.status.tolist() == [[CRASHED, FLYING, FLYING]]
    assert np.abs(backend.position[0, 1:] - setpoints[1:]).max() < 0.03
    assert 0.0 < fly(backend, ROW, 1.0)[-1, 0, 0, 2] < 0.07
    backend.reset(ROW[None], np.ones(3, dtype=bool), np.zeros(1, dtype=np.uint64))
    assert np.abs(fly(backend, ROW, 0.5) - ROW).max() < 0.01
    assert (backend.status == FLYING).all()


def test_drones_that_meet_crash_and_fall(any_backend, launch, fly):
    backend = launch(any_backend, ROW)
    fly(backend, ROW[[1, 0, 2]], 3.0)
    assert backend.status.tolist() == [[CRASHED, CRASHED, FLYING]]
    assert backend.position[0, :, 2] == pytest.approx([0.03, 0.03, 1.0], abs=0.035)


def test_a_near_miss_is_no_crash(any_backend, launch, fly):
    lanes = np.array([[-0.5, 0.0, 1.0], [0.5, 0.125, 1.0]])
    backend = launch(any_backend, lanes)
    fly(backend, lanes * [-1.0, 1.0, 1.0], 2.0)
    assert (backend.status == FLYING).all()


def test_a_tumble_is_a_crash(stock_backend, launch, fly):
    high = ROW + np.array([0.0, 0.0, 20.0])
    backend = launch(stock_backend, high)
    fleet = getattr(backend, "_worlds", [backend])[0]._simulation
    fleet.write("attitude", Rotation.from_euler("x", 100.0, degrees=True).as_quat(), [True, False, False])
    fly(backend, high, 0.1)
    assert backend.status.tolist() == [[CRASHED, FLYING, FLYING]]
    assert fleet.read("mode").tolist() == [[Mode.OFF, Mode.POSITION, Mode.POSITION]]


def test_an_arena_below_zero_lowers_the_floor(any_backend, launch, fly):
    backend = launch(any_backend, [[0.0, 0.0, 0.2], [1.0, 0.0, -2.8]], floor=-3.0)
    fly(backend, [[0.0, 0.0, -0.5], [1.0, 0.0, -3.5]], 2.0)
    assert backend.status.tolist() == [[FLYING, CRASHED]]
    assert backend.position[0, :, 2] == pytest.approx([-0.5, -3.0], abs=0.1)


def test_a_crash_reaches_the_agent(stock_backend):
    with closing(encircle_v0.parallel_env(Scenario.load("paper-flight", drones=3), stock_backend)) as env:
        env.reset(seed=0, options={"positions": ROW})
        actions = dict(zip(env.agents, ROW[[1, 0, 2]].astype(np.float32), strict=True))
        for _ in range(15):
            observations, _, terminations, _, infos = env.step(actions)
        assert [observations[agent][-1] for agent in env.agents] == [0.0, 0.0, 1.0]
        assert [infos[agent]["crashed"] for agent in env.agents] == [1.0, 1.0, 0.0]
        assert not any(terminations.values())


def test_a_world_depends_on_its_seed_alone_through_gusts_and_crashes(stock_backend, launch, fly):
    vehicle = {"mass_spread": 0.2, "thrust_spread": 0.1, "latency_spread": 0.15}
    seeds = range(123 if stock_backend == "quadrotor" else 3)
    batch, alone = (
        launch(stock_backend, ROW, each, vehicle=vehicle, gust=0.5) for each in (seeds, seeds[-1:])
    )
    paths = [fly(backend, ROW[[1, 0, 2]], 2.5) for backend in (batch, alone)]
    assert alone.status.tolist() == [[CRASHED, CRASHED, FLYING]]
    assert np.array_equal(paths[0][:, -1], paths[1][:, 0])
    assert not np.allclose(paths[0][:, 0], paths[1][:, 0], atol=1e-3)


def test_a_storm_leaves_every_number_finite(stock_backend, launch, fly):
    backend = launch(stock_backend, ROW, wind=(90.0, 0.0, 20.0), gust=100.0, vehicle={"drag": 0.2})
    assert np.isfinite(fly(backend, ROW, 3.0)).all()
    assert (backend.status == CRASHED).all()


def test_two_environments_interleaved_and_one_then_closed(any_backend):
    scenario = Scenario.load("paper-flight", drones=3)

    def begin(seed):
        env = BatchEnv(scenario, any_backend, 1)
        return env, env.reset(seed=seed)[0][..., :3] + 0.2

    lone, target = begin(1)
    expected = [lone.step(target)[0] for _ in range(8)]
    lone.close()
    (other, elsewhere), (env, target) = begin(2), begin(1)
    for step, observations in enumerate(expected):
        if step < 4:
            other.step(elsewhere)
        else:
            # The first call frees a client's number for reuse; later ones must not close its next owner.
            other.close()
            lone.close()
        assert np.array_equal(env.step(target)[0], observations)
    env.close()


def test_a_scenario_that_is_too_fast_names_a_rate_that_works():
    with pytest.warns(
        ScenarioWarning, match=r"needs 15(\.\d)? m/s where the vehicle has 0\.943 m/s"
    ) as caught:
        encircle_v0.parallel_env("paper-50", "quadrotor").close()
    rate = float(re.search(r"curve\.rate = ([\d.]+) would work", str(caught[0].message))[1])
    slower = Scenario.load("paper-50", curve={"rate": rate}, start={"offset": 0.0}, duration=15.0)
    with warnings.catch_warnings(action="error"):
        (metrics,) = evaluate("paper", slower, "quadrotor")
    assert metrics.rate == pytest.approx(1.0, abs=0.03)


@pytest.mark.parametrize(
    ("vehicle", "message"),
    [
        ({"mass": 29}, r"vehicle\.mass"),
        ({"mass": 0.05}, "cannot hover"),
        ({"mass_spread": 0.4, "thrust_spread": 0.3}, "cannot hover"),
        ({"inertia": [0.0, 1e-5, 1e-5]}, "inertia must be"),
        ({"latency": -0.1}, r"vehicle\.latency"),
        ({"motor_lg": 0.1}, "motor_lag"),
    ],
)
def test_impossible_vehicles_are_refused(vehicle, message):
    with pytest.raises(ScenarioError, match=message):
        Scenario.load("paper-flight", vehicle=vehicle)


@pytest.mark.skipif(sys.platform != "linux", reason="resident memory is read from /proc")
def test_memory_is_flat_over_1000_resets(stock_backend):
    from swarm_benchmarks.speed.quadrotors import memory_growth

    assert memory_growth(Scenario.load("paper-flight", dt=0.01), stock_backend) < 2.0


def test_pybullet_has_one_client_and_lets_go_of_it():
    bullet = pytest.importorskip("pybullet")

    def clients():
        gc.collect()
        return sum(bullet.isConnected(client) for client in range(64))

    before = clients()
    closed, dropped = BatchEnv("paper-flight", "pybullet", 3), BatchEnv("paper-flight", "pybullet", 1)
    assert clients() == before + 2
    closed.close()
    del dropped
    assert clients() == before


def test_a_client_that_is_gone_is_a_clear_error(launch, fly):
    backend = launch("pybullet", ROW)
    sys.modules["pybullet"].disconnect(backend._scene.client)
    with pytest.raises(BackendError, match="Bullet has stopped"):
        fly(backend, ROW, 0.1)


@pytest.mark.parametrize("name", ["pybullet", GPD])
def test_nothing_is_printed(name, launch):
    launch(name, ROW)
    code = (
        "from swarm_env.backends.registry import *\n"
        f"make_backend({name!r}, setup_for(Scenario.load('paper-flight'))).close(); print('done')"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (ran.stdout, ran.stderr) == ("done\n", "")


@pytest.mark.parametrize("name", ["pybullet", GPD])
def test_a_gui_that_cannot_open_is_refused(name, launch, monkeypatch):
    with pytest.raises(InputError, match="true or false"):
        launch(name, ROW, options={"gui": "yes"})
    with pytest.raises(InputError, match="one world"):
        launch(name, ROW, seeds=(0, 1), options={"gui": True})
    if sys.platform == "linux":
        monkeypatch.delitem(os.environ, "DISPLAY", raising=False)
        with pytest.raises(BackendError, match="needs an X display"):
            launch(name, ROW, options={"gui": True})


@pytest.mark.parametrize(
    ("name", "module", "remedy"),
    [("pybullet", "pybullet", r"\.\[pybullet\]"), (GPD, "gym_pybullet_drones.utils.enums", "setuptools<82")],
)
def test_a_missing_package_gives_its_install_command(name, module, remedy, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=remedy):
        encircle_v0.parallel_env("paper-flight", name)


def test_the_adapter_flies_the_packages_own_loop(launch, fly):
    from swarm_env.backends.gym_pybullet import make_aviary

    target = ROW[:1] + 0.05
    adapted = fly(launch(GPD, ROW[:1], dt=1 / 48), target, 1.0)[-1, 0, 0]
    aviary, (pid,) = make_aviary(ROW[:1], pyb_freq=240, ctrl_freq=48)
    with closing(aviary):
        state = aviary.reset()[0][0]
        for _ in range(48):
            state = aviary.step(pid.computeControlFromState(1 / 48, state, target[0])[0][None])[0][0]
    assert adapted == pytest.approx(state[:3], abs=1e-6)


def test_the_adapter_survives_a_far_setpoint_and_says_what_it_ignores(launch, fly):
    with pytest.warns(ScenarioWarning, match="ignores the wind"):
        backend = launch(GPD, [[0.0, 0.0, 3.0]], wind=(1.0, 0.0, 0.0), options={"physics": "pyb_drag"})
    assert fly(backend, [3.0, -3.0, 1.0], 6.0)[-1, 0, 0] == pytest.approx([3.0, -3.0, 1.0], abs=0.15)
    with pytest.raises(InputError, match="pyb_drag"):
        launch(GPD, ROW, options={"physics": "drag"})
