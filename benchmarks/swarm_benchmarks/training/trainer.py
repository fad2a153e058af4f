"""PPO on the scenarios of a run, an iteration at a time."""

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from swarm_benchmarks.training.ppo import Bootstrap, SharedPolicy
from swarm_benchmarks.training.setup import Setup
from swarm_benchmarks.training.shaping import ShapedVecEnv
from swarm_controllers.learned.archive import Arrays
from swarm_env.adapters.sb3 import DroneVecEnv, SkipInactive
from swarm_env.adapters.training_seeds import iteration_seeds
from swarm_env.support.arrays import Floats

_CRITIC_OTHERS = 8
_CRITIC_HIDDEN = 64  # beside a linear actor
_FIRST_LOG_STD = -1.0
_ADAM_STATE = ("step", "exp_avg", "exp_avg_sq")


def _make_env(setup: Setup) -> ShapedVecEnv:
    options = setup.options
    drones = DroneVecEnv(
        setup.sources,
        options.backend,
        setup.worlds,
        max_cycles=setup.episode_steps,
        backend_options=setup.backend_options,
        view=setup.view,
        reward=options.reward,
        max_drones=setup.max_drones,
    )
    # Each iteration begins with a reset of its own.
    drones.batch.autoreset = False
    others = min(drones.batch.num_drones - 1, _CRITIC_OTHERS)
    seen = others if options.algo == "mappo" else 0
    return ShapedVecEnv(drones, len(setup.scenarios), seen, options.collision_penalty)


class Learner:
    """One actor and one critic, shared by all drones. MAPPO's critic also sees the others' true states."""

    def __init__(self, setup: Setup) -> None:
        options = setup.options
        self._setup = setup
        self._learning_rate = options.learning_rate
        # Networks this small gain nothing from threads, and sums would depend on their number.
        torch.set_num_threads(1)
        self.env = _make_env(setup)
        self.model = PPO(
            SharedPolicy,
            self.env,
            learning_rate=lambda _: self._learning_rate,
            n_steps=setup.episode_steps,
            batch_size=setup.episode_steps * self.env.num_envs,
            n_epochs=options.epochs,
            gamma=options.discount,
            gae_lambda=options.gae_lambda,
            policy_kwargs={
                "own_features": self.env.features,
                "net_arch": {
                    "pi": [options.hidden] * 2 * (options.hidden > 0),
                    "vf": [options.hidden or _CRITIC_HIDDEN] * 2,
                },
                "log_std_init": _FIRST_LOG_STD,
                # On a CPU, tanh would take longer than the products.
                "activation_fn": torch.nn.ReLU,
                "optimizer_kwargs": {"eps": 1e-5, "fused": True},
            },
            seed=iteration_seeds(options.seed, 0)[1],
            device="cpu",
        )
        # Set afterwards: the constructor warns of a short last batch, which `SkipInactive` never makes.
        self.model.batch_size = options.minibatch
        self.model.set_logger(Logger(None, []))
        assert isinstance(self.model.policy, SharedPolicy)
        self.policy = self.model.policy

    def improve(self, iteration: int, done: int) -> dict[str, float]:
        """Fly one episode in every world and learn from it. Iterations count from 1; `done` is in steps."""
        options = self._setup.options
        first_seed, optimiser_seed = iteration_seeds(options.seed, iteration)
        self.env.seed(first_seed)
        set_random_seed(optimiser_seed)
        self._learning_rate = options.learning_rate * (1.0 - done / self._setup.budget)
        callbacks = [SkipInactive(), Bootstrap(self.env, options.discount)]
        self.model.learn(self.model.n_steps * self.env.num_envs, callbacks, log_interval=2)
        logged = self.model.logger.name_to_value
        return {
            **self.env.tally(),
            "steps": done + self.model.n_steps * int(self.env.batch.in_roster.sum()),
            "action_std": float(logged["train/std"]),
            "approx_kl": float(logged["train/approx_kl"]),
            "value_loss": float(logged["train/value_loss"]),
        }

    def close(self) -> None:
        self.env.close()

    def actor(self) -> tuple[tuple[Floats, Floats], ...]:
        return tuple(
            (layer.weight.detach().double().numpy().T, layer.bias.detach().double().numpy())
            for layer in self.policy.actor_layers()
        )

    def snapshot(self) -> Arrays:
        """All parameters and the optimiser's state, as plain arrays."""
        arrays = {}
        for name, parameter in self.policy.named_parameters():
            arrays[name] = parameter.detach().numpy().copy()
            for key in _ADAM_STATE:
                arrays[f"{name}.{key}"] = self.policy.optimizer.state[parameter][key].numpy().copy()
        return arrays

    def restore(self, arrays: Arrays) -> bool:
        """Take up a `snapshot`. Returns whether it fitted."""
        for name, parameter in self.policy.named_parameters():
            for key in (name, *(f"{name}.{key}" for key in _ADAM_STATE)):
                if key not in arrays or arrays[key].shape != (
                    () if key.endswith(".step") else parameter.shape
                ):
                    return False
            with torch.no_grad():
                parameter.copy_(torch.tensor(arrays[name]))
            self.policy.optimizer.state[parameter] = {
                key: torch.tensor(arrays[f"{name}.{key}"], dtype=torch.float32) for key in _ADAM_STATE
            }
        return True
