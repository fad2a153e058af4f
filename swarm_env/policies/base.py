"""The class that every policy derives from."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from swarm_env import columns
from swarm_env.envs.parallel import FirstObservations
from swarm_env.errors import InputError
from swarm_env.policies.by_agent import AgentGroups
from swarm_env.support.arrays import Floats32
from swarm_env.support.copying import deep_copy
from swarm_env.task.actions import ActionFormat, as_numbers
from swarm_env.task.context import PolicyContext, require_radio
from swarm_env.task.layout import SETPOINT_SIZE
from swarm_env.task.learner import FEATURE_SIZE


class Policy(ABC):
    """A decentralised controller: row i of its output depends only on the history of row i of its input.

    A row is one drone of one world. A subclass takes its parameters as keyword arguments after `context`, and
    writes `compute`. One with memory also writes `start`.

    Args:
        context: What the policy is told beforehand. `make_policy` provides it.
    """

    needs_radio: bool = False
    """Whether it reads the radio's table, or sends words. The commands and `evaluate` then switch it on."""
    _shape: tuple[int, ...] | None = None
    """Of the observations that were last found to be raw ones."""

    def __init__(self, context: PolicyContext) -> None:
        if self.needs_radio:
            require_radio(context, type(self).__name__)
        self.context = context
        """What the policy was told beforehand."""
        self._rows: int | None = None
        self._agent_groups = AgentGroups()

    def start(self, rows: int) -> None:  # noqa: B027 - a policy need have no memory
        """Make fresh memory for `rows` drones. It is called before the first `compute` of an episode."""

    @abstractmethod
    def compute(self, observations: Floats32) -> ArrayLike:
        """Choose each drone's setpoint. It is called once per step.

        Args:
            observations: (rows, 7 or more) Raw observations; `swarm_env.columns` names the columns.

        Returns:
            (rows, 3) Position setpoints in metres. With a radio it may be (rows, 11), with the words.
        """

    def reset(self) -> None:
        """Forget the last episode."""
        self._rows, self._shape, self._agent_groups = None, None, AgentGroups()

    def act(self, observations: ArrayLike) -> Floats32:
        """Run the policy on an array. A new number of rows begins an episode; otherwise call `reset`.

        Args:
            observations: (..., 7 or more) Raw observations.

        Returns:
            (..., 3) Position setpoints in metres, or (..., 11) with words.
        """
        try:
            array = np.require(observations, np.float32, ["C", "W"])
        except (TypeError, ValueError):
            raise InputError(
                f"policy.act takes an array of observations, not this {type(observations).__name__}. "
                "For a dict by agent, call policy(...). Note that reset() gives observations and infos."
            ) from None
        if array.shape != self._shape and not _is_raw(array, self.context):
            raise InputError(
                f"a policy takes raw observations shaped (..., 7), not {array.shape}. "
                "Make its environment with normalized=False and no view."
            )
        rows, self._shape = array.reshape(-1, array.shape[-1]), array.shape
        if len(rows) != self._rows:
            self.start(len(rows))
            self._rows = len(rows)
        computed = self.compute(rows)
        setpoints = as_numbers(computed)
        if setpoints is None or (
            setpoints.shape != (len(rows), SETPOINT_SIZE)
            and setpoints.shape != (len(rows), self.context.layout.action.size)
        ):
            form = ActionFormat.raw(self.context.layout)
            shapes = " or ".join(str((len(rows), *each)) for each in form.shapes)
            found = (
                type(computed).__name__ if setpoints is None else f"{setpoints.shape}{form.hint(setpoints)}"
            )
            raise InputError(f"{type(self).__name__}.compute must return shape {shapes}, not {found}")
        return setpoints.astype(np.float32).reshape(*array.shape[:-1], setpoints.shape[1])

    def __call__(self, observations: Mapping[str, ArrayLike]) -> dict[str, Floats32]:
        """Run the policy on a dict by agent.

        Args:
            observations: Of all agents, of the active ones, or of each in its turn. An agent keeps its
                memory, and acts the same, whoever else is given. The very dict that an environment's `reset`
                returned begins a new episode; with any other, call `reset` here.

        Returns:
            A position setpoint (3,) in metres for each of those agents.
        """
        if not isinstance(observations, Mapping):
            raise InputError(
                f"policy(...) takes a dict by agent, not a {type(observations).__name__}; "
                "for an array, call policy.act(...)"
            )
        if isinstance(observations, FirstObservations) and self._rows is not None:
            self.reset()
        return self._agent_groups.act(self, observations)

    def _twin(self) -> Self:
        """A copy that has this one's memory so far."""
        try:
            twin = deep_copy(self, (self._agent_groups, self.context))
        except (TypeError, RuntimeError) as error:
            raise InputError(
                f"{type(self).__name__} cannot be copied ({error}), so give it all agents in every call"
            ) from error
        twin._agent_groups = AgentGroups()
        return twin


def _is_raw(array: Floats32, context: PolicyContext) -> bool:
    """Whether the first seven columns are the paper's. Whatever sensors add may follow them."""
    width = array.shape[-1] if array.ndim else 0
    if width <= columns.SIZE:
        return width == columns.SIZE
    # The learner's features can pass for those seven, but not for four nearby drones, which are as wide.
    doubtful = width == FEATURE_SIZE and not (context.radio and context.observation_size == width)
    flags = array[..., columns.ACTIVE :: columns.PER_NEARBY if doubtful else width]
    phases = array[..., columns.PHASE : columns.ACTIVE]
    return bool(((flags == 0.0) | (flags == 1.0)).all() and not (phases < 0.0).any())
