"""`make test` runs this in an environment of its own."""

import runpy
from dataclasses import replace
from pathlib import Path

import pytest

from swarm_env import BatchEnv, LearnerView, Scenario, labs
from swarm_env.errors import InputError

pytest.importorskip(
    "benchmarl", reason="BenchMARL pins an older TorchRL, so it has an environment of its own"
)

import numpy as np
from benchmarl.algorithms import QmixConfig
from benchmarl.experiment import Callback, Experiment

from swarm_env.adapters.benchmarl import EncircleTask

EXAMPLE = Path(__file__).parents[2] / "examples" / "train_benchmarl.py"


class Watch(Callback):
    def __init__(self):
        super().__init__()
        self.batches, self.evaluations = [], []

    def on_batch_collected(self, batch):
        self.batches.append(batch.clone())

    def on_evaluation_end(self, rollouts):
        self.evaluations.append(rollouts)


@pytest.fixture
def run(tmp_path):
    """Run the example's experiment with some changes, and return what was seen of it."""
    script = runpy.run_path(str(EXAMPLE))

    def run(task, algorithm=script["mappo"], seed=0, **changes):
        config, watch = replace(script["config"], save_folder=str(tmp_path), **changes), Watch()
        assert config.loggers == ["csv"]
        experiment = Experiment(task, algorithm, script["model"], seed, config, callbacks=[watch])
        experiment.run()
        watch.folder = experiment.folder_name
        return watch

    return run


def test_the_examples_mappo_learns(run):
    assert len(EXAMPLE.read_text(encoding="utf-8").splitlines()) < 20
    sizes = {"on_policy_collected_frames_per_batch": 2400, "max_n_frames": 24_000, "evaluation": False}
    batches = run(EncircleTask("paper-flight", max_cycles=40), **sizes).batches
    first, last = (batch["next", "drone", "reward"].mean() for batch in (batches[0], batches[-1]))
    assert last > 1.2 * first
    assert batches[0]["next", "done"].sum() == 60 and not batches[0]["next", "terminated"].any()


def test_it_trains_on_fresh_labs_at_every_reset(run):
    asked = []

    def lab(seed):
        asked.append(seed)
        return labs.lab(seed)

    sizes = {
        "on_policy_collected_frames_per_batch": 40,
        "on_policy_n_envs_per_worker": 4,
        "max_n_frames": 120,
    }
    task = EncircleTask([lab] * 2, backend="quadrotor", max_drones=17, max_cycles=10)
    batches = run(task, evaluation=False, on_policy_minibatch_size=20, **sizes).batches
    assert len({int(batch["drone", "mask"].sum()) for batch in batches}) > 1
    assert len(set(asked)) >= 7 and not any(seed in labs.VALIDATION or seed in labs.TEST for seed in asked)


def test_training_and_evaluation_and_other_seeds_share_no_start(run, unlike):
    sizes = {"on_policy_collected_frames_per_batch": 48, "on_policy_n_envs_per_worker": 4, "max_n_frames": 48}
    task = EncircleTask(unlike, return_state=True)
    watches = [
        run(task, seed=seed, evaluation_interval=48, evaluation_episodes=4, **sizes) for seed in (0, 1)
    ]
    evaluated = np.stack([rollout["state"][0] for rollout in watches[0].evaluations[0]])
    twin = BatchEnv(unlike, num_worlds=4)
    twin.reset(seed=0)
    np.testing.assert_array_equal(evaluated, twin.state())
    starts = np.concatenate([evaluated, *(watch.batches[0]["state"][:, 0] for watch in watches)])
    assert len(np.unique(starts, axis=0)) == 12


SMALL = {"on_policy_minibatch_size": 40, "on_policy_n_minibatch_iters": 1, "on_policy_n_envs_per_worker": 2}


def sized(frames, batches=1):
    sizes = {"on_policy_collected_frames_per_batch": frames, "evaluation_interval": frames}
    return SMALL | sizes | {"max_n_frames": frames * batches}


class Circling(LearnerView):
    def setpoints(self, actions):
        return super().setpoints(0.0 * actions)


def flying(step):
    return step.was_active


@pytest.mark.parametrize("drawn", [False, True])
def test_its_logs_have_success_and_means_over_the_drones_that_took_part(run, rings, drawn):
    scenarios = [lambda seed, ring=ring: ring for ring in rings] if drawn else rings
    task = EncircleTask(scenarios, name="rings", max_cycles=20, max_drones=9, view=Circling, reward=flying)
    watch = run(task, evaluation_episodes=2, **sized(40))
    logged = {
        path.stem: float(path.read_text().split(",")[1]) for path in watch.folder.rglob("scalars/*.csv")
    }
    assert logged["collection_drone_info_success"] == 0.5
    assert logged["collection_reward_episode_reward_mean"] == logged["eval_reward_episode_reward_mean"] == 20
    assert logged["collection_reward_reward_mean"] == logged["collection_drone_info_active"] == 1
    assert not watch.batches[0]["next", "drone", "reward"][..., 6:, :].any(), "what is learned from is true"


def test_there_may_be_more_scenarios_than_worlds(run):
    scenarios = [Scenario.load("paper-50", drones=1 + k, duration=0.3 if k else 0.1) for k in range(12)]
    watch = run(EncircleTask(scenarios), **sized(300))
    assert set(watch.batches[0]["drone", "mask"].sum(-1).unique().tolist()) == set(range(1, 13))
    flown = [(int(each["drone", "mask"][0].sum()), len(each)) for each in watch.evaluations[0]]
    assert flown == [(1, 1), *((drones, 3) for drones in range(2, 11))]


def test_a_resumed_run_has_new_starts_and_a_static_evaluation_has_those_of_compare(run):
    task, watches = EncircleTask("paper-flight", max_cycles=5, return_state=True), []
    for batches in (2, 3, 4):
        saved = watches and str(watches[-1].folder / "checkpoints" / f"checkpoint_{20 * (batches - 1)}.pt")
        changes = {"restore_file": saved or None, "checkpoint_at_end": True, **sized(20, batches)}
        watches.append(run(task, seed=5, evaluation_static=True, evaluation_episodes=2, **changes))
    batches = [batch for watch in watches for batch in watch.batches]
    starts = np.concatenate([batch["state"][:, ::5].flatten(0, 1) for batch in batches])
    assert len(np.unique(starts, axis=0)) == len(starts) == 16
    moved = (batches[2]["next", "state"] - batches[2]["state"]).unflatten(-1, (5, 7))[:, 0, :, :3]
    assert moved.abs().max() < 0.2, "the first step goes on from the start that was shown"
    twin = BatchEnv("paper-flight", num_worlds=2)
    twin.reset(seed=0)
    for rollouts in (rollouts for watch in watches for rollouts in watch.evaluations):
        np.testing.assert_array_equal(np.stack([each["state"][0] for each in rollouts]), twin.state())


def test_a_discrete_view_suits_qmix(run, unlike, hops, monkeypatch):
    monkeypatch.setattr("pickle.dump", lambda *_: None)  # a test's own class cannot be pickled by name
    sizes = {
        "collected_frames_per_batch": 16,
        "n_envs_per_worker": 2,
        "n_optimizer_steps": 1,
        "memory_size": 99,
    }
    changes = {f"off_policy_{name}": size for name, size in sizes.items()}
    task = EncircleTask(unlike[0], view=hops)
    watch = run(task, QmixConfig.get_from_yaml(), max_n_frames=32, evaluation=False, **changes)
    assert watch.batches[0]["drone", "action"].unique().tolist() == [0, 1, 2, 3]


def test_mistakes_are_named_when_the_task_is_made():
    for arguments, cause in (
        ({"max_cycle": 3}, "max_cycles"),
        ({"seed": 1}, "experiment"),
        ({"backend": "x"}, "backend"),
    ):
        with pytest.raises(InputError, match=cause):
            EncircleTask(**arguments)
