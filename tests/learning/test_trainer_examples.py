import numpy as np
import pytest

from swarm_env import BatchEnv


def test_stable_baselines3_learns_across_episode_ends(example):
    pytest.importorskip("stable_baselines3")
    model, before, after = example("train_sb3.py").main(episodes=10, worlds=24, steps=60)
    assert [episode["l"] for episode in model.ep_info_buffer] == [60] * 100
    assert model.num_timesteps == 10 * 60 * 120
    assert after > 1.2 * before


def test_stable_baselines3_is_told_of_the_time_limit(example):
    pytest.importorskip("stable_baselines3")
    env = example("train_sb3.py").make_env(worlds=2, steps=3)
    twin = BatchEnv("paper-flight", num_worlds=2, normalized=True, max_cycles=3)
    env.seed(7)
    np.testing.assert_array_equal(env.reset(), twin.reset(seed=7)[0].reshape(10, -1))
    for step in range(1, 7):
        _, _, dones, infos = env.step(np.zeros((10, 3)))
        last = twin.step(np.zeros((2, 5, 3)))[4]["final_observation"].reshape(10, -1)
        assert (
            [info.get("TimeLimit.truncated", False) for info in infos] == [step % 3 == 0] * 10 == list(dones)
        )
        if dones.all():
            np.testing.assert_array_equal([info["terminal_observation"] for info in infos], last)


@pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested")
class TestTorchRL:
    @pytest.fixture
    def script(self, example):
        pytest.importorskip("torchrl")
        return example("train_torchrl.py")

    def test_it_learns_across_episode_ends(self, script):
        before, after = script.main(episodes=12, worlds=24, steps=60)
        assert after > 1.2 * before

    def test_both_environments_truncate_twice(self, script):
        from torchrl.envs.utils import check_env_specs

        batched = script.BatchedDrones(BatchEnv("paper-flight", num_worlds=2, normalized=True, max_cycles=4))
        check_env_specs(batched)
        actor, _ = script.make_actor_and_loss(batched.observation_spec[script.OBSERVATION].shape[-1])
        for rollout in (batched.rollout(8, break_when_any_done=False)[0, 0], script.fly(actor, steps=4)):
            assert rollout["next", "done"].flatten().tolist() == [False, False, False, True] * 2
            assert not rollout["next", "terminated"].any()
