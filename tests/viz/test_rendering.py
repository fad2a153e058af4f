import os
import shutil
import subprocess
import sys
from contextlib import closing

import gymnasium
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from pettingzoo.test import render_test

from swarm_env import Scenario, encircle_v0, make_policy
from swarm_env.errors import SwarmEnvError
from swarm_env.viz import style
from swarm_env.viz.animation import Film


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    for name in "DISPLAY", "WAYLAND_DISPLAY":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("MPLBACKEND", "agg")


def drone_pixels(frame, drone):
    """Where the 3D view, without the dial, has exactly a drone's colour."""
    color = np.rint(255 * np.array(to_rgb(style.drone_colors(5)[drone])))
    return np.argwhere((frame[:, :520] == color).all(axis=-1))


@pytest.mark.filterwarnings("ignore:no window can be opened")
def test_pettingzoos_render_test():
    render_test(lambda render_mode: encircle_v0.env("paper-flight", render_mode=render_mode))


@pytest.mark.parametrize("backend", ["double-integrator", "quadrotor", "pybullet"])
def test_a_frame_shows_each_drone_and_drawing_changes_no_result(backend):
    if backend == "pybullet":
        pytest.importorskip("pybullet")
    states = []
    for mode in "rgb_array", None:
        with closing(encircle_v0.parallel_env("paper-flight", backend, render_mode=mode)) as env:
            policy = make_policy("paper", env.scenario, backend)
            observations, _ = env.reset(seed=0)
            frames = [env.render()] if mode else []
            for _ in range(10):
                observations = env.step(policy(observations))[0]
                frames += [env.render()] if mode else []
            states.append(env.state())
        if mode:
            assert (frames[0].shape, frames[0].dtype) == ((448, 800, 3), np.uint8)
            assert all(len(drone_pixels(frames[-1], drone)) > 20 for drone in range(5))
            assert not np.array_equal(frames[0], frames[-1])
    np.testing.assert_array_equal(*states)


def test_a_higher_drone_is_drawn_higher_and_a_reset_leaves_no_trail():
    env = encircle_v0.parallel_env(Scenario.load("paper-flight", drones=1), render_mode="rgb_array")

    def frame_at(height):
        env.reset(seed=0, options={"positions": [[0.5, 0.0, height]]})
        return env.render()

    low, high = frame_at(0.5), frame_at(1.0)
    rise, shift = drone_pixels(low, 0).mean(axis=0) - drone_pixels(high, 0).mean(axis=0)
    assert rise > 30 and abs(shift) < 5
    for _ in range(5):
        env.step({"drone_0": [-1.0, 0.0, 1.0]})
        env.render()
    np.testing.assert_array_equal(frame_at(0.5), low)


def test_a_drone_is_drawn_only_once_it_has_joined():
    scenario = Scenario.load("paper-flight", drones=4, events=[{"time": 0.1, "join": 1}])
    env = encircle_v0.parallel_env(scenario, render_mode="rgb_array")
    observations, _ = env.reset(seed=0)
    assert len(drone_pixels(env.render(), 4)) == 0
    env.step({agent: seen[:3] for agent, seen in observations.items()})
    assert len(drone_pixels(env.render(), 4)) > 20


def test_gymnasium_renders_the_same_frame():
    settings = {"scenario": "paper-flight", "render_mode": "rgb_array"}
    envs = gymnasium.make("swarm_env/Encircle-v0", **settings), encircle_v0.parallel_env(**settings)
    for env in envs:
        env.reset(seed=3)
    np.testing.assert_array_equal(*(env.render() for env in envs))


def test_mistakes_are_named():
    with pytest.raises(SwarmEnvError, match="rgb_array"):
        encircle_v0.parallel_env(render_mode="rgb")
    with pytest.raises(SwarmEnvError, match="reset"):
        encircle_v0.parallel_env(render_mode="rgb_array").render()
    with pytest.warns(UserWarning, match="without a render_mode"):
        assert encircle_v0.parallel_env().render() is None


WATCH = [sys.executable, "-m", "swarm_env", "run", "paper-flight", "--set=duration=1", "--watch", "--out=a"]


def test_watching_without_a_display_says_so_and_stores_nothing(tmp_path):
    result = subprocess.run(WATCH, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "no window can be opened" in result.stderr


def test_watching_in_a_window(tmp_path):
    pytest.importorskip("tkinter")
    if not shutil.which("xvfb-run"):
        pytest.skip("there is no xvfb-run to give it a display")
    environment = {**os.environ, "MPLBACKEND": "tkagg"}
    result = subprocess.run(["xvfb-run", "-a", *WATCH], cwd=tmp_path, env=environment, capture_output=True)
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "a/run.json").exists()


def test_a_film_shows_who_hears_whom(stored):
    near, far = (
        Film([stored(duration=0.5, radio={"range": metres})], "gif").frame(0.0) for metres in (0.1, 9.0)
    )
    assert (near != far).any(axis=-1).sum() > 300
