import numpy as np
import pytest
from gymnasium.spaces import Discrete

import swarm_env
from swarm_env import Scenario


class Hops(swarm_env.View):
    """Stay, or hop along one axis."""

    action_space = Discrete(4)

    def features(self, observations):
        self.position = observations[:, :3]
        return observations

    def setpoints(self, actions):
        return self.position + 0.2 * np.eye(4)[actions, 1:]


@pytest.fixture
def hops():
    return Hops


@pytest.fixture
def low():
    return lambda step: step.reward - step.position[..., 2]


@pytest.fixture
def rings():
    """With zero actions in the learner's view, 3 drones succeed, and 6 that are bunched fail. In both, one
    more is due after the 20 steps that the tests fly."""
    ring = {"duration": 9.0, "curve": {"shape": "circle", "radius": 2.0}, "events": [{"time": 8, "join": 1}]}
    return [Scenario.from_data(ring | own) for own in ({"drones": 3}, {"drones": 6, "start": {"arc": 4.0}})]


@pytest.fixture
def unlike():
    """Two noisy scenarios: 3 drones for 4 steps, and 6 for 6 steps, of which one leaves and one joins."""
    events = [{"time": 0.2, "leave": "drone_0"}, {"time": 0.3, "join": 1}]
    return [
        Scenario.load("paper-flight", drones=3, duration=0.4, faults={"position_noise": 0.01}),
        Scenario.load("lossy", drones=5, duration=0.6, events=events),
    ]
