"""Waypoints of the kinds that users bring."""

import numpy as np

from swarm_benchmarks.studies.loop_suite import (
    around,
    eight,
    ellipse,
    points,
    random_loop,
    rounded_rectangle,
    saddle,
)

__all__ = ["around", "eight", "ellipse", "points", "random_loop", "rounded_rectangle", "saddle"]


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
