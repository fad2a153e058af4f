"""Checking actions before anything moves."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from numpy.typing import ArrayLike, NDArray

from swarm_env.columns import WORDS
from swarm_env.errors import ActionError, InputError
from swarm_env.kernels.compiling import SameTypes, kernel
from swarm_env.kernels.simd import flat
from swarm_env.scenarios.roster import agent_name
from swarm_env.support.arrays import Bools, Floats
from swarm_env.task.layout import SETPOINT_SIZE, Layout

_FLOAT64 = np.dtype(np.float64)


def as_numbers(given: Any, kinds: str = "fiu") -> NDArray[Any] | None:
    """`given` as an array of one of NumPy's `kinds`, or None if it is anything else."""
    if type(given) is not np.ndarray and hasattr(given, "detach"):
        # A torch tensor refuses to become an array while it has a gradient or is on a GPU.
        given = given.detach().cpu()
    try:
        values = np.asarray(given)
    except (TypeError, ValueError, RuntimeError):
        return None
    return values if values.dtype.kind in kinds else None


def for_kernels(values: NDArray[Any]) -> Floats:
    """A writable float64 array in C order, so that no kernel is compiled anew. `np.require` is slower."""
    ready = values.dtype == _FLOAT64 and values.flags.carray
    return values if ready else np.array(values, _FLOAT64, order="C")


def drone_in(shape: tuple[int, ...], row: int) -> str:
    """What messages call a row of a flattened (worlds, drones) array."""
    world, drone = divmod(row, shape[1])
    return agent_name(drone) + (f" in world {world}" if shape[0] > 1 else "")


@dataclass(frozen=True, eq=False)
class ActionFormat:
    """What one drone's action must be like."""

    shape: tuple[int, ...]
    low: Floats
    """The bounds, flattened. Real numbers are clipped to them, and whole ones refused beyond them."""
    high: Floats
    whole: bool
    padded: bool = False
    """Whether a setpoint alone will do, with zeros for the columns after it."""

    @classmethod
    def of(cls, space: object, name: str = "an action space") -> "ActionFormat":
        if isinstance(space, Box) and space.shape and np.issubdtype(space.dtype, np.floating):
            low, high = space.low, space.high
        elif isinstance(space, Discrete):
            low, high = np.asarray(space.start), np.asarray(space.start + space.n - 1)
        elif isinstance(space, MultiDiscrete):
            low, high = space.start, space.start + space.nvec - 1
        else:
            raise InputError(
                f"{name} must be a Gymnasium Box of floats shaped (m,), Discrete or MultiDiscrete, "
                f"not {space!r}"
            )
        whole = not isinstance(space, Box)
        return cls(low.shape, low.astype(np.float64).ravel(), high.astype(np.float64).ravel(), whole)

    @classmethod
    def raw(cls, layout: Layout) -> "ActionFormat":
        return replace(cls.of(layout.action.space()), padded=layout.action.size > SETPOINT_SIZE)

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [self.shape, (SETPOINT_SIZE,)] if self.padded else [self.shape]

    def filled(self, values: NDArray[Any]) -> NDArray[Any]:
        if not (self.padded and values.shape[-1:] == (SETPOINT_SIZE,)):
            return values
        full = np.zeros((*values.shape[:-1], *self.shape))
        full[..., :SETPOINT_SIZE] = values
        return full

    def read(self, agent: str, action: object) -> Floats:
        """One drone's action as finite numbers, or an error that names the drone."""
        if action is None:
            raise ActionError(f"{agent} is active but has no action")
        values = as_numbers(action)
        if values is None:
            wanted = "three numbers" if self.shape == (SETPOINT_SIZE,) else f"numbers shaped {self.shape}"
            raise ActionError(f"the action of {agent} must be {wanted}, not {action!r}")
        if (values := self.filled(values)).shape != self.shape:
            raise ActionError(
                f"the action of {agent} must be shaped {self.shape}, not {values.shape}{self.hint(values)}"
            )
        if not np.isfinite(values).all():
            raise ActionError(f"the action of {agent} must be finite, not {values.tolist()}")
        if self.whole and not self._is_choice(values.ravel()):
            low, high = (bound.astype(int).reshape(self.shape).tolist() for bound in (self.low, self.high))
            raise ActionError(
                f"the action of {agent} must be whole, from {low} to {high}, not {values.tolist()}"
            )
        return values.astype(np.float64)

    def read_all(self, actions: ArrayLike, active: Bools) -> Floats:
        """Actions (worlds, drones, *shape) as (worlds, drones, size), usable for every active drone."""
        shape, values = active.shape + self.shape, as_numbers(actions)
        if values is None:
            raise ActionError(f"actions must be an array of numbers shaped {shape}")
        if values.shape != shape and (values := self.filled(values)).shape != shape:
            axes = ", ".join(["worlds", "drones", *map(str, self.shape)])
            raise ActionError(
                f"actions must be shaped {shape}, as ({axes}), not {values.shape}{self.hint(values)}"
            )
        values = for_kernels(values)
        if len(shape) != 3:
            values = values.reshape(*active.shape, -1)
        if self.whole:
            row = int(next(iter(np.flatnonzero(active & ~self._is_choice(values))), -1))
        else:
            row = first_broken.run(values, active)
        if row >= 0:
            self.read(drone_in(shape, row), values.reshape(-1, *self.shape)[row])
        return values

    def hint(self, values: NDArray[Any]) -> str:
        """What to add to a message about the shape of `values`."""
        speaks = self.shape == (SETPOINT_SIZE,) and values.shape[-1:] == (WORDS.stop,)
        return ". Words need a [radio] table in the scenario." if speaks else ""

    def _is_choice(self, values: NDArray[Any]) -> Bools:
        return np.asarray((values == np.clip(np.rint(values), self.low, self.high)).all(axis=-1))


@kernel
def _first_broken(values: Floats, active: Bools) -> int:
    """The first active row of `values` (worlds, drones, size) that is not finite, or −1."""
    numbers, finite = flat(values, 0, len(values)), True
    for k in range(len(numbers)):
        finite &= math.isfinite(numbers[k])
    if finite:
        return -1
    for world in range(active.shape[0]):
        for drone in range(active.shape[1]):
            finite = True
            for column in range(values.shape[2]):
                finite &= math.isfinite(values[world, drone, column])
            if active[world, drone] and not finite:
                return world * int(active.shape[1]) + drone
    return -1


first_broken = SameTypes(_first_broken)
"""It takes what `for_kernels` gives, and an `active` in C order."""
