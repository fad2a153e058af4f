import multiprocessing
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from swarm_env import BatchEnv, Scenario
from swarm_env.backends.double_integrator import DoubleIntegrator
from swarm_env.kernels import threads
from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.simd import flat, scratch, without_simd

PAIR = np.dtype([("a", np.float64, (2,)), ("b", np.int64)])


@kernel
def _sum_rows(array, first, stop, sums):
    rows, pair = flat(array, first, stop, 2), scratch(PAIR)
    for k in range(len(rows)):
        without_simd()
        pair.a[0], pair.a[1] = rows[k, 0], rows[k, 1]
        sums[k] = pair.a[0] + 10.0 * pair.a[1]
    return len(rows)


@pytest.mark.parametrize(("first", "stop"), [(0, 5), (1, 3), (4, 5), (2, 2)])
def test_a_flat_view_is_numpys(first, stop):
    array = np.random.default_rng(0).integers(9, size=(5, 3, 2)).astype(np.float32)
    for run in (_sum_rows, _sum_rows.py_func):
        sums = np.zeros(15)
        count = run(array, first, stop, sums)
        assert sums[:count].tolist() == (array[first:stop] @ [1, 10]).ravel().tolist()


@pytest.mark.parametrize("drones", [2, 5, 8, 12, 13])
def test_a_world_is_the_same_in_any_lane(drones):
    """Alone, a world runs in the plain remainder of each loop, and in a batch mostly in its SIMD part."""
    scenario = Scenario.load("paper-flight", drones=drones, safety_radius=0.2, start={"separation": 0.1})
    actions = np.random.default_rng(0).uniform(-0.7, 0.7, (12, 300, drones, 3)) + scenario.curve.center

    def fly(worlds):
        env = BatchEnv(scenario, num_worlds=len(worlds))
        env.reset(seed=list(worlds))
        episode = env._worlds._whole.episode
        truth = (*episode.truth, episode.contacts.nearest)
        for step in actions:
            observations, rewards, *_ = env.step(step[worlds])
            yield observations, rewards, *(each.copy() for each in truth)

    together = list(fly(range(300)))
    for world in (0, 25, 31, 32, 255, 256, 299):
        for alone, batch in zip(fly([world]), together, strict=True):
            assert all(np.array_equal(a[0], b[world]) for a, b in zip(alone, batch, strict=True))


@pytest.mark.parametrize("count", [1, 3])
def test_a_batch_large_enough_to_share_flies_the_episodes_of_single_worlds(monkeypatch, count):
    monkeypatch.setattr(threads, "_allowed", lambda: count)
    events = [{"time": 0.3, "leave": "drone_1"}]
    scenario = Scenario.load("paper-flight", events=events, faults={"position_noise": 0.01, "loss": 0.2})
    batch, single = BatchEnv(scenario, num_worlds=1024), BatchEnv(scenario)
    batch.reset(seed=0)
    single.reset(seed=1023)
    for actions in np.random.default_rng(0).uniform(-4.0, 4.0, (6, 1024, 5, 3)):
        observations, rewards, *_ = batch.step(actions)
        np.testing.assert_equal((observations[-1:], rewards[-1:]), single.step(actions[-1:])[:2])
    assert not batch.active[:, 1].any()


class Untidy(DoubleIntegrator):
    """Shows its state in new arrays of other types and orders."""

    def step(self, setpoints):
        self.position, self.velocity = (
            np.array(each, float, order="C") for each in (self.position, self.velocity)
        )
        self.status = np.array(self.status, np.int8, order="C")
        super().step(setpoints)
        self.position, self.status = np.asfortranarray(self.position), self.status.astype(np.int64)
        self.velocity.flags.writeable = False


def test_a_backend_may_keep_its_arrays_in_any_form():
    tidy, untidy = (BatchEnv("paper-flight", backend, 3) for backend in (DoubleIntegrator, Untidy))
    actions = tidy.reset(seed=0)[0][..., :3] + 0.3
    untidy.reset(seed=0)
    for _ in range(3):
        np.testing.assert_equal(untidy.step(actions), tidy.step(actions))


@pytest.mark.parametrize("count", [2, 3, 16])
@pytest.mark.parametrize(("worlds", "world_ns"), [(2, 1e6), (17, 1e6), (1024, 400.0), (10**6, 1.0)])
def test_shares_cover_every_world_once(monkeypatch, count, worlds, world_ns):
    monkeypatch.setattr(threads, "_allowed", lambda: count)
    shares = []
    threads.over_worlds(lambda first, stop: shares.append(range(first, stop)), worlds, world_ns)
    shares.sort(key=lambda share: share.start)
    assert [share.start for share in shares] + [worlds] == [0] + [share.stop for share in shares]
    assert 2 <= len(shares) <= count and all(shares)


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_on_any_thread_is_raised_once_all_are_done(monkeypatch, failing):
    monkeypatch.setattr(threads, "_allowed", lambda: 2)
    failed, done = threading.Event(), []

    def run(first, stop):
        if first == failing:
            failed.set()
            raise ValueError("mine")
        done.append(failed.wait(60))

    with pytest.raises(ValueError, match="mine"):
        threads.over_worlds(run, 2, 1e6)
    assert done == [True]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threaded_stepping_survives_a_fork():
    env = BatchEnv("paper-flight", num_worlds=1024)
    expected = env.reset(seed=0)[0]
    child = multiprocessing.get_context("fork").Process(
        target=lambda: sys.exit(not np.array_equal(env.reset(seed=0)[0], expected)), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_threaded_stepping_leaves_torchs_threads_alone():
    pytest.importorskip("torch")
    code = (
        "import torch, swarm_env; torch.set_num_threads(1); torch.get_num_threads()\n"
        "env = swarm_env.BatchEnv('paper-flight', num_worlds=1024)\n"
        "env.step(env.reset(seed=0)[0][..., :3]); print(torch.get_num_threads())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "1"
