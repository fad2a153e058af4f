"""The named columns of a drone's observation, action and infos."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from gymnasium import spaces

from swarm_env.scenarios.sections import Box, Radio, Sensing
from swarm_env.support.arrays import Floats32

# Box became generic in Gymnasium 1.4, so the subscript is for the type checker only.
BoxSpace: TypeAlias = "spaces.Box[Any]"

SETPOINT, SETPOINT_SIZE = "setpoint", 3
"""The block that every action begins with."""
INFO_KEYS = (
    "active",
    "crashed",
    "collided",
    "path_error_m",
    "gap_error_deg",
    "rate",
    "correction_m",
    "success",
)
"""The infos that every episode has, at every step: TorchRL's wrappers fail on a key that comes late."""
SUCCESS = INFO_KEYS.index("success")


class Told(Protocol):
    """The part of a `PolicyContext` that columns may depend on. It does not hold the number of drones."""

    @property
    def arena(self) -> Box: ...

    @property
    def sensing(self) -> Sensing: ...

    @property
    def radio(self) -> Radio | None: ...


class Block(NamedTuple):
    """Columns that belong together, with the bounds of each."""

    name: str
    low: Sequence[float]
    high: Sequence[float]


class Columns(NamedTuple):
    """What one stage adds."""

    observed: Sequence[Block] = ()
    acted: Sequence[Block] = ()
    infos: Sequence[str] = ()


class Row:
    """Blocks side by side. `row[name]` is the slice of one."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self._blocks = list(blocks)
        edges = [0, *itertools.accumulate(len(block.low) for block in self._blocks)]
        self._slices = {block.name: slice(*edges[k : k + 2]) for k, block in enumerate(self._blocks)}
        self.size = edges[-1]

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def space(self) -> BoxSpace:
        low = np.concatenate([block.low for block in self._blocks], dtype=np.float32)
        return spaces.Box(low, np.concatenate([block.high for block in self._blocks], dtype=np.float32))


class Layout:
    """The setpoint and the usual infos, and then what the stages add, in their order."""

    def __init__(self, arena: Box, added: Sequence[Columns]) -> None:
        setpoint = Block(SETPOINT, arena.low, arena.high)
        self.observation = Row(block for each in added for block in each.observed)
        self.action = Row([setpoint, *(block for each in added for block in each.acted)])
        self.infos = (*INFO_KEYS, *(key for each in added for key in each.infos))


def sensed_range(arena: Box) -> tuple[Floats32, Floats32]:
    """The bounds of a measured position: the arena, widened on each side by its longest edge."""
    low, high = np.array(arena.low), np.array(arena.high)
    margin = (high - low).max()
    return (low - margin).astype(np.float32), (high + margin).astype(np.float32)
