"""The reward of each drone, in [0, 1], and the infos that go with it.

    reward = rate × separation × (w_path path + w_spacing spacing + w_smoothness smoothness)

    rate        max(0, 1 − |phase speed / nominal − 1|)
    separation  0 within two safety radii of another drone, rising linearly to 1 at 2.5 radii
    path        1 / (1 + (distance to the curve / scale)²), where scale = tolerance × radius
    spacing     the smaller of the drone's two phase gaps over the larger
    smoothness  1 / (1 + (|second difference of the setpoint| / scale)²)

The weights sum to 1. Rate is a factor, so hovering earns nothing. An inactive drone earns 0, the least
possible, so crashing never pays.
"""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.backends.base import CRASHED
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Floats, Floats32
from swarm_env.support.kernels import kernel
from swarm_env.task.ground_truth import GroundTruth, Swarm

INFO_KEYS = ("active", "crashed", "collided", "path_error_m", "gap_error_deg", "rate")
CLEAR_RADII = 2.5


class Scoring(NamedTuple):
    path: float
    spacing: float
    smoothness: float
    scale: float
    safety_radius: float
    past_setpoints: Floats
    """(worlds, drones, 2, 3) The last one, and the one before it."""


def make_scoring(scenario: Scenario, worlds: int) -> Scoring:
    reward = scenario.reward
    total = reward.path + reward.spacing + reward.smoothness
    return Scoring(
        path=reward.path / total,
        spacing=reward.spacing / total,
        smoothness=reward.smoothness / total,
        scale=reward.tolerance * scenario.curve.radius,
        safety_radius=scenario.safety_radius,
        past_setpoints=np.zeros((worlds, scenario.roster_size, 2, 3)),
    )


@kernel
def score(
    first: int,
    stop: int,
    swarm: Swarm,
    truth: GroundTruth,
    scoring: Scoring,
    setpoints: Floats,
    rewards: Floats32,
    infos: Floats32,
) -> None:
    """Write `rewards` (worlds, drones) and `infos` (len(INFO_KEYS), worlds, drones)."""
    per_square = 1.0 / scoring.scale**2
    contact, clear = 2.0 * scoring.safety_radius, CLEAR_RADII * scoring.safety_radius
    for world in range(first, stop):
        even_gap = math.tau / max(truth.in_air[world], 1)
        for drone in range(swarm.status.shape[1]):
            flying = truth.flying[world, drone]
            above, below = truth.gap_above[world, drone], truth.gap_below[world, drone]
            nearest, path_error = truth.nearest[world, drone], truth.path_error[world, drone]
            past = scoring.past_setpoints[world, drone]
            reward = 0.0
            if flying and truth.flew_before[world, drone]:
                roughness = 0.0
                for axis in range(3):
                    setpoint = setpoints[world, drone, axis]
                    roughness += (setpoint - 2.0 * past[0, axis] + past[1, axis]) ** 2
                    past[1, axis], past[0, axis] = past[0, axis], setpoint
                reward = max(0.0, 1.0 - abs(truth.rate[world, drone] - 1.0)) * (
                    scoring.path / (1.0 + path_error * path_error * per_square)
                    + scoring.spacing * min(above, below) / max(above, below, 1e-300)
                    + scoring.smoothness / (1.0 + roughness * per_square)
                )
                if nearest < clear:
                    reward *= max(0.0, nearest - contact) / (clear - contact)
            else:
                for axis in range(3):
                    past[0, axis] = past[1, axis] = swarm.position[world, drone, axis]
            rewards[world, drone] = reward
            gap_error = max(abs(above - even_gap), abs(below - even_gap))
            infos[0, world, drone] = flying
            infos[1, world, drone] = swarm.status[world, drone] == CRASHED
            infos[2, world, drone] = nearest < contact
            infos[3, world, drone] = path_error if flying else 0.0
            infos[4, world, drone] = math.degrees(gap_error) if flying else 0.0
            infos[5, world, drone] = truth.rate[world, drone] if flying else 0.0
