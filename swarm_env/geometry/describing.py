"""What messages, pictures and policies need to know of a curve, whatever its kind."""

import math

import numpy as np

from swarm_env.geometry.advice import rounding_advice
from swarm_env.geometry.curve import Curve
from swarm_env.geometry.phases import phase_grid
from swarm_env.geometry.shapes import SHAPES
from swarm_env.support.arrays import Bools, Floats


def waypoints_of(curve: Curve) -> Floats:
    """(n, 3) With `height` added. A shape has none."""
    return np.zeros((0, 3)) if curve.loop is None else curve.loop.outline.waypoints


def has_followed_phase(curve: Curve) -> bool:
    """Whether a position alone does not tell the phase. Drones at far phases may then be side by side."""
    return len(curve.embedding.guesses) == 0


def has_even_pace(curve: Curve) -> bool:
    """Whether the phase grows evenly with distance. Otherwise the curve lies on a sphere about its centre."""
    return curve.loop is not None


def axis_of(curve: Curve) -> Floats | None:
    """The direction of the line through the centre in which the planes of all phases meet, if they do."""
    return None if curve.loop is None or has_followed_phase(curve) else curve.frame(0.0)[2]


def phases_along(curve: Curve, track: Floats, flying: Bools) -> Floats:
    """The phases of a `track` (steps, ..., 3), followed from step to step; NaN where it is not `flying`."""
    if not has_followed_phase(curve):
        return np.where(flying, curve.phase(track), math.nan)
    phases = np.full(flying.shape, math.nan)
    for step, positions in enumerate(track):
        phases[step] = np.where(flying[step], curve.follow(positions, phases[step - 1]), math.nan)
    return phases


def fine_phases(curve: Curve, count: int) -> Floats:
    """At least `count` even phases, and enough to show each bend of a long track."""
    return phase_grid(max(count, len(curve.embedding.table) // 2 if has_followed_phase(curve) else 0))


def place_on(curve: Curve, phase: float) -> str:
    """Where a phase is, in the user's own terms."""
    if curve.loop is not None:
        return curve.loop.outline.place(phase)
    x, y, z = np.round(curve.point(phase), 2) + 0.0
    return f"[{x:g}, {y:g}, {z:g}]"


def form_of(curve: Curve) -> tuple[str, ...]:
    """What the curve is made of, in one phrase or several. They may hold the user's own text."""
    if curve.waypoints is None:
        given = (curve.omega_x, curve.omega_y) if curve.shape is None else SHAPES[curve.shape][:2]
        x, y = (each or "0" if isinstance(each, str | None) else "sampled" for each in given)
        return f"ωx = {x}", f"ωy = {y}", f"s = {curve.distortion:g}"
    points = f"{len(curve.waypoints):,} waypoints"
    if curve.corner_radius:
        return (
            f"straight legs between {points}",
            f"corner radius {curve.corner_radius:g} m",
        )
    passes = f"about {curve.smoothing:g} m from" if curve.smoothing else "through"
    return (f"a spline {passes} {points}",)


def bend_advice(curve: Curve, acceleration: float) -> str:
    """Sentences on where a loop bends most, and how to round it for a vehicle with this limit; or nothing."""
    if curve.loop is None:
        return ""
    bend = curve.loop.outline.tightest
    advice = rounding_advice(curve.loop.recipe, curve.speed, curve.rate, acceleration, bend.radius)
    return f"The sharpest bend is at {place_on(curve, bend.phase)}. {advice}".rstrip()


def widening_advice(curve: Curve, phase: float, factor: float) -> str:
    """Sentences on how to get `factor` times the room between the drones at a phase."""
    if curve.loop is not None:
        return f"That is at {place_on(curve, phase)}. Fly fewer, or widen the loop there."
    return f"Fly fewer, or raise curve.radius above {np.ceil(100.0 * curve.radius * factor) / 100.0:g} m."
