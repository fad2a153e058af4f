"""The standard reward of each drone, in [0, 1].

    reward = rate × separation × (w_path path + w_spacing spacing + w_smoothness smoothness)

    rate        max(0, 1 − |phase speed / nominal − 1|)
    separation  0 within two safety radii of another drone, rising linearly to 1 at 2.5 radii
    path        1 / (1 + (distance to the curve / scale)²), where scale = tolerance × radius
    spacing     the smaller of the drone's two phase gaps over the larger
    smoothness  1 / (1 + (|second difference of the setpoint| / scale)²)

The weights sum to 1. Rate is a factor, so hovering earns nothing. An inactive drone earns 0, the least
possible, so crashing never pays.
"""

from typing import NamedTuple

import numpy as np

from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Floats, Floats32
from swarm_env.support.kernels import kernel
from swarm_env.task.ground_truth import GroundTruth, Swarm

TERMS = ("rate", "separation", "path", "spacing", "smoothness")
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
    terms: Floats,
) -> None:
    """Write `rewards` (worlds, drones) and, unless it is empty, `terms` (len(TERMS), worlds, drones)."""
    per_square = 1.0 / scoring.scale**2
    contact, clear = 2.0 * scoring.safety_radius, CLEAR_RADII * scoring.safety_radius
    for world in range(first, stop):
        for drone in range(swarm.status.shape[1]):
            flying, past = truth.flying[world, drone], scoring.past_setpoints[world, drone]
            rate = separation = path = spacing = smoothness = roughness = 0.0
            if flying and truth.flew_before[world, drone]:
                rate = max(0.0, 1.0 - abs(truth.rate[world, drone] - 1.0))
                for axis in range(3):
                    setpoint = setpoints[world, drone, axis]
                    roughness += (setpoint - 2.0 * past[0, axis] + past[1, axis]) ** 2
                    past[1, axis], past[0, axis] = past[0, axis], setpoint
            else:
                for axis in range(3):
                    past[0, axis] = past[1, axis] = swarm.position[world, drone, axis]
            if flying:
                above, below = truth.gap_above[world, drone], truth.gap_below[world, drone]
                nearest, path_error = truth.nearest[world, drone], truth.path_error[world, drone]
                separation = max(0.0, nearest - contact) / (clear - contact) if nearest < clear else 1.0
                path = 1.0 / (1.0 + path_error * path_error * per_square)
                spacing = min(above, below) / max(above, below, 1e-300)
                smoothness = 1.0 / (1.0 + roughness * per_square)
            weighted = scoring.path * path + scoring.spacing * spacing + scoring.smoothness * smoothness
            rewards[world, drone] = rate * separation * weighted
            if len(terms) > 0:
                for index, term in enumerate((rate, separation, path, spacing, smoothness)):
                    terms[index, world, drone] = term
