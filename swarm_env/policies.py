"""What a policy is, what it may know, and how one is found by name."""

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarm_env.backends.base import VehicleProfile
from swarm_env.backends.registry import DEFAULT_BACKEND, BackendLike, backend_class
from swarm_env.errors import InputError
from swarm_env.geometry.curve import Curve
from swarm_env.scenarios.scenario import Scenario
from swarm_env.scenarios.sections import Box
from swarm_env.support import plugins
from swarm_env.support.arrays import Floats32
from swarm_env.task.actions import ACTION_SIZE
from swarm_env.task.sensing import OBSERVATION_SIZE

# The entry point that opens a policy given as a path.
CHECKPOINT = "checkpoint"


@dataclass(frozen=True, kw_only=True)
class PolicyContext:
    """All that a policy is told beforehand. The number of drones and the faults are not in it."""

    curve: Curve
    dt: float
    vehicle: VehicleProfile
    arena: Box
    safety_radius: float


class Policy(ABC):
    """A decentralised controller: row i of its output depends only on the history of row i of its input.

    A subclass takes its parameters as keyword arguments after `context`, and writes `compute`. One with
    memory also writes `start`.
    """

    def __init__(self, context: PolicyContext) -> None:
        self.context = context
        self._rows: int | None = None
        self._agents: tuple[str, ...] | None = None
        self._twins: dict[tuple[str, ...], Policy] = {}

    def start(self, rows: int) -> None:  # noqa: B027 - a policy need have no memory
        """Make fresh memory for `rows` drones. It is called before the first `compute` of an episode."""

    @abstractmethod
    def compute(self, observations: Floats32) -> ArrayLike:
        """Observations (rows, 7) to position setpoints (rows, 3). It is called once per step."""

    def reset(self) -> None:
        """Forget the last episode."""
        self._rows, self._agents, self._twins = None, None, {}

    def act(self, observations: ArrayLike) -> Floats32:
        """Raw observations (..., 7) to setpoints (..., 3). A new number of rows begins a new episode."""
        array = np.require(observations, np.float32, ["C", "W"])
        if array.shape[-1:] != (OBSERVATION_SIZE,):
            raise InputError(
                f"a policy takes raw observations shaped (..., 7), not {array.shape}. "
                "Make its environment with normalized=False."
            )
        rows = array.reshape(-1, OBSERVATION_SIZE)
        if len(rows) != self._rows:
            self.start(len(rows))
            self._rows = len(rows)
        setpoints = np.array(self.compute(rows), dtype=np.float32)
        if setpoints.shape != (len(rows), ACTION_SIZE):
            name = type(self).__name__
            raise InputError(f"{name}.compute must return shape ({len(rows)}, 3), not {setpoints.shape}")
        return setpoints.reshape(*array.shape[:-1], ACTION_SIZE)

    def __call__(self, observations: Mapping[str, ArrayLike]) -> dict[str, Floats32]:
        """Observations by agent to actions by agent: for the whole swarm, or for each agent in its turn."""
        if not isinstance(observations, Mapping):
            raise InputError("policy(...) takes a dict by agent; for an array, call policy.act(...)")
        agents = tuple(observations)
        if not agents:
            return {}
        if self._agents is None:
            self._agents = agents
        if agents != self._agents:
            if set(agents) != set(self._agents):
                return self._twin(tuple(sorted(agents)))(observations)
            agents = self._agents
        actions = self.act(np.array([observations[agent] for agent in agents]))
        return dict(zip(agents, actions, strict=True))

    def _twin(self, agents: tuple[str, ...]) -> "Policy":
        """Another group of agents needs memory of its own."""
        if agents not in self._twins:
            twin = copy.deepcopy(self, {id(self._twins): {}, id(self.context): self.context})
            twin.reset()
            self._twins[agents] = twin
        return self._twins[agents]


def context_for(scenario: Scenario, backend: BackendLike) -> PolicyContext:
    return PolicyContext(
        curve=scenario.curve,
        dt=scenario.dt,
        vehicle=backend_class(backend).profile(scenario.vehicle),
        arena=scenario.bounds,
        safety_radius=scenario.safety_radius,
    )


def make_policy(
    name: str | os.PathLike[str] | type[Policy],
    scenario: str | os.PathLike[str] | Scenario,
    backend: BackendLike = DEFAULT_BACKEND,
    **parameters: Any,
) -> Policy:
    """A policy for a scenario. `name` is an installed name, `module:name`, a checkpoint's path or a class.

    `backend` tells it the type of vehicle. `parameters` go over those in the scenario's `[policy.NAME]`.
    """
    scenario = Scenario.load(scenario)
    if isinstance(name, type):
        factory, name = name, name.__name__
    elif isinstance(name, str | os.PathLike):
        if is_checkpoint(name):
            name, parameters = CHECKPOINT, {"path": os.fspath(name), **parameters}
        name = os.fspath(name)
        factory = plugins.load(plugins.POLICIES, "policy", name)
    else:
        raise InputError(f"a policy is given by its name, path or class, not as a {type(name).__name__}")
    if not callable(factory):
        raise InputError(f"the policy {name!r} must be a subclass of swarm_env.Policy, or make one")
    parameters = {**scenario.policy.get(name, {}), **parameters}
    plugins.check_keywords(factory, parameters, f"{name} parameter")
    policy: Policy = factory(context_for(scenario, backend), **parameters)
    if not all(callable(getattr(policy, method, None)) for method in ("act", "reset")):
        raise InputError(f"{name!r} made a {type(policy).__name__}, not a policy with act() and reset()")
    return policy


def is_checkpoint(name: str | os.PathLike[str]) -> bool:
    """Whether a policy is named by a path."""
    if not isinstance(name, str):
        return True
    if name in plugins.installed(plugins.POLICIES):
        return False
    path = Path(name)
    return bool(name) and (path.name != name or path.exists() or (":" not in name and bool(path.suffix)))
