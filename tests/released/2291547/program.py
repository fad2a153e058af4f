"""A user's program, written against release 2291547. Never edit it: it printed `stored/program.json`.

Each function of `PARTS` returns numbers by name. Those in `NEEDS` are named after a library that they need.
"""

import functools
import json
from pathlib import Path

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode

import swarm_env
from swarm_controllers.learned import read_weights
from swarm_env import columns, encircle_v0, labs
from swarm_env.errors import EpisodeError, InputError
from swarm_env.testing import check_policy

STORED = Path(__file__).with_name("stored")
METRICS = ("gap_error_deg", "path_error_m", "rate", "least_separation_m", "collisions", "episode_return")
ON_CURVE = ("phase", "rate", "path_error", "gap_ahead", "gap_behind", "reward")
FLAGS = ("active", "was_active", "collided", "crashed")


class Offsets(swarm_env.View):
    """Sees where the curve is and what it last did, and sends an offset from the next point on the curve."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (6,))
    action_space = gymnasium.spaces.Box(-1.0, 1.0, (3,))

    def __init__(self, context, reach=0.2):
        super().__init__(context)
        self.reach = reach

    def start(self, rows):
        self.last = np.zeros((rows, 3))

    def features(self, observations):
        curve = self.context.curve
        lead = curve.rate * (self.context.dt + self.context.vehicle.lag)
        self.target = curve.point(observations[:, columns.PHASE] + lead)
        return np.hstack([self.target - observations[:, columns.POSITION], self.last])

    def setpoints(self, actions):
        self.last = actions.copy()
        return self.target + self.reach * actions


class Heights(swarm_env.View):
    """Five heights to choose from."""

    action_space = gymnasium.spaces.Discrete(5)

    def features(self, observations):
        self.position = observations[:, columns.POSITION]
        return observations

    def setpoints(self, actions):
        return np.column_stack([self.position[:, :2], 1.0 + 0.2 * actions])


class Net(swarm_env.ViewPolicy):
    view = Offsets

    def forward(self, features):
        return act(features)


def act(features):
    return np.tanh(features[..., :3] - 0.5 * features[..., 3:6] + 0.1)


def low_flying(step: swarm_env.Step):
    return step.active * (step.reward - 0.1 * step.position[..., 2] + step.terms["spacing"])


def figures(metrics):
    return [getattr(metrics, name) for name in METRICS]


def own():
    return swarm_env.Scenario.load(STORED / "scenario.toml")


def two():
    """Scenarios of 2 and 3 drones, and of 4 and 6 steps."""
    return [
        swarm_env.Scenario.load("paper-flight", drones=2, duration=0.4),
        swarm_env.Scenario.load("lossy", drones=3, duration=0.6),
    ]


def views_and_rewards():
    found, steps = {}, []

    def keeping(step):
        steps.append(step)
        return low_flying(step)

    env = encircle_v0.parallel_env(own(), "quadrotor", view=Offsets, reward=keeping)
    features, _ = env.reset(seed=1)
    while env.agents:
        features, rewards, *_ = env.step({name: act(features[name]) for name in env.agents})
    found["own view and reward"] = [*env.state(), *features["drone_1"], *rewards.values()]
    step = steps[-1]
    found["step"] = [step.time, step.scenario.dt, *np.ravel([step.position, step.velocity, step.setpoint])]
    found["step, on the curve"] = [getattr(step, name) for name in ON_CURVE + FLAGS]
    found["step's terms"] = [step.terms[name] for name in sorted(step.terms)]

    batch = swarm_env.BatchEnv(two()[1], view=Heights, reward=lambda step: step.rate.mean(1, keepdims=True))
    batch.reset(seed=2)
    features, rewards, *_ = batch.step([[0, 2, 4]])
    found["choices"] = [*features.ravel(), *rewards.ravel(), *batch.standard_rewards.ravel()]

    net = swarm_env.make_policy(Net, own(), "quadrotor", view=functools.partial(Offsets, reach=0.1))
    check_policy(net, own(), "quadrotor")
    metrics = swarm_env.evaluate(net, own(), "quadrotor", [3])[0]
    found["view policy"] = [*figures(metrics), metrics.success, metrics.correction_m or 0.0]
    found["context"] = [net.context.observation_size, net.context.sensing.nearby, *net.context.arena.high]
    return found


def lists_and_resets():
    found = {}
    batch = swarm_env.BatchEnv(two(), num_worlds=4, view=Offsets)
    features, _ = batch.reset(seed=[7, 5, 3, 1])
    for _ in range(6):
        features, rewards, _, cut, infos = batch.step(act(features))
    found["list"] = [*features.ravel(), *rewards.ravel(), *cut.ravel(), *infos["final_observation"].ravel()]
    found["list's states"] = [batch.state(), batch.final_state]
    found["list's sizes"] = [batch.num_worlds, batch.num_drones, batch.max_cycles, *batch.participants]
    found["list's rosters"] = [batch.in_roster, batch.active]
    assert [each.drones for each in batch.scenarios] == [2, 3, 2, 3]

    batch = swarm_env.BatchEnv(two(), num_worlds=4, view=Offsets, autoreset=False)
    features, _ = batch.reset(seed=8)
    for _ in range(5):
        features, rewards, _, cut, _ = batch.step(act(features))
    found["no autoreset"] = [*features.ravel(), *rewards.ravel(), *cut.ravel()]
    try:
        batch.reset(options={"reset_mask": np.array([True, False, False, False])})
    except InputError:
        features, _ = batch.reset(options={"reset_mask": cut[:, 0]})
    features, rewards, _, cut, _ = batch.step(act(features))
    found["reset_mask"] = [*features.ravel(), *rewards.ravel(), *cut.ravel()]
    batch.reset(seed=9, options={"positions": [[1.0, 0.0, 1.0], [0.0, 1.0, 1.0], [-1.0, 0.0, 1.0]]})
    found["positions"] = batch.state()
    return found


def vector_environment():
    found = {}
    for mode in AutoresetMode:
        envs = gymnasium.make_vec(
            "swarm_env/Encircle-v0", 3, scenario=two(), view=Offsets, reward=low_flying, autoreset_mode=mode
        )
        features, _ = envs.reset(seed=10)
        earned = []
        for step in range(9):
            features, rewards, _, cut, infos = envs.step(act(features))
            earned += [*rewards, *cut]
            if "final_obs" in infos:
                earned.append(infos["final_obs"][infos["_final_obs"].argmax()].sum())
            if step == 1:
                features, _ = envs.reset(options={"reset_mask": np.array([False, False, True])})
            elif mode is AutoresetMode.DISABLED and cut.any():
                try:
                    envs.step(act(features))
                except EpisodeError:
                    features, _ = envs.reset(options={"reset_mask": cut})
        found[mode.value] = [*earned, *envs.state().ravel(), *infos["rate"].ravel(), *infos["_rate"]]
        envs.close()
    return found


def sensing_and_curves():
    scenario = own()
    seen = swarm_env.BatchEnv(scenario, "quadrotor").reset(seed=11)[0][0]
    curve, phases = scenario.curve, np.array([0.3, 2.0, 5.0])
    off = curve.point(phases) + 0.1
    return {
        "nearby": seen[:, columns.NEARBY].reshape(len(seen), -1, columns.PER_NEARBY),
        "columns": seen[:, [columns.X, columns.Y, columns.Z, columns.PHASE_AHEAD, columns.PHASE_BEHIND]],
        "active": [columns.SIZE, *seen[:, columns.ACTIVE]],
        "curve": [curve.length, curve.radius, curve.rate, *curve.phase(off), *curve.distance(off)],
        "vectors": [off, curve.tangent(phases), curve.displacement(phases), *curve.frame(phases)],
        "bounds": [scenario.bounds.low, scenario.bounds.high, scenario.moving_bounds.low],
    }


def labs_and_networks():
    found = {"ranges": [[each.start, each.stop] for each in (labs.TRAINING, labs.VALIDATION, labs.TEST)]}
    drawn = [labs.lab(seed, duration=3.0) for seed in labs.VALIDATION[:2]]
    batch = swarm_env.BatchEnv(drawn, labs.BACKEND, view="lab", reward="lab")
    features, _ = batch.reset(seed=12)
    for step in range(10):
        features, rewards, *_ = batch.step(0.3 * np.sin(step + features[..., :3]))
    found["lab view"] = [*features[:, :2].ravel(), *rewards.ravel()]
    found["generalist"] = figures(swarm_env.evaluate("generalist", drawn[0], labs.BACKEND, [13])[0])
    trained = swarm_env.make_policy(STORED / "training", drawn[0], labs.BACKEND)
    found["training"] = figures(swarm_env.evaluate(trained, drawn[0], labs.BACKEND)[0])
    found["weights"] = [weight.sum() for weight, _ in read_weights(STORED / "training").layers]
    return found


def stored_run():
    run = swarm_env.load_run(STORED / "run")
    again = swarm_env.evaluate(run.policy, run.scenario, run.backend, [run.seed])[0]
    return {
        "run": [*figures(run.metrics), run.time[-1], run.active.sum(), *run.position[-1].ravel()],
        "corrections": [run.metrics.intervention_share, run.telemetry["correction"].sum()],
        "run, flown again": [*figures(again), again.intervention_share, again.correction_m],
    }


def stable_baselines3():
    from stable_baselines3 import PPO

    from swarm_env.adapters.sb3 import DroneVecEnv, SkipInactive

    env = DroneVecEnv(two(), num_worlds=2, view=Offsets, reward=low_flying)
    env.seed(14)
    features = env.reset()
    for _ in range(4):
        features, rewards, dones, infos = env.step(act(features))
    assert infos[0]["TimeLimit.truncated"] and infos[0]["acted"] and env.batch.num_drones == 3
    found = {
        "rows": [env.worlds, env.drones, env.acted, rewards, dones, env.infos["path_error_m"]],
        "features": [*features, infos[0]["terminal_observation"]],
    }
    model = PPO("MlpPolicy", env, n_steps=4, batch_size=10, n_epochs=1, seed=0).learn(20, SkipInactive())
    return found | {"steps": model.num_timesteps}


def torchrl():
    import torch

    from swarm_env.adapters.torchrl import GROUP, EncircleTorchEnv

    def policy(tensordict):
        actions = act(tensordict[GROUP, "observation"].numpy())
        return tensordict.set((GROUP, "action"), torch.as_tensor(actions, dtype=torch.float32))

    env = EncircleTorchEnv(two(), num_worlds=2, view=Offsets, seed=15, return_state=True)
    after = env.rollout(7, policy, break_when_any_done=False)["next"]
    env.close()
    return {
        "rewards": after[GROUP, "reward"].numpy(),
        "done": after["done"].numpy(),
        "last": [after[GROUP, "mask"][:, -1].numpy(), after[GROUP, "info", "rate"][:, -1, :, 0].numpy()],
        "state": after["state"][:, -1].numpy(),
    }


PARTS = (
    views_and_rewards,
    lists_and_resets,
    vector_environment,
    sensing_and_curves,
    labs_and_networks,
    stored_run,
    stable_baselines3,
    torchrl,
)
NEEDS = ("stable_baselines3", "torchrl")


def main(part):
    return {name: np.ravel(values).astype(float).round(5).tolist() for name, values in part().items()}


if __name__ == "__main__":
    print("{\n" + ",\n".join(f'"{part.__name__}": {json.dumps(main(part))}' for part in PARTS) + "\n}")
