"""Reading the backend, before anything is worked out from it."""

import numpy as np

from swarm_env.task.actions import for_kernels
from swarm_env.task.stages.base import BatchStage, Plan
from swarm_env.task.state import State, Swarm

_FLOAT32, _INT8 = np.dtype(np.float32), np.dtype(np.int8)


class Look(BatchStage[None]):
    """Takes the swarm into the curve's frame, and makes the step's results, which callers may keep."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._travels = plan.scenario.curve.travel is not None
        self._observations = (*plan.shape, plan.layout.observation.size)
        self._infos = (len(plan.layout.infos), *plan.shape)

    def begin(self, state: State) -> None:
        self._read(state)

    def run(self, state: State, memory: None) -> None:
        backend, (position, velocity, status) = state.backend, state.swarm
        # Most backends keep the same arrays for good, which then need not be looked at again.
        if not (position is backend.position and velocity is backend.velocity and status is backend.status):
            self._read(state)
        if self.plan.own_shield:
            state.corrections = for_kernels(backend.telemetry()["correction"])
        state.raw = state.observations = np.empty(self._observations, _FLOAT32)
        state.earned = state.rewards = np.empty(self.plan.shape, _FLOAT32)
        state.infos = np.empty(self._infos, _FLOAT32)

    def _read(self, state: State) -> None:
        """Kernels take one type of array. Velocities are only ever compared, so they need no other frame."""
        backend, scenario = state.backend, self.plan.scenario
        position, status = backend.position, backend.status
        if self._travels:
            position = position - scenario.curve.displacement(state.steps * scenario.dt)
        status = status if status.dtype == _INT8 and status.flags.carray else status.astype(_INT8, "C")
        state.swarm = Swarm(for_kernels(position), for_kernels(backend.velocity), status)
        if not scenario.faults.position_noise:
            state.measured = state.swarm.position
