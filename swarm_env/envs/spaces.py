"""The spaces of a whole swarm, and of several scenarios at once."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space

from swarm_env.task.raw_spaces import BoxSpace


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


def covering(spaces: Sequence[Space[Any]]) -> Any:
    """The smallest space that holds all of `spaces`, which `fit_together`."""
    boxes = [space for space in spaces if isinstance(space, Box)]
    if len(boxes) < 2:
        return own_copy(spaces[0])
    low, high = np.min([box.low for box in boxes], axis=0), np.max([box.high for box in boxes], axis=0)
    return Box(low, high, dtype=low.dtype.type)


def fit_together(one: Space[Any], other: Space[Any]) -> bool:
    """Whether two spaces are the same, but for the bounds of a `Box`."""
    if isinstance(one, Box) and isinstance(other, Box):
        return (one.shape, one.dtype) == (other.shape, other.dtype)
    return bool(one == other)
