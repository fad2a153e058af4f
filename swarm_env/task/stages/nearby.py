"""`[sensing] nearby`: the measured offsets of the nearest drones."""

import math

import numpy as np

from swarm_env.columns import ACTIVE, PER_NEARBY
from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.neighbour_search import rank_nearest
from swarm_env.support.arrays import Floats32, Ints
from swarm_env.task.layout import Block, Columns, Told, sensed_range
from swarm_env.task.stages.base import Plan, WorldStage
from swarm_env.task.state import State


class Nearby(WorldStage[None]):
    drone_ns = 100.0

    @classmethod
    def needed(cls, plan: Plan) -> bool:
        return plan.scenario.sensing.nearby > 0

    @classmethod
    def columns(cls, told: Told) -> Columns:
        low, high = sensed_range(told.arena)
        count, reach = told.sensing.nearby, np.minimum(high - low, told.sensing.range or math.inf)
        return Columns(observed=[Block("nearby", [*-reach, 0.0] * count, [*reach, 1.0] * count)])

    def run(self, first: int, stop: int, state: State, memory: None) -> None:
        sensing, observations = self.plan.scenario.sensing, state.observations[first:stop]
        nearest = rank_nearest(observations, ACTIVE, sensing.nearby, sensing.range or math.inf)
        _write_offsets(nearest, self.plan.layout.observation["nearby"].start, observations)


@kernel
def _write_offsets(nearest: Ints, start: int, observations: Floats32) -> None:
    for world in range(nearest.shape[0]):
        swarm = observations[world]
        for drone in range(nearest.shape[1]):
            own = swarm[drone]
            for rank in range(nearest.shape[2]):
                first, other = start + PER_NEARBY * rank, nearest[world, drone, rank]
                for axis in range(3):
                    own[first + axis] = swarm[other, axis] - own[axis] if other >= 0 else 0.0
                own[first + 3] = other >= 0
