"""RLlib's wrapper, without starting Ray. `make test` runs this in an environment of its own."""

import pytest

ray = pytest.importorskip("ray", reason="RLlib pins an older Gymnasium, so it has an environment of its own")


@pytest.fixture
def rllib(example):
    yield example("train_rllib.py")
    assert not ray.is_initialized()


def test_the_wrapper_passes_rllibs_check(rllib):
    from ray.rllib.utils.pre_checks.env import check_multiagent_environments

    config = rllib.make_config()
    env = rllib.make_env(config.env_config)
    check_multiagent_environments(env)
    assert {config.policy_mapping_fn(agent, None) for agent in env.reset(seed=0)[0]} == set(config.policies)


def test_a_joiner_has_spaces_and_two_episodes_end_by_truncation(rllib):
    from swarm_env import Scenario

    scenario = Scenario.load("paper-join", events=[{"time": 0.2, "join": 1}])
    env = rllib.make_env({"scenario": scenario, "max_cycles": 4})
    for seed in range(2):
        observations, _ = env.reset(seed=seed)
        for step in range(1, 5):
            actions = {agent: env.get_action_space(agent).sample() for agent in observations}
            observations, _, terminations, truncations, infos = env.step(actions)
            assert all(env.get_observation_space(agent).contains(observations[agent]) for agent in actions)
            assert (terminations["__all__"], truncations["__all__"]) == (False, step == 4)
            assert infos["drone_3"]["active"] == (step >= 2)
            assert infos["drone_3"]["success"] == 0.0


def test_the_examples_callback_logs_success(rllib):
    from ray.rllib.env.multi_agent_episode import MultiAgentEpisode
    from ray.rllib.utils.metrics.metrics_logger import MetricsLogger

    from swarm_env import Scenario

    ring = Scenario.from_data({"drones": 3, "duration": 3.0, "curve": {"shape": "circle", "radius": 2.0}})
    env, logger = rllib.make_env({"scenario": ring}), MetricsLogger(root=True)
    for action in ([0, 0, 0], [0, 0, 0], [0, 0, 0], [0, 0, 1]):  # a zero action circles
        episode, (observations, infos) = MultiAgentEpisode(), env.reset(seed=0)
        episode.add_env_reset(observations=observations, infos=infos)
        while not episode.is_done:
            actions = dict.fromkeys(observations, action)
            observations, rewards, ended, cut, infos = env.step(actions)
            episode.add_env_step(observations, actions, rewards, infos, terminateds=ended, truncateds=cut)
        rllib.make_config().callbacks_on_episode_end(episode=episode, metrics_logger=logger)
    assert logger.peek("success_rate") == 0.75
