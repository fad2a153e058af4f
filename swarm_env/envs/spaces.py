"""The spaces of a whole swarm, and of several scenarios at once."""

import copy
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space

from swarm_env.errors import InputError
from swarm_env.scenarios import sections
from swarm_env.task.core import Task
from swarm_env.task.layout import BoxSpace
from swarm_env.task.view import CheckedView, ViewLike, spaces_of

# The largest arena that a scenario can have.
_ANYWHERE = sections.Box(low=(-1e6, -1e6, -1e6), high=(1e6, 1e6, 1e6))


def state_space(drones: int) -> BoxSpace:
    """The true state is never clipped, so only `active` has bounds."""
    low = np.tile(np.array([*[-math.inf] * 6, 0.0], dtype=np.float32), drones)
    high = np.tile(np.array([*[math.inf] * 6, 1.0], dtype=np.float32), drones)
    return Box(low, high)


def own_copy(space: Space[Any]) -> Any:
    """A space carries the generator that samples it, and a view's space is shared through its class."""
    twin: Any = copy.copy(space)
    twin._np_random = None
    return twin


def stacked(space: Space[Any], *sizes: int) -> Any:
    """A space with leading axes of the given sizes."""

    def tiled(values: Any) -> Any:
        return np.tile(values, (*sizes, *[1] * np.ndim(values)))

    if isinstance(space, Box):
        return Box(tiled(space.low), tiled(space.high), dtype=space.low.dtype.type)
    assert isinstance(space, Discrete | MultiDiscrete)
    return MultiDiscrete(
        tiled(space.n if isinstance(space, Discrete) else space.nvec), start=tiled(space.start)
    )


def of_batch(tasks: Sequence[Task], view: ViewLike | None, drawn: bool) -> tuple[Any, Any]:
    """One drone's two spaces. If scenarios are `drawn`, they must hold for arenas that are yet to come."""
    pairs = [(task.observation_space, task.action_space) for task in tasks]
    if drawn:
        context = dataclasses.replace(tasks[0].context, arena=_ANYWHERE)
        if view is None:  # Raw columns are also bounded by how far a drone senses, and how long it remembers.
            radio = context.radio and context.radio.model_copy(update={"timeout": sections.MAX_TIMEOUT})
            context = dataclasses.replace(
                context, sensing=sections.Sensing(nearby=context.sensing.nearby), radio=radio
            )
        pairs.append(spaces_of(context, None if view is None else CheckedView(view, context)))
    seen, sent = zip(*pairs, strict=True)
    return _covering(seen), _covering(sent)


def check_alike(first: Task, other: Task) -> None:
    """Two tasks can share a batch if their spaces are the same, but for the bounds of a `Box`."""
    for what, one, two in (
        ("observations", first.observation_space, other.observation_space),
        ("actions", first.action_space, other.action_space),
    ):
        boxes = isinstance(one, Box) and isinstance(two, Box)
        if not ((one.shape, one.dtype) == (two.shape, two.dtype) if boxes else one == two):
            sizes = f"shaped {one.shape} and {two.shape}" if one.shape != two.shape else f"{one} and {two}"
            same = first.context.observation_size == other.context.observation_size
            raise InputError(
                f"the scenarios {first.scenario.name} and {other.scenario.name} cannot share a batch: their "
                f"{what} are {sizes}.{'' if same else ' Give them the same sensing.nearby and radio.slots.'}"
            )


def check_within(task: Task, observations: Space[Any], actions: Space[Any]) -> None:
    """A trainer has read the batch's spaces already, so they cannot grow for a later scenario."""
    for what, own, batch in (
        ("observations", task.observation_space, observations),
        ("actions", task.action_space, actions),
    ):
        if (
            isinstance(own, Box)
            and isinstance(batch, Box)
            and ((own.low < batch.low) | (own.high > batch.high)).any()
        ):
            raise InputError(
                f"the {what} of the scenario {task.scenario.name} have wider bounds than those of the one "
                "drawn for seed 0, which fixed the batch's spaces. Use a view whose bounds hold for all."
            )


def _covering(spaces: Sequence[Space[Any]]) -> Any:
    """The smallest space that holds all of `spaces`, which are alike."""
    boxes = [space for space in spaces if isinstance(space, Box)]
    if len(boxes) < 2:
        return own_copy(spaces[0])
    low, high = np.min([box.low for box in boxes], axis=0), np.max([box.high for box in boxes], axis=0)
    return Box(low, high, dtype=low.dtype.type)
