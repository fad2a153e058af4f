"""Calling a policy, whose memory is in rows, with a changing set of agents.

Agents that first come together form a group, with a copy of the policy and a row each. Rows are independent,
so a group can split: those who are absent keep a copy of the memory as it was, and their rows in the other
copy turn inactive.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from swarm_env.columns import ACTIVE, PHASE, PHASE_AHEAD, PHASE_BEHIND, SIZE
from swarm_env.support.arrays import Floats32


class _ByRow(Protocol):
    """What the groups need of a policy."""

    def act(self, observations: ArrayLike) -> Floats32: ...

    def reset(self) -> None: ...

    def _twin(self) -> Self: ...


@dataclass(eq=False)
class _Group:
    policy: _ByRow
    rows: dict[str, int]
    """The row of each member."""
    latest: Floats32
    """(rows, columns) The observations of the last step."""
    steps: int


class AgentGroups:
    """One episode's groups."""

    def __init__(self) -> None:
        self._group_of: dict[str, _Group] = {}
        self._steps = 0

    def act(self, policy: _ByRow, observations: Mapping[str, ArrayLike]) -> dict[str, Floats32]:
        if not observations:
            self._steps += 1
            return {}
        first = self._group_of.get(next(iter(observations)))
        if first is not None and first.rows.keys() == observations.keys():
            return self._step(first, observations)
        actions: dict[str, Floats32] = {}
        for group in dict.fromkeys(
            self._group_of[agent] for agent in observations if agent in self._group_of
        ):
            self._set_aside_absent(group, observations)
            actions |= self._step(group, observations)
        if newcomers := [agent for agent in observations if agent not in self._group_of]:
            group = self._form(policy, newcomers, observations)
            actions |= self._step(group, observations)
            self._group_of |= dict.fromkeys(newcomers, group)
        return {agent: actions[agent] for agent in observations}

    def _step(self, group: _Group, observations: Mapping[str, ArrayLike]) -> dict[str, Floats32]:
        given = np.array([observations[agent] for agent in group.rows], dtype=np.float32)
        if len(given) == len(group.latest):
            actions, group.latest = group.policy.act(given), given
        else:
            rows, group.latest = list(group.rows.values()), _inactive(group.latest)
            group.latest[rows] = given
            actions = group.policy.act(group.latest)[rows]
        group.steps += 1
        self._steps = max(self._steps, group.steps)
        return dict(zip(group.rows, actions, strict=True))

    def _set_aside_absent(self, group: _Group, observations: Mapping[str, ArrayLike]) -> None:
        absent = {agent: row for agent, row in group.rows.items() if agent not in observations}
        if absent:
            others = _Group(group.policy._twin(), absent, group.latest, group.steps)
            self._group_of |= dict.fromkeys(absent, others)
            group.rows = {agent: row for agent, row in group.rows.items() if agent in observations}

    def _form(self, policy: _ByRow, agents: list[str], observations: Mapping[str, ArrayLike]) -> _Group:
        if self._group_of:
            policy = policy._twin()
            policy.reset()
        given = np.array([observations[agent] for agent in agents], dtype=np.float32)
        # Given with all the others, a drone that joins now would have been seen waiting until now.
        missed = max(0, self._steps - 1) if self._group_of else self._steps
        for _ in range(missed):
            policy.act(_inactive(given))
        return _Group(policy, {agent: row for row, agent in enumerate(agents)}, given, missed)


def _inactive(observations: Floats32) -> Floats32:
    """What the same drones would see if they were not flying."""
    idle = observations.copy()
    idle[:, PHASE_AHEAD] = idle[:, PHASE_BEHIND] = idle[:, PHASE]
    idle[:, ACTIVE] = idle[:, SIZE:] = 0.0
    return idle
