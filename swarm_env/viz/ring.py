"""Who flies ahead of whom, for any number of samples at once."""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.backends.base import FLYING, WAITING
from swarm_env.geometry.curve import Curve
from swarm_env.kernels.compiling import kernel
from swarm_env.support.arrays import Bools, Floats, Ints, Statuses
from swarm_env.task.phase_order import measure_gaps


class Ring(NamedTuple):
    """Shaped (samples, drones). Phase and gap are NaN for a drone that does not fly."""

    phase: Floats
    gap: Floats
    """Radians to the next drone in the direction of flight; 2π for a drone alone."""
    ahead: Ints
    """The number of that drone."""


def ring_of(curve: Curve, time: Floats, position: Floats, active: Bools) -> Ring:
    """From times (samples,), world positions (samples, drones, 3), and who flies (samples, drones)."""
    phase = np.where(active, curve.phase(position - curve.displacement(time)[:, None]), math.nan)
    status = np.where(active, FLYING, WAITING).astype(np.int8)
    gap, ahead = np.full(phase.shape, math.nan), np.zeros(phase.shape, dtype=np.int64)
    order, scratch = np.arange(phase.shape[1]), np.empty((2, phase.shape[1]))
    # Mirrored, a clockwise swarm has the drone ahead at the next higher phase too.
    progress = np.ascontiguousarray(np.nan_to_num(math.copysign(1.0, curve.rate) * phase) % math.tau)
    _follow(progress, np.ascontiguousarray(status), order, scratch, gap, ahead)
    return Ring(phase, gap, ahead)


@kernel
def _follow(phase: Floats, status: Statuses, order: Ints, scratch: Floats, gap: Floats, ahead: Ints) -> None:
    for sample in range(len(phase)):
        count = measure_gaps(order, phase[sample], status[sample], scratch[0], gap[sample], scratch[1])
        for place in range(count):
            ahead[sample, order[place]] = order[(place + 1) % count]
