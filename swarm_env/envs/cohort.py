"""Worlds of a batch that were reset together into one scenario. They share a task, and so a clock."""

from typing import Any

import numpy as np

from swarm_env.support.arrays import Bools, Floats, Ints
from swarm_env.task.core import Task


class Cohort:
    def __init__(self, task: Task, worlds: Ints, current: Bools | None = None) -> None:
        self.task, self.worlds = task, worlds
        """`worlds` holds the batch's index of each world of the task."""
        self.current = np.ones(len(worlds), dtype=np.bool_) if current is None else current
        """False for a world that has since been reset into another cohort. It flies on here, unseen."""
        self.members = worlds[self.current]
        # Slices are much quicker than lists of indices.
        self.rows: Any = np.s_[:] if self.current.all() else self.current
        self.place = (_as_slice(self.members), slice(task.shape[1]))
        """Where the task's `rows` lie in the batch's arrays."""

    def own(self, actions: Floats) -> Floats:
        """The task's share of the batch's actions."""
        if isinstance(self.rows, slice):
            return np.array(actions[self.place], order="C")
        # A drone that is inactive in its new episode may be sent NaN, and still be active in the unseen one.
        return np.ascontiguousarray(
            np.nan_to_num(actions[self.worlds, self.place[1]], posinf=0.0, neginf=0.0)
        )


def _as_slice(indices: Ints) -> Any:
    stride = int(indices[1] - indices[0]) if len(indices) > 1 else 1
    even = np.array_equal(indices, indices[0] + stride * np.arange(len(indices)))
    return slice(int(indices[0]), int(indices[-1]) + 1, stride) if even else indices
