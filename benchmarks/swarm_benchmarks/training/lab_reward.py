"""Rewards to learn from, for the errors by which `success` is judged."""

import math

import numpy as np

from swarm_env import Step
from swarm_env.support.arrays import Floats

# Where each term's peak has fallen to a half: metres, a share of the two gaps' mean, shares of the rate.
_PATH, _UNEVEN, _OWN_RATE, _RING_RATE = 0.12, 0.25, 0.35, 0.09
# A peak alone is flat far away, so each metre from the curve and each unit of unevenness costs this too.
_PER_METRE, _PER_UNEVEN = 0.15, 0.25
# The width of the peak for a gap's error, in even gaps, and the cost of a step in collision. At twice that
# cost, gaps were learned worse, and keeping clear no better.
_GAP, _COLLISION = 0.15, 15.0
# s until the task pays in full. Success does not ask how soon, and a crowd that rushes to the curve collides.
_UNHURRIED_SECONDS = 18.0


def lab_reward(step: Step) -> Floats:
    """(worlds, drones) At most 1.5, for a drone on the curve, midway between its neighbours, at the rate.

    The trainer adds a penalty for collisions. The rate counts near the curve only, so that waiting for room
    elsewhere costs no more than the time. Most of it is the whole ring's rate: a drone that speeds up alone
    must fall back into its place, so its own rate would teach it little.
    """
    uneven = 2.0 * np.abs(step.gap_ahead - step.gap_behind) / (step.gap_ahead + step.gap_behind + 1e-9)
    path, spacing = _peak(step.path_error, _PATH), _peak(uneven, _UNEVEN)
    weights = step.active * path
    ring_rate = (weights * step.rate).sum(axis=1, keepdims=True) / (weights.sum(axis=1, keepdims=True) + 1e-9)
    pace = 0.25 * _peak(step.rate - 1.0, _OWN_RATE) + 0.75 * _peak(ring_rate - 1.0, _RING_RATE)
    slopes = _PER_METRE * step.path_error + _PER_UNEVEN * uneven
    return np.asarray(step.active * (0.5 * spacing + path * (0.2 + 0.8 * pace) - slopes))


def hard_lab_reward(step: Step) -> Floats:
    """(worlds, drones) At most 2. It is `lab_reward`, with a term for even gaps and one for collisions.

    In a large ring, gaps may drift far from even while each equals the next. The cost of nearness is cubic,
    since a linear one makes it cheaper to stay out of a full ring than to join it.
    """
    in_even_gaps = step.active.sum(axis=1, keepdims=True) / math.tau
    error = np.maximum(
        np.abs(step.gap_ahead * in_even_gaps - 1.0), np.abs(step.gap_behind * in_even_gaps - 1.0)
    )
    danger = _COLLISION * (1.0 - step.terms["separation"]) ** 3
    task = lab_reward(step) + step.active * 0.5 * _peak(error, _GAP)
    return np.asarray(min(step.time / _UNHURRIED_SECONDS, 1.0) ** 2 * task - step.active * danger)


def _peak(error: Floats, width: float) -> Floats:
    return 1.0 / (1.0 + (error / width) ** 2)
