"""`faults.position_noise`: where the drones believe that they are."""

import numpy as np

from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.streams import normal_pair
from swarm_env.support.arrays import Floats, Keys
from swarm_env.task.stages.base import Plan, WorldStage
from swarm_env.task.stages.truth import RingMeter
from swarm_env.task.state import Ring, State


class Noise(WorldStage[None]):
    drone_ns = 45.0

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._measure, self._noise = RingMeter(plan).measure, plan.scenario.faults.position_noise

    @classmethod
    def needed(cls, plan: Plan) -> bool:
        return plan.scenario.faults.position_noise > 0.0

    def begin(self, state: State) -> None:
        worlds, drones = self.plan.shape
        state.measured = np.zeros((worlds, drones, 3))
        state.believed = Ring.empty(worlds, drones)._replace(path_error=np.zeros((worlds, 0)))

    def run(self, first: int, stop: int, state: State, memory: None) -> None:
        _add_noise(first, stop, state.swarm.position, self._noise, state.sensor_streams, state.measured)
        self._measure(first, stop, state.measured, state.swarm.status, state.believed)


@kernel
def _add_noise(first: int, stop: int, true: Floats, noise: float, streams: Keys, measured: Floats) -> None:
    for world in range(first, stop):
        spare = 0.0
        for drone in range(true.shape[1]):
            dx, dy = normal_pair(streams, world)
            dz = spare
            if drone % 2 == 0:
                dz, spare = normal_pair(streams, world)
            for axis, error in enumerate((dx, dy, dz)):
                measured[world, drone, axis] = true[world, drone, axis] + noise * error
