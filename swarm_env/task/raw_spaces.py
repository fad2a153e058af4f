"""One drone's spaces without a view: measurements in, and a position setpoint out."""

import math
from typing import Any, TypeAlias

import numpy as np
from gymnasium.spaces import Box

from swarm_env.task.context import PolicyContext
from swarm_env.task.sensing import sensed_range

# Box became generic in Gymnasium 1.4, so the subscript is for the type checker only.
BoxSpace: TypeAlias = "Box[Any]"


def raw_observation_space(context: PolicyContext) -> BoxSpace:
    low, high = sensed_range(context.arena)
    nearby, reach = context.sensing.nearby, np.minimum(high - low, context.sensing.range or math.inf)
    return Box(
        np.array([*low, 0.0, 0.0, 0.0, 0.0, *[*-reach, 0.0] * nearby], dtype=np.float32),
        np.array([*high, math.tau, math.tau, math.tau, 1.0, *[*reach, 1.0] * nearby], dtype=np.float32),
    )


def raw_action_space(context: PolicyContext) -> BoxSpace:
    return Box(np.array(context.arena.low, dtype=np.float32), np.array(context.arena.high, dtype=np.float32))
