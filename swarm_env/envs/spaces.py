"""The spaces of one drone, and of the state."""

import math
from typing import Any, TypeAlias

import numpy as np
from gymnasium.spaces import Box

from swarm_env.task.actions import ACTION_SIZE
from swarm_env.task.core import Task
from swarm_env.task.learner import FEATURE_SIZE
from swarm_env.task.sensing import sensed_range

# Box became generic in Gymnasium 1.4, so the subscript is for the type checker only.
Space: TypeAlias = "Box[Any]"


def observation_space(task: Task) -> Space:
    if task.normalized:
        return Box(-1.0, 1.0, (FEATURE_SIZE,), dtype=np.float32)
    low, high = sensed_range(task.scenario)
    return Box(
        np.array([*low, 0.0, 0.0, 0.0, 0.0], dtype=np.float32),
        np.array([*high, math.tau, math.tau, math.tau, 1.0], dtype=np.float32),
    )


def action_space(task: Task) -> Space:
    if task.normalized:
        return Box(-1.0, 1.0, (ACTION_SIZE,), dtype=np.float32)
    arena = task.backend.setup.arena
    return Box(np.array(arena.low, dtype=np.float32), np.array(arena.high, dtype=np.float32))


def state_space(task: Task) -> Space:
    """The true state is never clipped, so only `active` has bounds."""
    low = np.tile(np.array([*[-math.inf] * 6, 0.0], dtype=np.float32), task.shape[1])
    high = np.tile(np.array([*[math.inf] * 6, 1.0], dtype=np.float32), task.shape[1])
    return Box(low, high)


def stacked(space: Space, *sizes: int) -> Space:
    """A space with leading axes of the given sizes."""
    return Box(np.tile(space.low, (*sizes, 1)), np.tile(space.high, (*sizes, 1)))
