"""`make test` also runs this with the older TorchRL that BenchMARL needs."""

import numpy as np
import pytest

from swarm_env import BatchEnv, encircle_v0, labs

pytest.importorskip("torchrl")

import torch
from torchrl.envs import PettingZooWrapper
from torchrl.envs.utils import check_env_specs

from swarm_env.adapters.torchrl import EncircleTorchEnv


@pytest.mark.parametrize("own", [False, True])
def test_a_rollout_equals_batchenv_across_episode_ends(own, unlike, hops, low):
    arguments = {"view": hops, "reward": low} if own else {"normalized": True}
    env = EncircleTorchEnv(unlike, num_worlds=4, return_state=True, **arguments)
    check_env_specs(env)
    env.set_seed(7)
    rollout = env.rollout(13, break_when_any_done=False)
    twin = BatchEnv(unlike, num_worlds=4, **arguments)
    observations, _ = twin.reset(seed=7)
    for step in rollout.unbind(1):
        np.testing.assert_array_equal(step["drone", "observation"], observations)
        np.testing.assert_array_equal(step["drone", "mask"], twin.active)
        np.testing.assert_array_equal(step["state"], twin.state())
        observations, rewards, _, truncations, infos = twin.step(step["drone", "action"].numpy())
        np.testing.assert_array_equal(step["next", "drone", "observation"], infos["final_observation"])
        np.testing.assert_array_equal(step["next", "drone", "reward"][..., 0], rewards)
        np.testing.assert_array_equal(step["next", "drone", "info", "rate"][..., 0], infos["rate"])
        for flag in ("done", "truncated"):
            np.testing.assert_array_equal(step["next", flag], truncations[:, :1])
    assert rollout["next", "done"].sum() == 2 * (3 + 2) and not rollout["next", "terminated"].any()


def test_one_world_can_be_reset_while_the_others_fly_on(unlike):
    env = EncircleTorchEnv(unlike[0], num_worlds=3, seed=0)
    before = env.step_mdp(env.rand_step(env.reset()))
    after = env.reset(before.clone().set("_reset", torch.tensor([[False], [True], [False]])))
    assert (after["drone", "observation"] == before["drone", "observation"]).flatten(1).all(1).tolist() == [
        True,
        False,
        True,
    ]
    done = env.rollout(4, auto_reset=False, tensordict=after, break_when_any_done=False)["next", "done"]
    assert done[..., 0].int().argmax(1).tolist() == [2, 3, 2]


def test_a_rollout_can_wait_for_the_longest_episode(unlike):
    rollout = EncircleTorchEnv(unlike, seed=0).rollout(
        99, break_when_any_done=False, break_when_all_done=True
    )
    assert rollout.shape == (2, 6)


@pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested")
def test_torchrls_pettingzoo_wrapper_has_the_same_keys_and_ends(unlike):
    parallel = encircle_v0.parallel_env(unlike[0], normalized=True)
    theirs = PettingZooWrapper(parallel, categorical_actions=False).rollout(8, break_when_any_done=False)
    ours = EncircleTorchEnv(unlike[0], normalized=True).rollout(8, break_when_any_done=False)[0]
    for key in (("drone", "observation"), ("drone", "action"), ("next", "drone", "reward")):
        assert ours[key].shape == theirs[key].shape
    for flag in ("done", "truncated", "terminated"):
        assert torch.equal(ours["next", flag], theirs["next", flag])


def test_a_snapshot_repeats_a_rollout_through_fresh_labs_in_another_environment():
    def make():
        return EncircleTorchEnv(labs.lab, "quadrotor", 2, True, max_cycles=3, max_drones=17, seed=0)

    def hold(data):
        return data.set(("drone", "action"), torch.full((2, 17, 3), 0.2))

    env, other = make(), make()
    start, saved = env.reset(), env.snapshot()
    other.restore(saved)
    first, again = (
        each.rollout(7, hold, auto_reset=False, break_when_any_done=False, tensordict=start.clone())
        for each in (env, other)
    )
    assert (first == again).all() and env.scenarios == other.scenarios != (labs.lab(0), labs.lab(1))
