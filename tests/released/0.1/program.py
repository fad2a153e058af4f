"""A user's program, written against swarm-env 0.1. Never edit it: it printed `stored/program.json`."""

import copy
import json
from pathlib import Path

import gymnasium
import numpy as np

import swarm_env
from swarm_controllers.learned import read_weights
from swarm_env import encircle_v0
from swarm_env.backends import Backend, Status, VehicleProfile
from swarm_env.errors import ActionError
from swarm_env.testing import check_backend, check_policy

STORED = Path(__file__).with_name("stored")
METRICS = ("gap_error_deg", "path_error_m", "rate", "least_separation_m", "collisions", "episode_return")


class Chase(swarm_env.Policy):
    def __init__(self, context, lead=1.0):
        super().__init__(context)
        self.step = lead * context.curve.rate * (context.dt + context.vehicle.lag)

    def compute(self, observations):
        return self.context.curve.point(observations[:, 3] + self.step)


class Lagging(Backend):
    @classmethod
    def profile(cls, vehicle):
        return VehicleProfile(kind="lagging", lag=0.3)

    def reset(self, positions, flying, seeds):
        self.position[:], self.velocity[:] = positions, 0.0
        self.status[:] = np.where(flying, Status.FLYING, Status.WAITING)

    def step(self, setpoints):
        flying = (self.status == Status.FLYING)[..., None]
        self.velocity[:] = flying * (setpoints - self.position) / (0.3 + self.setup.dt)
        self.position += self.velocity * self.setup.dt


def figures(metrics):
    return [getattr(metrics, name) for name in METRICS]


def main():
    scenario, found = swarm_env.Scenario.load(STORED / "scenario.toml"), {}

    env, policy = encircle_v0.parallel_env(scenario), swarm_env.make_policy("paper", scenario)
    observations, _ = env.reset(seed=1)
    try:
        env.step({})
    except ActionError:
        while env.agents:
            observations, rewards, _, _, infos = env.step(policy(observations))
    found["parallel"] = [*env.state(), *rewards.values(), infos["drone_0"]["path_error_m"]]

    env = copy.deepcopy(encircle_v0.env(scenario, "double-integrator", False, 3))
    env.reset(seed=2)
    for _ in env.agent_iter():
        seen, _, ended, cut, _ = env.last()
        env.step(None if ended or cut else seen[:3] + 0.1)
    found["aec"] = seen

    envs = gymnasium.make_vec(
        "swarm_env/Encircle-v0",
        2,
        vector_kwargs={"copy": False},
        wrappers=[gymnasium.wrappers.FlattenObservation],
        scenario=scenario,
    )
    found["gymnasium"] = envs.reset(seed=3)[0]

    batch = swarm_env.BatchEnv(scenario, "double-integrator", 2, normalized=True)
    features, _ = batch.reset(seed=4)
    for step in range(25):
        features, rewards, *_ = batch.step(0.3 * np.sin(step + features[..., :3]))
    found["learner's view"] = [*features[1].ravel(), *rewards.ravel()]

    chase = swarm_env.make_policy(Chase, scenario, Lagging, lead=1.1)
    check_policy(chase, scenario, Lagging)
    check_backend(Lagging)
    found["own policy and backend"] = figures(swarm_env.evaluate(chase, scenario, Lagging, range(2))[1])

    for name in ("training", "residual.npz"):
        found[name] = figures(swarm_env.evaluate(str(STORED / name), scenario)[0])
    found["weights"] = [weight.sum() for weight, _ in read_weights(STORED / "training").layers]

    run = swarm_env.load_run(STORED / "run")
    found["run"] = [*figures(run.metrics), run.time[-1], run.active.sum(), *run.position[-1].ravel()]
    found["run, flown again"] = figures(
        swarm_env.evaluate(run.policy, run.scenario, run.backend, [run.seed])[0]
    )
    return {name: np.ravel(values).astype(float).round(5).tolist() for name, values in found.items()}


if __name__ == "__main__":
    print(json.dumps(main()))
