"""`reward=`: a function of the user's, which is shown a copy of what is true."""

from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from swarm_env.backends.base import CRASHED
from swarm_env.errors import InputError
from swarm_env.support import plugins
from swarm_env.task.actions import as_numbers, drone_in
from swarm_env.task.stages.base import BatchStage, Plan
from swarm_env.task.stages.reward import TERMS
from swarm_env.task.state import State
from swarm_env.task.step import Step

_Array = TypeVar("_Array", bound=NDArray[Any])


class OwnReward(BatchStage[None]):
    @classmethod
    def needed(cls, plan: Plan) -> bool:
        return plan.reward is not None

    def run(self, state: State, memory: None) -> None:
        assert self.plan.reward is not None
        step, (worlds, drones) = self._step(state), self.plan.shape
        given = self.plan.reward(step)
        name, values = f"the reward {plugins.label(self.plan.reward)}", as_numbers(given, kinds="fiub")
        if values is None:
            raise InputError(f"{name} must return an array of numbers, not {type(given).__name__}")
        # A flat array could be one number for each world or for each drone, so it is never broadcast.
        if values.shape not in ((worlds, drones), (worlds, 1), ()):
            raise InputError(
                f"{name} must return shape {(worlds, drones)}, as (worlds, drones), not {values.shape}. "
                "For one reward that a world's drones share, return (worlds, 1), as keepdims=True does."
            )
        earned = np.empty((worlds, drones), dtype=np.float32)
        earned[:] = values
        # Before the first step it is only tried out, with nothing in the air, so any number will do.
        if state.steps > 0 and not np.isfinite(earned).all():
            row = int(np.flatnonzero(~np.isfinite(earned))[0])
            hint = (
                "" if step.active.flat[row] else " That drone is inactive: use np.where(step.active, ..., 0)."
            )
            raise InputError(
                f"{name} gave {earned.flat[row]} for {drone_in(earned.shape, row)} at {step.time:g} s.{hint}"
            )
        state.earned = earned

    def _step(self, state: State) -> Step:
        scenario, truth = self.plan.scenario, state.truth
        gaps = (truth.gap_above, truth.gap_below)[:: 1 if scenario.curve.rate > 0.0 else -1]
        on_curve = np.where(truth.flying, (truth.phase, truth.rate, truth.path_error, *gaps), 0.0)
        phase, rate, path_error, gap_ahead, gap_behind = _locked(on_curve)
        crashed = _locked(state.swarm.status == CRASHED)
        return Step(
            scenario=scenario,
            time=state.steps * scenario.dt,
            position=_locked(state.backend.position.copy()),
            velocity=_locked(state.backend.velocity.copy()),
            setpoint=_locked(state.setpoints.copy()),
            active=_locked(truth.flying.copy()),
            was_active=_locked(truth.flew_before.copy()),
            collided=_locked(state.contacts.nearest < 2.0 * scenario.safety_radius),
            crashed=crashed,
            unharmed=_locked(((state.contacts.collisions == 0) & ~crashed.any(axis=1))[:, None]),
            phase=phase,
            rate=rate,
            path_error=path_error,
            gap_ahead=gap_ahead,
            gap_behind=gap_behind,
            reward=_locked(state.rewards.copy()),
            terms=MappingProxyType(dict(zip(TERMS, _locked(state.terms.copy()), strict=True))),
        )


def _locked(array: _Array) -> _Array:
    array.setflags(write=False)
    return array
