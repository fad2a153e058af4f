"""Parameter-shared PPO with RLlib, through its PettingZoo wrapper.

RLlib pins an older Gymnasium, so give it an environment of its own:

    pip install . "ray[rllib]" torch
    python examples/train_rllib.py

The tests check the wrapper and the configuration without starting Ray. They do not run `main`.
"""

from typing import Any

from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env

from swarm_env import encircle_v0


def make_env(config: dict[str, Any]) -> ParallelPettingZooEnv:
    return ParallelPettingZooEnv(encircle_v0.parallel_env(normalized=True, **config))


def log_success(*, episode: Any, metrics_logger: Any, **_: Any) -> None:
    success = episode.agent_episodes["drone_0"].get_infos(-1)["success"]
    metrics_logger.log_value("success_rate", success, reduce="mean", window=100)


def make_config() -> PPOConfig:
    return (
        PPOConfig()
        .environment("encircle", env_config={"scenario": "paper-flight", "max_cycles": 100})
        .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
        .training(gamma=0.95, lambda_=0.8, lr=1e-3, num_epochs=4, minibatch_size=500)
        .callbacks(on_episode_end=log_success)
        .debugging(seed=1_000_000)
    )


def main(iterations: int = 20) -> None:
    register_env("encircle", make_env)
    algorithm = make_config().build_algo()
    for _ in range(iterations):
        logged = algorithm.train()["env_runners"]
        print(f"swarm's return: {logged['episode_return_mean']:.1f}, success: {logged['success_rate']:.0%}")
    algorithm.stop()


if __name__ == "__main__":
    main()
