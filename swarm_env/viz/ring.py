"""Who flies ahead of whom, for any number of samples at once."""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.geometry.curve import Curve
from swarm_env.support.arrays import Bools, Floats, Ints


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
    progress = math.copysign(1.0, curve.rate) * phase
    order = np.argsort(progress, axis=1)  # NaN sorts last
    following = np.arange(1, active.shape[1] + 1)
    closes_ring = following >= active.sum(axis=1, keepdims=True)
    next_place = np.where(closes_ring, 0, following)
    in_order = np.take_along_axis(progress, order, axis=1)
    gaps = np.take_along_axis(in_order, next_place, axis=1) - in_order + math.tau * closes_ring
    gap, ahead = np.empty_like(phase), np.empty_like(order)
    np.put_along_axis(gap, order, gaps, axis=1)
    np.put_along_axis(ahead, order, np.take_along_axis(order, next_place, axis=1), axis=1)
    return Ring(phase, gap, ahead)
