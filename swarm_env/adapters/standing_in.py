"""For trainers that log a mean over all drones, be they padding or due to join after the end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarm_env.support.arrays import Bools


def with_stand_ins(values: NDArray[Any], taking_part: Bools) -> NDArray[Any]:
    """`values` (worlds, drones), with the mean of the drones that take part in place of each other one's."""
    mean = values.mean(axis=1, keepdims=True, where=taking_part)
    return np.where(taking_part, values, mean)
