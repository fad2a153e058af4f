"""The true state of the swarm as seen from each drone. Training may use it; a flying policy never does."""

import math

import numpy as np

from swarm_env.geometry.curve import Curve
from swarm_env.geometry.describing import has_even_pace
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.neighbour_search import rank_nearest
from swarm_env.support.arrays import Floats, Floats32, Ints, Vector

PER_OTHER = 8
"""Columns for another drone: its offset (3), nearness, closing speed, radius, height and relative speed."""
_ACTIVE = 6


def survey_others(state: Floats32, curve: Curve, others: int, time: float = 0.0) -> tuple[Floats32, Floats]:
    """From `BatchEnv.state()`, each drone's view of its `others` nearest, and its distance to the nearest.

    They are shaped (rows, others × PER_OTHER), nearest first and 0 where there is none, and (rows,).
    `time`, in seconds, says where a travelling curve is.
    """
    drones = state.reshape(len(state), -1, 7)
    rows = drones.shape[0] * drones.shape[1]
    views, nearest = np.zeros((rows, others * PER_OTHER), dtype=np.float32), np.full(rows, math.inf)
    ranks = rank_nearest(drones, _ACTIVE, max(others, 1)).reshape(rows, -1)
    moved = curve.displacement(time)
    frames, offsets = np.zeros((0, 3, 3)), np.zeros((0, 2))
    if has_even_pace(curve) and others:
        frames, offsets = _on_loop(curve, drones[..., :3].reshape(rows, 3) - moved)
    center = tuple((curve.center + moved).tolist())
    _survey(drones, center, curve.radius, frames, offsets, ranks, views, nearest)
    return views, nearest


def _on_loop(curve: Curve, positions: Floats) -> tuple[Floats, Floats]:
    """Each drone's frame (rows, 3, 3), and how far out and up it is from the curve (rows, 2)."""
    phases = curve.phase(positions)
    frames = curve.frame(phases)
    return frames, np.einsum("rij,rj->ri", frames[:, 1:], positions - curve.point(phases))


@inlined
def _distance(one: Floats32, other: Floats32) -> float:
    return math.sqrt(
        np.float64((other[0] - one[0]) ** 2 + (other[1] - one[1]) ** 2 + (other[2] - one[2]) ** 2)
    )


@kernel
def _survey(
    drones: Floats32,
    center: Vector,
    radius: float,
    frames: Floats,
    offsets: Floats,
    ranks: Ints,
    views: Floats32,
    nearest: Floats,
) -> None:
    for row in range(len(views)):
        swarm, drone = drones[row // drones.shape[1]], row % drones.shape[1]
        own, order = swarm[drone], ranks[row]
        if order[0] >= 0:
            nearest[row] = _distance(own, swarm[order[0]])
        # Offsets turn with the drone's bearing from the centre, so that one view serves all round the curve.
        east, north = own[0] - center[0], own[1] - center[1]
        scale = 1.0 / math.sqrt(east * east + north * north + 1e-12)
        for place in range(views.shape[1] // PER_OTHER):
            if order[place] < 0:
                break
            other, out = swarm[order[place]], views[row, place * PER_OTHER :]
            x, y, z = other[0] - own[0], other[1] - own[1], other[2] - own[2]
            u, v, w = other[3] - own[3], other[4] - own[4], other[5] - own[5]
            distance = _distance(own, other) + 1e-9
            out[0], out[1] = 0.5 * scale * (x * east + y * north), 0.5 * scale * (y * east - x * north)
            out[2], out[3] = z, 3.0 * max(0.0, 1.0 - distance)
            out[4] = -(x * u + y * v + z * w) / distance
            out[5] = math.sqrt((other[0] - center[0]) ** 2 + (other[1] - center[1]) ** 2) - radius
            out[6], out[7] = other[2] - center[2], 0.5 * math.sqrt(u * u + v * v + w * w)
            if len(frames) > 0:
                # A loop is no ring about a vertical, so its own frame stands in for bearing and height.
                forward, outward, normal = frames[row, 0], frames[row, 1], frames[row, 2]
                out[0] = 0.5 * (x * outward[0] + y * outward[1] + z * outward[2])
                out[1] = 0.5 * (x * forward[0] + y * forward[1] + z * forward[2])
                out[2] = x * normal[0] + y * normal[1] + z * normal[2]
                out[5], out[6] = offsets[row - drone + order[place]]
            for column in range(PER_OTHER):
                out[column] /= math.sqrt(1.0 + 0.25 * out[column] ** 2)
