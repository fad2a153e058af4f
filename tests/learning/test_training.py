import json
import shlex
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.distance import cdist

from swarm_benchmarks.training.folder import read_state
from swarm_benchmarks.training.hyperparameters import Options
from swarm_benchmarks.training.run import train
from swarm_benchmarks.training.setup import make_setup
from swarm_benchmarks.training.surroundings import PER_OTHER, survey_others
from swarm_controllers.learned import read_weights
from swarm_env import BatchEnv, Scenario, labs, make_policy
from swarm_env.episodes import evaluate
from swarm_env.errors import InputError
from swarm_env.task.learner import FEATURE_SIZE

pytest.importorskip("stable_baselines3")

import torch

from swarm_benchmarks.training.trainer import Learner
from swarm_env.adapters.training_seeds import iteration_seeds

# Three iterations of 100 drone-steps.
TINY = {"steps": 300, "worlds": 2, "episode_seconds": 1.0, "hidden": 8, "minibatch": 50}
TINY_FLAGS = shlex.split(Options(**TINY).command())[2:]


def learner_for(**changes):
    return Learner(make_setup(Options(**TINY | changes)))


def parameters(path):
    return np.concatenate([array.ravel() for layer in read_weights(path).layers for array in layer])


def mean_return(policy):
    scenario = Scenario.load("paper-flight", duration=6.0)
    return np.mean([metrics.episode_return for metrics in evaluate(str(policy), scenario, seeds=range(30))])


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr("swarm_benchmarks.training.run.plot_curves", lambda *_: None)


@pytest.mark.parametrize("algo", ["ippo", "mappo"])
def test_training_improves_return(algo, tmp_path, no_picture):
    settings = {"worlds": 48, "episode_seconds": 4.0, "collision_penalty": 0.0, "discount": 0.9}
    train(Options(**TINY | {"steps": 1, "learning_rate": 1e-9}), tmp_path / "untrained")
    train(Options(algo=algo, steps=120_000, minibatch=1024, **settings), tmp_path / "trained")
    assert mean_return(tmp_path / "trained") > 1.4 * mean_return(tmp_path / "untrained")


def test_labs_are_new_in_each_iteration_and_are_training_labs():
    learner, flown = learner_for(labs=2, backend="quadrotor"), []
    for iteration in (1, 2, 3):
        learner.improve(iteration, 0)
        flown += learner.env.batch.scenarios
    seeds = [int(lab.name[4:]) for lab in flown]
    assert len(set(seeds)) == 6 and all(seed in labs.TRAINING for seed in seeds)
    assert tuple(flown[:2]) == make_setup(Options(**TINY, labs=2)).scenarios


def test_a_run_on_labs_resumes_to_the_same_weights(tmp_path, no_picture, monkeypatch):
    options = Options(
        **TINY | {"steps": 500}, labs=2, backend="quadrotor", algo="mappo", view="lab", reward="lab"
    )
    steps = train(options, tmp_path / "whole")[:, 0]
    assert steps[-2] < 500 <= steps[-1] and len(set(np.diff(steps, prepend=0))) > 1
    improve = Learner.improve
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Learner, "improve", lambda self, k, done: improve(self, k, done) if k < 2 else 1 / 0)
        train(options, tmp_path / "broken")
    assert not read_weights(tmp_path / "broken").metadata["complete"]
    train(options, tmp_path / "broken")
    np.testing.assert_array_equal(parameters(tmp_path / "broken"), parameters(tmp_path / "whole"))
    assert read_weights(tmp_path / "whole").metadata["command"].startswith("swarm-bench train --labs 2 ")


def test_the_command_writes_a_policy_that_flies_and_that_its_stored_command_repeats(cli, tmp_path):
    done = cli("swarm-bench", "train", *TINY_FLAGS, "--algo", "mappo", "--set", "drones=4", "--out", "a b")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "a b/curve.png").read_bytes().startswith(b"\x89PNG")
    curve = np.genfromtxt(tmp_path / "a b/curve.csv", delimiter=",", names=True)
    assert curve["steps"].tolist() == [80, 160, 240, 320]
    metadata = read_weights("a b").metadata
    assert (metadata["algorithm"], metadata["steps"], metadata["complete"]) == ("mappo", 320, True)
    assert str(tmp_path) not in json.dumps(metadata)
    flight = cli(*shlex.split(done.stdout.partition("To fly it: ")[2]), "--set", "duration=1", "--json")
    assert json.loads(flight.stdout)["metrics"]["episode_return"] > 0.0
    assert cli(*shlex.split(metadata["command"]), "--out", "again").returncode == 0
    np.testing.assert_array_equal(parameters("again"), parameters("a b"))


def test_an_interrupted_run_resumes_to_the_same_weights(cli, tmp_path, monkeypatch, no_picture):
    whole = train(Options(**TINY), tmp_path / "whole")
    train(Options(**TINY, seed=1), tmp_path / "other")
    improve = Learner.improve

    def interrupted(self, iteration, done):
        row = improve(self, iteration, done)
        if iteration == 3:
            raise KeyboardInterrupt
        return row

    with monkeypatch.context() as patch:
        patch.setattr(Learner, "improve", interrupted)
        stopped = cli("swarm-bench", "train", *TINY_FLAGS, "--out", "cut")
    assert stopped.returncode == 130
    assert not read_weights("cut").metadata["complete"]
    resumed = cli(*shlex.split(stopped.stderr.partition("To resume: ")[2]))
    assert "resuming after" in resumed.stderr
    np.testing.assert_array_equal(parameters("cut"), parameters("whole"))
    np.testing.assert_array_equal(train(Options(**TINY), tmp_path / "cut")[:, 3:], whole[:, 3:])
    assert not np.allclose(parameters("other"), parameters("whole"))


def test_the_version_1_state_resumes_with_a_larger_budget(tmp_path, request, no_picture):
    (tmp_path / "state.npz").write_bytes((request.path.parent / "state_v1.npz").read_bytes())
    curve = train(Options(**TINY | {"steps": 400}), tmp_path)
    assert curve[:, 0].tolist() == [100, 200, 300, 400]
    assert read_weights(tmp_path).metadata["earlier_budgets"] == [300]
    train(Options(**TINY | {"steps": 500}), tmp_path)
    setup, _ = read_state(tmp_path, make_setup(Options(**TINY | {"steps": 500})))
    assert setup.scenarios[0].vehicle.drag == 0.0125 != Scenario().vehicle.drag
    heavier = replace(setup, scenarios=(Scenario.load("paper-flight", vehicle={"mass": 0.035}),))
    with pytest.raises(InputError, match="scenario has changed"):
        read_state(tmp_path, replace(heavier, scenario_data=(heavier.scenarios[0].as_data(),)))


def test_a_folder_is_never_taken_from_another_run(cli, tmp_path, no_picture):
    import filelock

    def refusal(*flags, out="run"):
        before = {path: path.read_bytes() for path in tmp_path.glob("*/[!.]*")}
        done = cli("swarm-bench", "train", "mine.toml", *TINY_FLAGS[1:], "--out", out, *flags)
        assert done.returncode == 2
        assert before == {path: path.read_bytes() for path in tmp_path.glob("*/[!.]*")}
        return done.stderr

    (tmp_path / "mine.toml").write_text("drones = 5")
    train(Options(**TINY, scenario="mine.toml"), tmp_path / "run")
    assert "--seed was 0, not 1" in refusal("--seed", 1)
    assert "--steps was 300, not 100" in refusal("--steps", 100)
    assert "is a file" in refusal(out="mine.toml")
    assert "is not empty" in refusal(out=".")
    with filelock.FileLock(tmp_path / "run/.lock"):
        assert "another run is training" in refusal()
    (tmp_path / "mine.toml").write_text("drones = 4")
    assert "scenario has changed" in refusal()
    (tmp_path / "run/state.npz").write_bytes(b"PK")
    assert "damaged" in refusal()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--algo mapo", "mappo"),
        ("--steps 0", "--steps"),
        ("--seed -1", "--seed"),
        ("--discount 1", "--discount"),
        ("--learning-rate nan", "--learning-rate"),
        ("--episode-seconds 0", "--episode-seconds"),
        ("--worlds 1000000", "kept in memory"),
        ("--backend crazyflie", "real time"),
        ("--residual papr", "paper"),
        ("--residual runs/a", "--residual takes"),
        ("--backend-option gui=1", "gui"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing_behind(cli, tmp_path, flags, cause):
    done = cli("swarm-bench", "train", *flags.split())
    assert done.returncode == 2
    assert cause in done.stderr
    assert not list(tmp_path.iterdir())


def test_without_the_extra_the_install_command_is_given(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert 'pip install ".[train]"' in cli("swarm-bench", "train").stderr


@pytest.mark.parametrize("residual", [None, "paper"])
def test_the_numpy_policy_flies_as_the_torch_actor_does(residual, tmp_path, no_picture):
    settings = {"algo": "mappo", "residual": residual, "learning_rate": 0.03, "steps": 100}
    train(Options(**TINY | settings), tmp_path)
    learner = learner_for(**settings)
    learner.improve(1, 0)
    learner.env.seed(5)
    # The base policy's parameters come from the file, and not from the scenario that is flown.
    policy = make_policy(tmp_path, Scenario.load("paper-flight", policy={"paper": {"phase_gain": 0.1}}))
    env = BatchEnv("paper-flight", num_worlds=2)
    rows, observations = learner.env.reset(), env.reset(seed=5)[0]
    for _ in range(9):
        rows = learner.env.step(learner.policy.predict(rows, deterministic=True)[0])[0]
        observations = env.step(policy.act(observations))[0]
    np.testing.assert_allclose(env.state(), learner.env.batch.state(), atol=1e-3)


def test_a_residual_policy_begins_as_its_base(tmp_path, no_picture):
    train(Options(**TINY, residual="paper", learning_rate=1e-9), tmp_path)
    assert mean_return(tmp_path) == pytest.approx(mean_return("paper"), rel=0.03)


def test_only_mappos_critic_sees_the_other_drones():
    assert learner_for(algo="ippo").env.reset().shape == (10, FEATURE_SIZE)
    learner = learner_for(algo="mappo")
    rows = torch.from_numpy(learner.env.reset())
    assert rows.shape == (10, FEATURE_SIZE + 4 * PER_OTHER)
    blinded = rows * (torch.arange(rows.shape[1]) < FEATURE_SIZE)
    (actions, values, _), (blind_actions, blind_values, _) = (
        learner.policy(x, True) for x in (rows, blinded)
    )
    assert torch.equal(actions, blind_actions)
    assert (values != blind_values).all()


def test_leaving_and_the_time_limit_are_bootstrapped_and_inactive_steps_are_left_out():
    events = 'events=[{time=0.3, leave="drone_0"}, {time=0.6, join=1}]'
    learner = learner_for(settings=(events, "safety_radius=0"), gae_lambda=1.0, discount=0.5, epochs=1)
    with torch.no_grad():
        learner.policy.value_net.weight.zero_()
        learner.policy.value_net.bias.fill_(100.0)
    learner.improve(1, 0)
    buffer = learner.model.rollout_buffer
    # Rewards are under 0.05 here, so a return is the value of 100, discounted from the drone's last step.
    np.testing.assert_allclose(buffer.returns[:, 1], 100.0 * 0.5 ** np.arange(10, 0, -1), atol=0.11)
    np.testing.assert_allclose(buffer.returns[:3, 0], [12.5, 25.0, 50.0], atol=0.11)
    samples = torch.cat([batch.observations for batch in buffer.get(16)])
    assert len(samples) == 2 * (3 + 4 * 10 + 4)
    assert samples[:, FEATURE_SIZE - 1].all()


def test_a_crash_is_a_true_end_and_is_charged_once():
    env = learner_for(
        backend="quadrotor", worlds=1, episode_seconds=5.0, settings=("drones=1", "curve.distortion=0")
    ).env
    env.reset()
    charged = []
    for _ in range(50):
        _, rewards, dones, _ = env.step(np.array([[0.0, 0.0, -1.0]]))
        assert len(env.cut_short[0]) == 0
        if dones[0]:
            charged.append(rewards[0])
    assert charged[0] == pytest.approx(-0.05 * 10.0 * 10)
    assert len(charged) > 1 and not any(charged[1:])


@given(st.integers(0, 2**63 - 1), st.integers(0, 10**9))
def test_training_seeds_are_far_from_evaluation_seeds_and_from_each_other(seed, iteration):
    firsts = [
        iteration_seeds(*key)[0] for key in ((seed, iteration), (seed, iteration + 1), (seed ^ 1, iteration))
    ]
    assert np.diff(sorted([0, *firsts, 2**63])).min() > 10**9


@given(arrays(np.int8, (2, 6, 7), elements=st.integers(-20, 20)), st.integers(0, 5))
def test_the_nearest_drones_agree_with_scipy(grid, others):
    state = (grid / 20.0).astype(np.float32)
    state[..., 6] = grid[..., 6] > -10
    views, nearest = survey_others(state.reshape(2, -1), Scenario.load("paper-flight").curve, others)
    for swarm, view, found in zip(
        state, views.reshape(2, 6, others, PER_OTHER), nearest.reshape(2, 6), strict=True
    ):
        counted = np.outer(swarm[:, 6], swarm[:, 6]) > np.eye(6)
        distances = np.sort(np.where(counted, cdist(swarm[:, :3], swarm[:, :3]), np.inf))
        np.testing.assert_allclose(found, distances[:, 0], atol=1e-5)
        nearness = 3.0 * np.maximum(0.0, 1.0 - distances[:, :others])
        np.testing.assert_allclose(view[..., 3], nearness / np.hypot(1.0, nearness / 2.0), atol=1e-4)


def test_suites_take_turns_each_with_its_own_settings():
    setup = make_setup(
        Options(
            labs=3, suites=("labs+faults.loss=0.7", "hard-labs"), backend="quadrotor", settings=("radio={}",)
        )
    )
    drawn = [draw(5) for draw in setup.sources]
    assert [each.name for each in drawn] == ["lab-5", "hard-lab-5", "lab-5"]
    assert [each.faults.loss == 0.7 for each in drawn] == [True, False, True]
    assert (setup.max_drones, setup.episode_steps) == (25, 410)
    assert "--suite labs+faults.loss=0.7 --suite hard-labs" in setup.options.command()
    for options, cause in [
        ({"labs": 1, "suites": ("hard",)}, "hard-labs"),
        ({"suites": ("labs",)}, "--labs 1"),
    ]:
        with pytest.raises(InputError, match=cause):
            make_setup(Options(**options))


@pytest.mark.parametrize("algo", ["ippo", "mappo"])
def test_without_hidden_units_the_policy_is_one_matrix(algo, tmp_path, no_picture):
    train(
        Options(algo=algo, hidden=0, steps=200, worlds=2, episode_seconds=2.0, minibatch=100),
        tmp_path / "run",
    )
    ((weight, bias),) = read_weights(tmp_path / "run").layers
    assert (weight.shape, bias.shape) == ((23, 3), (3,)) and weight.any()
