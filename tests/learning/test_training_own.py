"""`swarm-bench train` with a view, a reward and scenarios of one's own."""

import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from swarm_benchmarks.comparison import jobs, plan
from swarm_benchmarks.training.hyperparameters import Options
from swarm_benchmarks.training.run import train
from swarm_benchmarks.training.setup import make_setup
from swarm_controllers.learned import read_weights
from swarm_env import Scenario, evaluate

pytest.importorskip("stable_baselines3")

from swarm_benchmarks.training.trainer import Learner

OWN = """
import numpy as np, swarm_env
from gymnasium.spaces import Box, Discrete

class Lift(swarm_env.View):
    observation_space, action_space = Box(-9.0, 9.0, (2,)), Box(-0.5, 0.5, (1,))

    def features(self, observations):
        self.position = observations[:, :3]
        return observations[:, [2, 6]]

    def setpoints(self, actions):
        return self.position + actions * [0, 0, 1]

class Choices(Lift):
    action_space = Discrete(3)

def climb(step):
    return 10.0 * step.velocity[..., 2]

def sink(step):
    return -climb(step)

def flat(step):
    return step.reward[0]
"""
TINY = {"steps": 300, "worlds": 2, "episode_seconds": 1.0, "hidden": 8, "minibatch": 50}
TINY_FLAGS = shlex.split(Options(**TINY).command())[3:]


@pytest.fixture(autouse=True)
def own(tmp_path, monkeypatch):
    (tmp_path / "own_training.py").write_text(OWN)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("swarm_benchmarks.training.run.plot_curves", lambda *_: None)
    yield
    sys.modules.pop("own_training", None)
    jobs._imported.clear()


@pytest.mark.parametrize(("reward", "sign"), [("climb", 1), ("sink", -1)])
def test_the_policy_learns_what_the_reward_asks_and_the_curve_shows_the_standard_one(reward, sign):
    own = {"view": "own_training:Lift", "reward": f"own_training:{reward}", "collision_penalty": 0.0}
    curve = train(Options(**TINY | {"steps": 4000, "worlds": 16}, **own), Path("run"))
    assert sign * read_weights("run").actions(np.array([[1.0, 1.0]], dtype=np.float32))[0, 0] > 0.1
    assert (curve[:, 3] >= 0.0).all() and (curve[:, 3] < 1.0).all()  # it never flies along the curve


def test_what_the_command_stores_flies_with_its_view_and_follows_edits_to_it(cli):
    own = ["--view", "own_training:Lift", "--reward", "own_training:climb", "--algo", "mappo"]
    done = cli(
        "swarm-bench", "train", "paper-flight+drones=3", "fig1a+drones=4", *TINY_FLAGS, *own, "--out=run"
    )
    assert done.returncode == 0, done.stderr
    metadata = read_weights("run").metadata
    assert (metadata["steps"], metadata["scenario"]) == (350, "paper-flight, fig1a")
    flight = cli(*shlex.split(done.stdout.partition("To fly it: ")[2]), "--set", "duration=1", "--json")
    assert json.loads(flight.stdout)["metrics"]["crashes"] == 0
    assert "resuming" in cli(*shlex.split(metadata["command"]), "--steps=400", "--out=run").stderr
    assert (
        "further scenarios"
        in cli("swarm-bench", "train", "paper-flight+drones=3", *TINY_FLAGS, *own, "--out=run").stderr
    )

    scenario = Scenario.load("paper-flight", duration=1)
    (run,) = plan.read_contender("mine=ru?@own_training:Lift").runs
    ((key, job),) = jobs.key_jobs(
        [jobs.make_job(plan.Case("own", scenario, "double-integrator"), run, {}, (0,))]
    )
    assert jobs.run_job(job).episodes[0]["path_error_m"] == evaluate(run, scenario)[0].path_error_m
    Path("own_training.py").write_text(OWN.replace("0, 0, 1", "0, 0, 2"))
    assert jobs.key_jobs([job])[0][0] != key


def test_with_several_scenarios_each_row_is_what_its_scenario_alone_gives():
    names = ("paper-flight+drones=6+safety_radius=0.3", "paper-join+curve.radius=2")
    settings = TINY | {"algo": "mappo", "worlds": 1}
    mixed = Learner(
        make_setup(Options(**settings | {"worlds": 2}, scenario=names[0], more_scenarios=names[1:]))
    ).env
    alone = [Learner(make_setup(Options(**settings, scenario=name))).env for name in names]
    for env, seed in zip((mixed, *alone), (3, 3, 4), strict=True):
        env.seed(seed), env.reset()
    for actions in np.random.default_rng(0).uniform(-1, 1, (10, 10, 3)):
        rows, rewards, dones, _ = mixed.step(actions)
        for env, own in zip(alone, (np.s_[:6], np.s_[6:]), strict=True):
            expected = env.step(actions[own])
            np.testing.assert_array_equal(rows[own, : expected[0].shape[1]], expected[0])
            np.testing.assert_array_equal((rewards[own], dones[own]), expected[1:3])


def test_tensorboard_shows_the_whole_curve_of_a_resumed_run():
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    train(Options(**TINY), Path("run"))
    train(Options(**TINY | {"steps": 400}), Path("run"), tensorboard=True)
    curve = train(Options(**TINY | {"steps": 500}), Path("run"), tensorboard=True)
    logged = events.EventAccumulator("run/tensorboard").Reload().Scalars("train/episode_return")
    np.testing.assert_allclose([(each.step, each.value) for each in logged], curve[:, [0, 3]], rtol=1e-6)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--view own_training:Lfit", "Lift"),
        ("--view own_training:Choices", "flat Boxes"),
        ("--view own_training:Lift --residual paper", "does not go with"),
        ("--reward own_training:flat", "must return shape"),
        ("--reward climb", "module:name"),
        ("paper-flight lossy --worlds 1", "--worlds"),
        ("paper-flight lossy+sensing.nearby=1 --view swarm_env:View", "nearby"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing_behind(cli, flags, cause):
    done = cli("swarm-bench", "train", *flags.split())
    assert done.returncode == 2 and cause in done.stderr
    assert not Path("runs").exists()
