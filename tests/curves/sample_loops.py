"""Waypoints of the kinds that users bring."""

import numpy as np

from swarm_benchmarks.studies.loop_suite import (
    around,
    eight,
    ellipse,
    letter_u,
    points,
    race_track,
    random_loop,
    rounded_rectangle,
    saddle,
    trefoil,
)

__all__ = [
    "around",
    "eight",
    "ellipse",
    "letter_u",
    "points",
    "race_track",
    "random_loop",
    "rounded_rectangle",
    "saddle",
    "trefoil",
]


def star():
    t, reach = around(10), np.tile([2.2, 1.2], 5)
    return points(reach * np.cos(t), reach * np.sin(t), 1.2)


def letter_l():
    x, y = [0, 2, 4, 4, 2.8, 1.7, 1.6, 1.5, 0, 0], [0, 0, 0, 1.5, 1.6, 1.7, 2.8, 4, 4, 2]
    return points(x, y, 1.2)


def tangle(rng):
    """A few random harmonics, which mostly cross themselves; flat, or nearly."""
    t, harmonics = around(60), np.arange(1, 4)[:, None]
    x, y, z = (
        (rng.normal(size=(3, 1)) * np.sin(harmonics * t + rng.uniform(0, 7, (3, 1)))).sum(axis=0)
        for _ in range(3)
    )
    return points(2 * x, 2 * y, 2 + rng.choice([0, 0.1]) * z)


def heart():
    t = around(100)
    return points(2 * np.sin(t) ** 3, 1.6 * np.cos(t) - 0.6 * np.cos(2 * t) - 0.25 * np.cos(3 * t), 1.2)


def drifting_lap():
    """A logged lap whose ends miss by 4 cm."""
    t = around(500)
    reach = 1.2 + 0.04 * t / t[-1]
    return points(reach * np.cos(t), reach * np.sin(t), 1) + np.random.default_rng(0).normal(
        0, 1e-4, (500, 3)
    )
