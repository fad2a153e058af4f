"""Waypoints of the kinds that users bring."""

import math

import numpy as np


def around(count):
    return np.linspace(0, math.tau, count, endpoint=False)


def points(*columns):
    return np.column_stack(np.broadcast_arrays(*columns)).astype(float)


def ellipse(count=12):
    t = around(count)
    return points(2 * np.cos(t), np.sin(t), 1.2)


def rounded_rectangle():
    t = around(24)
    reach = (np.cos(t) ** 4 + np.sin(t) ** 4) ** -0.25
    return points(2 * reach * np.cos(t), 1.2 * reach * np.sin(t), 1.2)


def saddle():
    t = around(16)
    return points(1.5 * np.cos(t), 1.5 * np.sin(t), 1.3 + 0.4 * np.cos(2 * t))


def eight(crossing=1.2):
    t = around(16)
    return points(2 * np.sin(t), np.sin(2 * t), 1.4 + 0.5 * crossing * np.cos(t))


def star():
    t, reach = around(10), np.tile([2.2, 1.2], 5)
    return points(reach * np.cos(t), reach * np.sin(t), 1.2)


def trefoil():
    t = around(30)
    return points(np.sin(t) + 2 * np.sin(2 * t), np.cos(t) - 2 * np.cos(2 * t), 2 - np.sin(3 * t))


def letter_l():
    x, y = [0, 2, 4, 4, 2.8, 1.7, 1.6, 1.5, 0, 0], [0, 0, 0, 1.5, 1.6, 1.7, 2.8, 4, 4, 2]
    return points(x, y, 1.2)


def letter_u():
    return points([0, 2, 4, 4, 4, 3, 3, 2, 1, 1, 0, 0], [0, 0, 0, 2, 4, 4, 2, 1, 2, 4, 4, 2], 1.2)


def random_loop(rng):
    """Uneven in spacing, reach and height, and flown either way round."""
    count = rng.integers(4, 14)
    t = around(count) + rng.uniform(-0.3, 0.3, count) * math.tau / count
    reach = rng.uniform(1.3, 2) * rng.uniform(0.82, 1.18, count)
    loop = points(rng.uniform(1, 1.4) * reach * np.cos(t), reach * np.sin(t), rng.uniform(1, 1.6, count))
    return loop[:: rng.choice([-1, 1])]
