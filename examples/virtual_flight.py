"""Fly the paper's five drones as software Crazyflies, and lose the link to one of them."""

from contextlib import closing

import swarm_env
from swarm_env import encircle_v0
from swarm_env.emulator import VirtualFleet

scenario = swarm_env.Scenario.load("paper-flight", duration=8.0)
policy = swarm_env.make_policy("robust", scenario, backend="crazyflie")

with VirtualFleet(scenario, faults=["mute:2@7"]) as drones:
    # For real drones: {"fleet": "crazyflies.yaml", "arm": True}
    options = {**drones.backend_options, "arm": True}
    with closing(encircle_v0.parallel_env(scenario, "crazyflie", backend_options=options)) as env:
        observations, infos = env.reset(seed=0)
        while env.agents:
            observations, rewards, terminations, truncations, infos = env.step(policy(observations))
    outcomes = {history.name: history.outcome for history in drones.histories()}

print(outcomes)
assert set(outcomes.values()) == {"landed"}
