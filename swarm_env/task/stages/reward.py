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

from swarm_env.kernels.compiling import SameTypes, kernel
from swarm_env.kernels.maths import dot
from swarm_env.kernels.simd import flat, scratch, without_simd
from swarm_env.support.arrays import Floats, Floats32
from swarm_env.task.stages.base import Plan, WorldStage
from swarm_env.task.state import Ring, State

TERMS = ("rate", "separation", "path", "spacing", "smoothness")
CLEAR_RADII = 2.5

_CHUNK = 128
_SCRATCH = np.dtype([("terms", np.float64, (len(TERMS), _CHUNK)), ("jolts", np.float64, (3 * _CHUNK,))])
_RATE, _SEPARATION, _PATH, _SPACING, _SMOOTHNESS = range(len(TERMS))


class Scoring(NamedTuple):
    path: float
    spacing: float
    smoothness: float
    scale: float
    safety_radius: float
    past_setpoints: Floats
    """(2, worlds, drones, 3) The last one, and the one before it."""


class Reward(WorldStage[Scoring]):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._score = SameTypes(_score)

    def begin(self, state: State) -> Scoring:
        scenario, shape = self.plan.scenario, self.plan.shape
        state.terms = np.zeros((0 if self.plan.reward is None else len(TERMS), *shape))
        reward = scenario.reward
        total = reward.path + reward.spacing + reward.smoothness
        return Scoring(
            path=reward.path / total,
            spacing=reward.spacing / total,
            smoothness=reward.smoothness / total,
            scale=reward.tolerance * scenario.curve.radius,
            safety_radius=scenario.safety_radius,
            past_setpoints=np.zeros((2, *shape, 3)),
        )

    def run(self, first: int, stop: int, state: State, memory: Scoring) -> None:
        setpoints = state.setpoints if state.lead is None else state.setpoints - state.lead
        position, nearest = state.swarm.position, state.contacts.nearest
        self._score.run(
            first, stop, position, state.truth, nearest, memory, setpoints, state.rewards, state.terms
        )


@kernel
def _score(
    first: int,
    stop: int,
    positions: Floats,
    truth: Ring,
    distances: Floats,
    scoring: Scoring,
    setpoints: Floats,
    rewards: Floats32,
    terms: Floats,
) -> None:
    """Write `rewards` (worlds, drones) and, unless it is empty, `terms` (len(TERMS), worlds, drones)."""
    per_square = 1.0 / scoring.scale**2
    contact, clear = 2.0 * scoring.safety_radius, CLEAR_RADII * scoring.safety_radius
    flying, flew = flat(truth.flying, first, stop), flat(truth.flew_before, first, stop)
    sent, position = flat(setpoints, first, stop), flat(positions, first, stop)
    last, older = flat(scoring.past_setpoints[0], first, stop), flat(scoring.past_setpoints[1], first, stop)
    above, below = flat(truth.gap_above, first, stop), flat(truth.gap_below, first, stop)
    nearest, path_error = flat(distances, first, stop), flat(truth.path_error, first, stop)
    rate, earned, chunk = flat(truth.rate, first, stop), flat(rewards, first, stop), scratch(_SCRATCH)
    term, jolts = chunk.terms, chunk.jolts
    for start in range(0, len(earned), _CHUNK):
        count = min(_CHUNK, len(earned) - start)
        # An unsigned index cannot count from the end, which would keep these loops from becoming SIMD.
        for lane in range(3 * count):
            k = np.uint64(3 * start + lane)
            jolts[lane], older[k], last[k] = sent[k] - 2.0 * last[k] + older[k], last[k], sent[k]
        for lane in range(count):
            without_simd()
            if not (flying[start + lane] & flew[start + lane]):
                for axis in range(3 * lane, 3 * lane + 3):
                    jolts[axis] = 0.0
                    older[3 * start + axis] = last[3 * start + axis] = position[3 * start + axis]
        for lane in range(count):
            k, jolt = np.uint64(start + lane), (jolts[3 * lane], jolts[3 * lane + 1], jolts[3 * lane + 2])
            pace = max(0.0, 1.0 - abs(rate[k] - 1.0))
            separation = max(0.0, nearest[k] - contact) / (clear - contact)
            path = 1.0 / (1.0 + path_error[k] * path_error[k] * per_square)
            spacing = min(above[k], below[k]) / max(max(above[k], below[k]), 1e-300)
            smoothness = 1.0 / (1.0 + dot(jolt, jolt) * per_square)
            term[_RATE, lane] = pace if flying[k] & flew[k] else 0.0
            term[_SEPARATION, lane] = (separation if nearest[k] < clear else 1.0) if flying[k] else 0.0
            term[_PATH, lane] = path if flying[k] else 0.0
            term[_SPACING, lane] = spacing if flying[k] else 0.0
            term[_SMOOTHNESS, lane] = smoothness if flying[k] else 0.0
        for lane in range(count):
            weighted = (
                scoring.path * term[_PATH, lane]
                + scoring.spacing * term[_SPACING, lane]
                + scoring.smoothness * term[_SMOOTHNESS, lane]
            )
            earned[np.uint64(start + lane)] = term[_RATE, lane] * term[_SEPARATION, lane] * weighted
        for index in range(len(terms)):
            kept = flat(terms[index], first, stop)
            for lane in range(count):
                without_simd()
                kept[start + lane] = term[index, lane]
