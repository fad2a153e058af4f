"""Whether a swarm has room on a curve: between neighbours, and where a loop passes itself."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from swarm_env.geometry.curve import Curve
from swarm_env.geometry.describing import place_on, widening_advice
from swarm_env.geometry.outline import LoopError
from swarm_env.geometry.phases import phase_grid
from swarm_env.support.arrays import Floats

_FEWEST_SAMPLES, _MOST_SAMPLES, _SAMPLES_IN_A_CLEARANCE = 720, 200_000, 8
# Each round looks four times closer, so that a crossing is found to well under a millimetre.
_ROUNDS = 5
_ZOOM = np.linspace(-1.0, 1.0, 9)
# Metres. Drones of no size still get a crossing named.
_LEAST_CLEARANCE = 0.05


class Crossing(NamedTuple):
    """The points at two far phases are `distance` metres apart."""

    distance: float
    phase: float
    other: float


def check_room(curve: Curve, drones: int, clearance: float) -> None:
    """Refuse a swarm whose evenly spread neighbours come within `clearance`, other than at a crossing."""
    if drones < 2 or (curve.loop is not None and curve.length / drones > _longest_bend(clearance)):
        return
    spacing, phase = _least_chord(curve, math.tau / drones, clearance)
    if spacing >= clearance:
        return
    message = (
        f"{drones} drones do not fit on the curve: evenly spread, neighbours come within {spacing:.3g} m, "
        f"and they collide under {clearance:.3g} m. "
        f"{widening_advice(curve, phase, clearance / max(spacing, 1e-9))}"
    )
    if curve.loop is None:
        raise ValueError(message)
    raise LoopError(message, curve.loop.outline, phase, phase + math.tau / drones)


def crossings(curve: Curve, clearance: float, stretch: float = 1.0) -> list[Crossing]:
    """The places where a loop passes within `clearance` of itself, the nearest first. A shape has none.

    A difference in height counts as `stretch` times less.
    """
    if curve.loop is None:
        return []
    from scipy.sparse import coo_array  # slow to import
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    clearance = max(clearance, _LEAST_CLEARANCE)
    phases, scale = _samples(curve, clearance), np.array([1.0, 1.0, 1.0 / stretch])
    points, count = curve.point(phases) * scale, len(phases)
    # On a loop too short for far parts, they are those a quarter of a lap apart that nearly touch.
    reach = min(clearance, curve.length / 4.0 / _longest_bend(stretch))
    first, second = KDTree(points).query_pairs(reach, output_type="ndarray").T
    along = np.minimum(second - first, count - second + first) * curve.length / count
    far = along > _longest_bend(stretch * reach)
    first, second = first[far], second[far]
    if not len(first):
        return []
    # One place is a stretch of samples, with all the stretches that are near it.
    near = np.union1d(first, second)
    next_too = near[np.isin((near + 1) % count, near)]
    links = np.append(first, next_too), np.append(second, (next_too + 1) % count)
    places = connected_components(coo_array((np.ones(len(links[0])), links), (count, count)))[1][first]
    by_distance = np.linalg.norm(points[first] - points[second], axis=1).argsort()
    best = by_distance[np.unique(places[by_distance], return_index=True)[1]]
    return sorted(_refined(curve, scale, phases[first[k]], phases[second[k]], phases[1]) for k in best)


def meeting(curve: Curve, drones: int, clearance: float) -> Crossing | None:
    """Where any two of an evenly spread swarm come within `clearance`, if they ever do."""
    from scipy.spatial import KDTree

    # With a whole number of samples to each gap, the drones of one moment are samples too.
    in_a_gap = math.ceil(4 * len(_samples(curve, clearance)) / drones)
    phases = phase_grid(in_a_gap * drones)
    points = curve.point(phases)
    moments = np.column_stack([points, 2.0 * clearance * (np.arange(len(phases)) % in_a_gap)])
    pairs = KDTree(moments).query_pairs(clearance, output_type="ndarray")
    if clearance == 0.0 or not len(pairs):
        return None
    distances = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    return Crossing(float(distances.min()), *phases[pairs[distances.argmin()]].tolist())


def crossing_warning(curve: Curve, swarms: Collection[int], clearance: float) -> str | None:
    """Where a loop crosses or nearly touches itself, and whether swarms of these sizes would meet there."""
    found = crossings(curve, clearance)
    if not found:
        return None
    nearest = found[0]
    does = "crosses" if nearest.distance < 0.005 else f"passes within {nearest.distance:.2g} m of"
    further = f", and is as close at {len(found) - 1} more place{'s' * (len(found) > 2)}" * (len(found) > 1)
    problem = f"the loop {does} itself at {place_on(curve, nearest.phase)}{further}."
    if max(swarms) < 2:
        return f"{problem} A lone drone meets nobody there."
    for drones in sorted(set(swarms) - {0, 1}, reverse=True):
        if met := meeting(curve, drones, clearance):
            others = [n for n in (drones - 1, drones + 1, drones - 2, drones + 2) if n > 1]
            clear = next((n for n in others if not meeting(curve, n, clearance)), None)
            there = "there" if len(found) == 1 else f"at {place_on(curve, met.phase)}"
            remedy = f"A swarm of {clear} would not." if clear else "Fly fewer, or move those parts apart."
            return (
                f"{problem} Evenly spread, {drones} drones would meet {there}, so they must give way or "
                f"collide. {remedy}"
            )
    return f"{problem} Evenly spread drones do not meet there, but others may."


def _longest_bend(clearance: float) -> float:
    """Metres along a loop within which two near points are on one bend, and not on two branches."""
    return math.pi * clearance


def _samples(curve: Curve, clearance: float) -> Floats:
    wanted = _SAMPLES_IN_A_CLEARANCE * curve.length / max(clearance, _LEAST_CLEARANCE)
    return phase_grid(min(max(math.ceil(wanted), _FEWEST_SAMPLES), _MOST_SAMPLES))


def _least_chord(curve: Curve, gap: float, clearance: float) -> tuple[float, float]:
    """The least distance between two points that are a gap apart, and the phase of the first."""
    phases = phase_grid(_FEWEST_SAMPLES) if curve.loop is None else _samples(curve, clearance)
    chords = np.linalg.norm(curve.point(phases + gap) - curve.point(phases), axis=-1)
    return float(chords.min()), float(phases[chords.argmin()])


def _refined(curve: Curve, scale: Floats, phase: float, other: float, width: float) -> Crossing:
    for _ in range(_ROUNDS):
        here, there = phase + width * _ZOOM, other + width * _ZOOM
        distances = np.linalg.norm((curve.point(here)[:, None] - curve.point(there)) * scale, axis=-1)
        row, column = np.unravel_index(distances.argmin(), distances.shape)
        phase, other, width = float(here[row]), float(there[column]), 0.25 * width
    return Crossing(float(distances.min()), float(phase % math.tau), float(other % math.tau))
