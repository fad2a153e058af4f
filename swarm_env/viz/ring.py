"""Who flies ahead of whom, for any number of samples at once."""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.backends.base import FLYING, WAITING
from swarm_env.geometry.curve import Curve
from swarm_env.geometry.describing import phases_along
from swarm_env.kernels.compiling import kernel
from swarm_env.records.reading import Run
from swarm_env.support.arrays import Floats, Ints, Statuses
from swarm_env.task.phase_order import measure_gaps


class Ring(NamedTuple):
    """Shaped (samples, drones). Phase and gap are NaN for a drone that does not fly."""

    phase: Floats
    gap: Floats
    """Radians to the next drone in the direction of flight; 2π for a drone alone."""
    ahead: Ints
    """The number of that drone."""


def phases_of(run: Run) -> Floats:
    """(samples, drones) As the environment found them; NaN for a drone that does not fly."""
    curve = run.scenario.curve
    return phases_along(curve, run.position - curve.displacement(run.time)[:, None], run.active)


def ring_of(curve: Curve, phase: Floats) -> Ring:
    """From phases (samples, drones), which are NaN for those that do not fly."""
    status = np.where(np.isnan(phase), WAITING, FLYING).astype(np.int8)
    gap, ahead = np.full(phase.shape, math.nan), np.zeros(phase.shape, dtype=np.int64)
    order, scratch = np.arange(phase.shape[1]), np.empty((2, phase.shape[1]))
    # Mirrored, a clockwise swarm has the drone ahead at the next higher phase too.
    progress = np.ascontiguousarray(np.nan_to_num(math.copysign(1.0, curve.rate) * phase) % math.tau)
    _measure(progress, np.ascontiguousarray(status), order, scratch, gap, ahead)
    return Ring(phase, gap, ahead)


@kernel
def _measure(phase: Floats, status: Statuses, order: Ints, scratch: Floats, gap: Floats, ahead: Ints) -> None:
    for sample in range(len(phase)):
        count = measure_gaps(order, phase[sample], status[sample], scratch[0], gap[sample], scratch[1])
        for place in range(count):
            ahead[sample, order[place]] = order[(place + 1) % count]
