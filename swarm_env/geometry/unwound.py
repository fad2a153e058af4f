"""Tabulating a loop that winds around no axis. Its frame follows the tangent."""

import math

import numpy as np

from swarm_env.geometry.embedding import Embedding
from swarm_env.geometry.loop_lookup import SEGMENTS_IN_A_STEP
from swarm_env.geometry.outline import Outline
from swarm_env.geometry.phases import phase_grid
from swarm_env.geometry.winding import spread_directions
from swarm_env.support.arrays import Floats

_FEWEST_SEGMENTS, _MOST_SEGMENTS = 2048, 65536
# A search's step is this share of the tightest bend's radius, and on a very long loop up to all of it.
_STEP_SHARE = 0.5
# The cosine of 30°. A loop that never climbs more steeply than 60° has its normal as upright as can be.
_STEEPEST = 0.866
_DIRECTIONS = 200


def finest_bend(outline: Outline) -> float:
    """The least radius in metres that the largest table can follow."""
    return SEGMENTS_IN_A_STEP * outline.length / _MOST_SEGMENTS


def tabulate(outline: Outline, center: Floats, radius: float) -> Embedding:
    """Cubics through the outline's own points and tangents, so that the tangent has no jumps."""
    needed = SEGMENTS_IN_A_STEP * outline.length / (_STEP_SHARE * outline.tightest.radius)
    segments = min(max(2 ** math.ceil(math.log2(needed)), _FEWEST_SEGMENTS), _MOST_SEGMENTS)
    phases = phase_grid(segments)
    points, forward = (outline.point(phases) - center) / radius, outline.heading(phases)
    up = _upward(points, forward)
    outward = np.cross(forward, up)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    # Outward is to the right of a loop that runs mostly counter-clockwise, as both ways do on an even eight.
    outward *= 1.0 if (points * outward).sum(axis=1).mean() > -1e-6 else -1.0
    values = np.stack([outward, forward, points], axis=1)
    following = np.roll(values, -1, axis=0)
    slopes = 0.5 * (following - np.roll(values, 1, axis=0))
    slopes[:, -1] = forward * (outline.length / radius / segments)
    rise, next_slopes = following - values, np.roll(slopes, -1, axis=0)
    cubics = [values, slopes, 3.0 * rise - 2.0 * slopes - next_slopes, slopes + next_slopes - 2.0 * rise]
    return Embedding(np.stack(cubics, axis=-1), np.zeros((0, 2), dtype=np.float32))


def _upward(points: Floats, forward: Floats) -> Floats:
    """A direction that the loop never takes: the vertical, the normal of its plane, or the best of many."""
    flat = np.linalg.svd(points, full_matrices=False)[2][2]
    choices = np.vstack([[0.0, 0.0, 1.0], math.copysign(1.0, flat[2]) * flat, spread_directions(_DIRECTIONS)])
    for choice in choices[:2]:
        if np.abs(forward @ choice).max() < _STEEPEST:
            return np.asarray(choice)
    return np.asarray(min(choices, key=lambda choice: np.abs(forward @ choice).max()))
