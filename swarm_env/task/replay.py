"""The metrics of a flight that is over, by the same stages that measure one as it goes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from swarm_env.backends.base import Backend, VehicleProfile
from swarm_env.backends.registry import setup_for
from swarm_env.scenarios.scenario import Scenario
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Bools, Floats, Floats32, Keys
from swarm_env.task.actions import for_kernels
from swarm_env.task.context import context_for
from swarm_env.task.metrics import Metrics
from swarm_env.task.stages.base import Plan, Stage, bind
from swarm_env.task.stages.contacts import FindContacts
from swarm_env.task.stages.look import Look
from swarm_env.task.stages.tally import Tally, metrics_of
from swarm_env.task.stages.truth import Truth
from swarm_env.task.state import State, Swarm


class Sample(NamedTuple):
    """One world, at the start or after a step. Arrays are shaped (drones, ...)."""

    swarm: Swarm
    rewards: Floats | Floats32
    corrections: Floats | None = None


class _Playback(Backend):
    """Holds whatever it is shown."""

    @classmethod
    def profile(cls, vehicle: Vehicle) -> VehicleProfile:
        return VehicleProfile(kind="playback", lag=0.0)

    def reset(self, positions: Floats, flying: Bools, seeds: Keys) -> None:
        raise NotImplementedError

    def step(self, setpoints: Floats) -> None:
        raise NotImplementedError


def measure(
    scenario: Scenario, samples: Sequence[Sample], watch: Callable[[State], None] | None = None
) -> Metrics:
    context, backend = context_for(scenario, _Playback), _Playback(setup_for(scenario))
    shape = (1, scenario.roster_size)
    plan = Plan(scenario=scenario, shape=shape, layout=context.layout, vehicle=context.vehicle)
    stages: list[Stage[Any]] = [Look(plan), Truth(plan), FindContacts(plan), Tally(plan)]
    state = State(backend, np.zeros(1, dtype=np.uint64), len(samples) - 1, keeps_metrics=True)
    state.memory.update({type(stage): stage.begin(state) for stage in stages})
    *finding, tally = bind(stages, state)
    for state.steps, (swarm, rewards, corrections) in enumerate(samples):
        backend.position[0], backend.velocity[0], backend.status[0] = swarm
        for call in finding:
            call()
        state.rewards[0] = rewards
        state.corrections = None if corrections is None else for_kernels(corrections[None])
        tally()
        if watch is not None:
            watch(state)
    return metrics_of(plan, state)[0]
