"""Sampling a lap."""

import math

import numpy as np

from swarm_env.support.arrays import Floats


def phase_grid(count: int, closed: bool = False) -> Floats:
    """`count` even phases from 0 on. If `closed`, 2π follows them, as an outline or a spline needs."""
    return np.linspace(0.0, math.tau, count + closed, endpoint=closed)
