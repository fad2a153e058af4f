"""What a stage is, and how a list of them is run."""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from swarm_env.backends.base import VehicleProfile
from swarm_env.kernels.threads import WORTH_SHARING_NS, over_worlds
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Bools, Floats, Floats32
from swarm_env.task.layout import Columns, Layout, Told
from swarm_env.task.state import State
from swarm_env.task.step import RewardFunction

Memory = TypeVar("Memory")


class Viewing(Protocol):
    """What the stages need of a `CheckedView`."""

    def started(self, rows: int) -> "Viewing": ...

    def features(self, observations: Floats32, active: Bools) -> Any: ...

    def setpoints(self, actions: Floats, active: Bools) -> Floats: ...


@dataclass(frozen=True, kw_only=True)
class Plan:
    """All that stays the same from episode to episode."""

    scenario: Scenario
    shape: tuple[int, int]
    """(worlds, drones)"""
    layout: Layout
    vehicle: VehicleProfile
    own_shield: bool = False
    """Whether the backend applies the shield itself."""
    view: Viewing | None = None
    reward: RewardFunction | None = None


class Stage(ABC, Generic[Memory]):
    """One block of a step. It holds settings and scratch space, and nothing that an episode changes."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @classmethod
    def needed(cls, plan: Plan) -> bool:
        """A stage that is not needed costs nothing."""
        return True

    @classmethod
    def columns(cls, told: Told) -> Columns:
        """What a stage of the list `SENSING` adds to the layout."""
        return Columns()

    def begin(self, state: State) -> Memory | None:
        """Make this stage's fields of a new episode's state, and return what else it has to remember."""
        return None


class BatchStage(Stage[Memory]):
    """Works on all worlds at once."""

    @abstractmethod
    def run(self, state: State, memory: Memory) -> None: ...


class WorldStage(Stage[Memory]):
    """Works on a range of worlds, and writes to arrays only, so that threads can share the batch."""

    drone_ns: ClassVar[float] = 10.0
    """What one drone costs, roughly."""

    @abstractmethod
    def run(self, first: int, stop: int, state: State, memory: Memory) -> None: ...


def bind(stages: Sequence[Stage[Any]], state: State) -> list[Callable[[], None]]:
    """The calls that take `state` through `stages`. A thread takes its worlds through a whole run of them."""
    calls: list[Callable[[], None]] = []
    for _, run in itertools.groupby(stages, lambda stage: isinstance(stage, WorldStage)):
        shared = []
        for stage in run:
            if isinstance(stage, BatchStage):
                calls.append(functools.partial(stage.run, state, state.memory[type(stage)]))
            elif isinstance(stage, WorldStage):
                shared.append((stage, state.memory[type(stage)]))
        worlds, drones = stage.plan.shape
        world_ns = drones * sum(stage.drone_ns for stage, _ in shared)
        if worlds > 1 and worlds * world_ns >= WORTH_SHARING_NS:
            calls.append(functools.partial(over_worlds, _run_share, worlds, world_ns, shared, state))
        else:
            calls += [functools.partial(stage.run, 0, worlds, state, memory) for stage, memory in shared]
    return calls


def _run_share(first: int, stop: int, shared: Sequence[tuple[WorldStage[Any], Any]], state: State) -> None:
    for stage, memory in shared:
        stage.run(first, stop, state, memory)
