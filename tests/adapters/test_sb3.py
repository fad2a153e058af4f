import gymnasium
import numpy as np
import pytest

from swarm_env import encircle_v0, labs
from swarm_env.errors import ActionError, InputError

pytest.importorskip("stable_baselines3")

import torch
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from swarm_env.adapters.sb3 import DroneVecEnv, SkipInactive


def test_each_row_is_one_agent_of_the_parallel_environment(unlike, hops, low):
    env = DroneVecEnv(unlike, num_worlds=3, view=hops, reward=low)
    assert env.num_envs == 3 + 6 + 3
    twins = [encircle_v0.parallel_env(unlike[k % 2], view=hops, reward=low) for k in range(3)]
    env.seed(7)
    first = [row for k, twin in enumerate(twins) for row in twin.reset(seed=7 + k)[0].values()]
    np.testing.assert_array_equal(env.reset(), first)
    for actions in np.random.default_rng(0).integers(4, size=(13, env.num_envs)):
        observations, rewards, dones, infos = env.step(actions)
        for world, twin in enumerate(twins):
            rows = np.flatnonzero(env.worlds == world)
            last, earned, _, ended, told = twin.step(dict(zip(twin.agents, actions[rows], strict=True)))
            now = last if twin.agents else twin.reset()[0]
            for row, agent in zip(rows, twin.possible_agents, strict=True):
                np.testing.assert_array_equal(observations[row], now[agent])
                assert (rewards[row], dones[row]) == (earned[agent], ended[agent])
                assert infos[row].get("TimeLimit.truncated", False) == ended[agent]
                assert {key: infos[row][key] for key in told[agent]} == told[agent]
                if ended[agent]:
                    np.testing.assert_array_equal(infos[row]["terminal_observation"], last[agent])


def test_ppo_bootstraps_at_the_time_limit_and_learns_from_active_drones_only(unlike):
    env = VecMonitor(DroneVecEnv(unlike[1], normalized=True, reward=lambda step: 0.0))
    model = PPO("MlpPolicy", env, learning_rate=0.0, n_steps=6, batch_size=12, gamma=0.5, gae_lambda=1.0)
    with torch.no_grad():
        model.policy.value_net.weight.zero_()
        model.policy.value_net.bias.fill_(64.0)
    model.learn(36, SkipInactive())
    np.testing.assert_allclose(model.rollout_buffer.returns[:, 1], [1, 2, 4, 8, 16, 32])
    samples = torch.cat([batch.observations for batch in model.rollout_buffer.get(8)])
    assert len(samples) == 2 + 4 * 6 + 3 and samples[:, -1].all()


@pytest.mark.parametrize("algorithm", [PPO, A2C])
def test_a_model_with_discrete_actions_trains_saves_and_trains_on(algorithm, unlike, hops, tmp_path):
    def make_env():
        return VecNormalize(DroneVecEnv(unlike, view=hops))

    model = algorithm(
        "MlpPolicy", make_env(), n_steps=7, seed=0, **{"batch_size": 63} if algorithm is PPO else {}
    )
    model.learn(63, SkipInactive()).save(tmp_path / "model")
    loaded = algorithm.load(tmp_path / "model", make_env()).learn(63, SkipInactive())
    assert not torch.equal(loaded.policy.action_net.weight, model.policy.action_net.weight)


def test_an_off_policy_learner_sees_no_true_end(unlike):
    model = SAC("MlpPolicy", DroneVecEnv(unlike[0], normalized=True), buffer_size=24, learning_starts=99)
    buffer = model.learn(24).replay_buffer
    assert buffer.dones.sum() == 6 and not buffer.sample(50).dones.any()
    with pytest.raises(InputError, match="PPO and A2C"):
        model.learn(3, SkipInactive())


def test_options_reach_the_reset_and_mistakes_are_named(unlike):
    env = DroneVecEnv(unlike[0], num_worlds=2)
    positions = [[1.0, 0.0, 1.0], [0.0, 1.0, 1.0], [-1.0, 0.0, 1.0]]
    env.set_options({"positions": positions})
    np.testing.assert_allclose(env.reset()[:, :3], positions * 2, atol=0.06)
    with pytest.raises(InputError, match="one dict"):
        env.set_options([{}] * 6)
    with pytest.raises(ActionError, match=r"\(6, 3\)"):
        env.step(np.zeros(3))


def test_fresh_labs_keep_their_rows_and_a_snapshot_goes_back_to_the_last_ones():
    env = DroneVecEnv(labs.lab, "quadrotor", 2, normalized=True, max_cycles=3, max_drones=17)
    env.seed(0)
    actions, saved = np.full((34, 3), 0.2), (env.reset(), env.snapshot())[1]

    def fly():
        steps = [(*env.step(actions)[:3], env.acted, env.batch.scenarios) for _ in range(5)]
        return [[np.asarray(part).tolist() for part in step[:4]] + [step[4]] for step in steps]

    first = fly()
    assert first[0][4] == (labs.lab(0), labs.lab(1)) != first[-1][4]
    assert sum(first[-1][3]) == sum(lab.drones for lab in first[-1][4])
    env.restore(saved)
    assert not env.acted.any() and fly() == first


@pytest.mark.parametrize("drawn", [False, True])
def test_the_logger_has_success_by_episode_and_returns_of_the_drones_that_took_part(rings, drawn):
    scenarios = [lambda seed, ring=ring: ring for ring in rings] if drawn else rings
    arguments = {"normalized": True, "max_cycles": 20, "reward": lambda step: step.was_active}
    env = VecMonitor(DroneVecEnv(scenarios, max_drones=9, **arguments))
    model = PPO("MlpPolicy", env, n_steps=20, batch_size=20, n_epochs=1, policy_kwargs={"log_std_init": -9})
    model.policy.action_net.weight.data.zero_()
    logged = {}
    model.set_logger(logger := Logger(None, []))
    logger.dump = lambda step: logged.update(logger.name_to_value)
    model.learn(1, SkipInactive())
    assert (logged["rollout/success_rate"], logged["rollout/ep_rew_mean"]) == (0.5, 20.0)


def test_it_logs_success_when_one_learner_commands_the_swarm(rings):
    env = gymnasium.make("swarm_env/Encircle-v0", scenario=rings[0], normalized=True, max_cycles=20)
    model = A2C("MlpPolicy", env, n_steps=20, policy_kwargs={"log_std_init": -9})
    model.policy.action_net.weight.data.zero_()
    assert list(model.learn(1).ep_success_buffer) == [True]


def test_reset_infos_are_those_of_each_rows_latest_start(unlike):
    env, twins = DroneVecEnv(unlike), [encircle_v0.parallel_env(each) for each in unlike]
    env.seed(3)
    observations, first = env.reset(), [twin.reset(seed=3 + k)[1] for k, twin in enumerate(twins)]
    for _ in range(9):
        observations, _, dones, _ = env.step(observations[:, :3])
        for world in np.unique(env.worlds[dones]):
            first[world] = twins[world].reset()[1]
        assert env.reset_infos == [info | {"acted": False} for infos in first for info in infos.values()]
        np.testing.assert_array_equal(env.raw_observations(), observations)
