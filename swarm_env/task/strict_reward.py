"""The reward `strict`, which pays for what `success` asks."""

import math

import numpy as np

from swarm_env.support.arrays import Floats
from swarm_env.task.metrics import RATE_TOLERANCE, SETTLED_SHARE, path_limit_for
from swarm_env.task.step import Step


def strict(step: Step) -> Floats:
    """(worlds, drones) From 0 to 1, and the same for all the active drones of a world:

        unharmed / (1 + gaps² + path² + rate²)

    Each error is the swarm's at this step, in multiples of the limit that a success keeps to.
    """
    flying = step.active.sum(axis=1, keepdims=True)
    moved = step.active & step.was_active
    gaps = (step.active * np.abs(step.gap_ahead * flying / math.tau - 1.0)).max(axis=1, keepdims=True)
    path = step.path_error.sum(axis=1, keepdims=True) / np.maximum(flying, 1)
    rate = (moved * step.rate).sum(axis=1, keepdims=True) / np.maximum(moved.sum(axis=1, keepdims=True), 1)
    errors = (
        gaps / SETTLED_SHARE,
        path / path_limit_for(step.scenario.curve.radius),
        (rate - 1.0) / RATE_TOLERANCE,
    )
    return np.asarray(step.active * step.unharmed / (1.0 + sum(error**2 for error in errors)))
