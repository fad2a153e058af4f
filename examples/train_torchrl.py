"""Parameter-shared PPO with TorchRL. It trains on many worlds, then flies through the PettingZoo wrapper.

python examples/train_torchrl.py
"""

import torch
from tensordict import TensorDict
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.data import Bounded, Composite, Unbounded
from torchrl.envs import EnvBase, ExplorationType, PettingZooWrapper, set_exploration_type
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss, ValueEstimators

from swarm_env import BatchEnv, encircle_v0

# The PettingZoo wrapper makes one group, "drone", of drone_0, drone_1, ... `BatchedDrones` has the same keys.
OBSERVATION, ACTION, REWARD = ("drone", "observation"), ("drone", "action"), ("drone", "reward")
VALUE = ("drone", "state_value")


class BatchedDrones(EnvBase):
    """A `BatchEnv` whose every drone is one entry of the batch."""

    def __init__(self, batch: BatchEnv) -> None:
        shape = (batch.num_worlds, batch.num_drones)
        super().__init__(batch_size=shape)
        self.batch = batch
        features = Bounded(-1.0, 1.0, (*shape, *batch.single_observation_space.shape))
        self.observation_spec = Composite({OBSERVATION: features}, shape=shape)
        self.action_spec = Composite({ACTION: Bounded(-1.0, 1.0, (*shape, 3))}, shape=shape)
        self.reward_spec = Composite({REWARD: Unbounded((*shape, 1))}, shape=shape)

    def _set_seed(self, seed: int | None) -> None:
        self.batch.reset(seed=seed)

    def _reset(self, tensordict: TensorDict | None) -> TensorDict:
        return TensorDict({OBSERVATION: self.batch.reset()[0]}, self.batch_size)

    def _step(self, tensordict: TensorDict) -> TensorDict:
        _, rewards, terminations, truncations, infos = self.batch.step(tensordict[ACTION].detach().numpy())
        # The time limit sets "done" and not "terminated", so values are bootstrapped across it.
        columns = {REWARD: rewards, "terminated": terminations, "done": truncations}
        outcome = {key: column[..., None] for key, column in columns.items()}
        return TensorDict({OBSERVATION: infos["final_observation"], **outcome}, self.batch_size)


def make_actor_and_loss(features: int) -> tuple[ProbabilisticActor, ClipPPOLoss]:
    mean, critic = (
        MLP(features, size, num_cells=[64, 64], activation_class=torch.nn.ReLU) for size in (3, 1)
    )
    gaussian = torch.nn.Sequential(mean, AddStateIndependentNormalScale(3, init_value=-1.0))
    actor = ProbabilisticActor(
        TensorDictModule(gaussian, [OBSERVATION], ["loc", "scale"]),
        in_keys=["loc", "scale"],
        out_keys=[ACTION],
        distribution_class=TanhNormal,
        return_log_prob=True,
        # `rollout`, unlike a collector, would not explore without this, and nothing would be learned.
        default_interaction_type=ExplorationType.RANDOM,
    )
    critic = TensorDictModule(critic, [OBSERVATION], [VALUE])
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False, normalize_advantage=True)
    loss.set_keys(action=ACTION, reward=REWARD, value=VALUE)
    loss.make_value_estimator(ValueEstimators.GAE, gamma=0.95, lmbda=0.8, vectorized=False)
    return actor, loss


@torch.no_grad()
@set_exploration_type(ExplorationType.DETERMINISTIC)
def fly(actor: ProbabilisticActor, steps: int, episodes: int = 2) -> TensorDict:
    env = encircle_v0.parallel_env("paper-flight", normalized=True, max_cycles=steps)
    wrapped = PettingZooWrapper(env, categorical_actions=False, seed=0)
    return wrapped.rollout(episodes * steps, actor, break_when_any_done=False)


def main(episodes: int = 20, worlds: int = 32, steps: int = 100) -> tuple[float, float]:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    env = BatchedDrones(BatchEnv("paper-flight", num_worlds=worlds, normalized=True, max_cycles=steps))
    env.set_seed(1_000_000)
    actor, loss = make_actor_and_loss(env.observation_spec[OBSERVATION].shape[-1])
    optimiser = torch.optim.Adam(loss.parameters(), lr=3e-3)
    before = fly(actor, steps)["next", REWARD].mean().item() * steps
    for _ in range(episodes):
        with torch.no_grad():
            samples = loss.value_estimator(env.rollout(steps, actor)).reshape(-1)
        for _ in range(4):
            for indices in torch.randperm(len(samples)).chunk(8):
                terms = loss(samples[indices])
                optimiser.zero_grad()
                (terms["loss_objective"] + terms["loss_critic"]).backward()
                optimiser.step()
    after = fly(actor, steps)["next", REWARD].mean().item() * steps
    print(f"return in {steps} steps: {before:.1f} before training, {after:.1f} after")
    return before, after


if __name__ == "__main__":
    before, after = main()
    assert after > before
