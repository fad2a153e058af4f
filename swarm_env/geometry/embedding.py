"""Tabulating a deformation for the kernels, and refusing one that is no usable curve."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from swarm_env.errors import CurveError, ScenarioWarning
from swarm_env.geometry.expressions import Formula
from swarm_env.geometry.lookup import CUBE_CELLS, FORWARD, OUTWARD, SMOOTH_SPREAD, solve_nodes
from swarm_env.geometry.phases import phase_grid
from swarm_env.geometry.shapes import Deformation, as_formula
from swarm_env.support.arrays import Floats, Floats32

_SEGMENTS = (256, 512, 1024, 2048, 4096, 8192, 16384)
_TOLERANCE = 3e-8
# No table follows a corner to the tolerance above, but a corner is still a curve.
_CORNER_TOLERANCE = 1e-4
_CLOSING_TOLERANCE = 1e-6
_AMBIGUITY_SAMPLES = 768

_NODES: Floats = np.linspace(0.0, 1.0, 4)
_PROBES: Floats = np.array([0.13, 0.5, 0.87])


class Embedding(NamedTuple):
    """What the kernels of `coordinates` take. Curves of one shape share these arrays: never write to them."""

    table: Floats
    guesses: Floats32


def embed(omega_x: Deformation, omega_y: Deformation, distortion: float) -> Embedding:
    """Tabulate and check the curve R(φ) [cos φ, sin φ, 0], where R = exp([ωx, ωy, 0]^)."""
    # A callable may answer differently next time, so only data is remembered.
    build = _embed if callable(omega_x) or callable(omega_y) else _embed_remembered
    return build(omega_x, omega_y, distortion)


def _embed(omega_x: Deformation, omega_y: Deformation, distortion: float) -> Embedding:
    formulas = {"omega_x": as_formula(omega_x), "omega_y": as_formula(omega_y)}
    _check_closed(formulas, distortion)
    table, jump = fit_table(lambda phase: _vectors(formulas, phase, distortion))
    if jump is not None:
        where = _place(jump)
        raise CurveError(f"the curve is not closed: it jumps, or turns too sharply to follow, near {where}")
    _check_unambiguous(formulas, distortion)
    _warn_of_degrees(formulas, distortion)
    return Embedding(table, _guess_table(table))


_embed_remembered = functools.lru_cache(maxsize=64)(_embed)


def _place(phase: float) -> str:
    return f"φ = {phase:.3f} rad ({math.degrees(phase):.0f}°)"


def _evaluate(name: str, formula: Formula, phase: Floats, distortion: float) -> Floats:
    with np.errstate(all="ignore"):
        values = formula(phase, distortion)
    broken = ~(np.abs(values) < 1e6)
    if broken.any():
        raise CurveError(f"{name} has no finite value at {_place(phase[broken].min())}")
    return values


def _vectors(formulas: dict[str, Formula], phase: Floats, distortion: float) -> Floats:
    """Outward and forward, shaped (..., 2, 3), by Rodrigues' formula."""
    zero = np.zeros_like(phase)
    omegas = [_evaluate(name, formula, phase, distortion) for name, formula in formulas.items()]
    axis = np.stack([*omegas, zero], axis=-1)[..., None, :]
    cos, sin = np.cos(phase), np.sin(phase)
    flat = np.stack([np.stack([cos, sin, zero], axis=-1), np.stack([-sin, cos, zero], axis=-1)], axis=-2)
    angle = np.linalg.norm(axis, axis=-1, keepdims=True)
    once = np.cross(axis, flat)
    twice = np.cross(axis, once)
    return np.asarray(flat + np.sinc(angle / np.pi) * once + 0.5 * np.sinc(angle / math.tau) ** 2 * twice)


def _check_closed(formulas: dict[str, Formula], distortion: float) -> None:
    for name, formula in formulas.items():
        first, last = _evaluate(name, formula, np.array([0.0, math.tau]), distortion)
        if abs(first - last) > _CLOSING_TOLERANCE:
            raise CurveError(
                f"the curve is not closed: {name} is {first:.4g} at φ = 0 but {last:.4g} at φ = 2π. "
                "Use sines and cosines of whole multiples of phi."
            )


def _warn_of_degrees(formulas: dict[str, Formula], distortion: float) -> None:
    """A constant tilt of 30 is a good curve, but hardly the one that was meant."""
    for name, formula in formulas.items():
        peak = np.abs(_evaluate(name, formula, phase_grid(_AMBIGUITY_SAMPLES), distortion)).max()
        if peak > math.tau:
            message = f"{name} reaches {peak:.3g}, which is more than a full turn. Angles are in radians."
            warnings.warn(message, ScenarioWarning, stacklevel=2)


def fit_table(vectors: Callable[[Floats], Floats]) -> tuple[Floats, float | None]:
    """Cubics that follow `vectors`, from phases (...) to (..., n, 3), and a phase where none can, if any."""
    to_coefficients = np.linalg.inv(np.vander(_NODES, increasing=True))
    for segments in _SEGMENTS:
        width = math.tau / segments
        starts = np.arange(segments, dtype=np.float64)[:, None]
        nodes = vectors((starts + _NODES) * width)
        table = np.ascontiguousarray(np.einsum("pn,snva->svap", to_coefficients, nodes))
        tabulated = np.einsum("svap,np->snva", table, np.vander(_PROBES, 4, increasing=True))
        error = np.abs(tabulated - vectors((starts + _PROBES) * width)).max(axis=(1, 2, 3))
        if error.max() < _TOLERANCE:
            break
    return table, (int(error.argmax()) + 0.5) * width if error.max() > _CORNER_TOLERANCE else None


def _guess_table(table: Floats) -> Floats32:
    nodes = np.empty((6, CUBE_CELLS + 1, CUBE_CELLS + 1, 2))
    solve_nodes(table, nodes)
    corner = nodes[:, :-1, :-1]
    others = np.array([nodes[:, 1:, :-1], nodes[:, :-1, 1:], nodes[:, 1:, 1:]])
    down, across, far = changes = (others - corner + math.pi) % math.tau - math.pi
    guesses = np.stack([corner, down, across, far - down - across], axis=-1)
    guesses[~(np.abs(changes).sum(axis=0) < 2.0 * SMOOTH_SPREAD)] = math.nan
    return guesses.reshape(-1, 2, 4).astype(np.float32)


def _check_unambiguous(formulas: dict[str, Formula], distortion: float) -> None:
    """Every point of the curve must solve the phase equation at its own phase and at no other."""
    count = _AMBIGUITY_SAMPLES
    phase = phase_grid(count)
    points = _vectors(formulas, phase, distortion)[:, OUTWARD]
    # Trial phases lie halfway between the points, so a point's own solution falls between two of them.
    trials = _vectors(formulas, phase + math.pi / count, distortion)
    ahead = np.einsum("pa,ta->pt", points, trials[:, FORWARD]) > 0.0
    facing = np.einsum("pa,ta->pt", points, trials[:, OUTWARD]) > 0.0
    solves = (ahead != np.roll(ahead, 1, axis=1)) & facing & np.roll(facing, 1, axis=1)
    backwards = np.diagonal(ahead)
    np.fill_diagonal(solves, False)
    advice = "Lower the distortion. Angles are in radians: 30° is 0.52."
    if solves.any():
        point, other = np.argwhere(solves)[0]
        raise CurveError(
            f"the phase is ambiguous: the curve's point at {_place(phase[point])} "
            f"also has the phase {_place(phase[other])}. {advice}"
        )
    if backwards.any():
        where = _place(phase[backwards.argmax()])
        raise CurveError(f"the phase is ambiguous: the curve doubles back at {where}. {advice}")
