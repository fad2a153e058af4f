"""Tabulating a deformation for the kernels, and refusing one that is no usable curve."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from swarm_env.errors import CurveError, ScenarioWarning
from swarm_env.geometry.expressions import Formula
from swarm_env.geometry.lookup import CUBE_CELLS, FORWARD, OUTWARD, fill_guesses, solve_nodes
from swarm_env.geometry.phases import phase_grid
from swarm_env.geometry.shapes import Deformation, as_formula
from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.maths import cross, dot
from swarm_env.kernels.simd import scratch
from swarm_env.support.arrays import Floats, Floats32, Ints

_SEGMENTS = (256, 512, 1024, 2048, 4096, 8192, 16384)
_TOLERANCE = 3e-8
# No table follows a corner to the tolerance above, but a corner is still a curve.
_CORNER_TOLERANCE = 1e-4
_CLOSING_TOLERANCE = 1e-6
_AMBIGUITY_SAMPLES = 768
_SIDES = np.dtype([(name, np.int32, (_AMBIGUITY_SAMPLES + 1,)) for name in ("ahead", "facing")])

_NODES: Floats = np.linspace(0.0, 1.0, 4)
_PROBES: Floats = np.array([0.13, 0.5, 0.87])
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_NODES, increasing=True))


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
    phases = np.ascontiguousarray(phase).reshape(-1)
    omegas = np.array([_evaluate(name, formula, phases, distortion) for name, formula in formulas.items()])
    vectors = np.empty((len(phases), 2, 3))
    _rotate(phases, omegas, vectors)
    return vectors.reshape(*phase.shape, 2, 3)


@kernel
def _rotate(phases: Floats, omegas: Floats, vectors: Floats) -> None:
    for k in range(len(phases)):
        axis, cos, sin = (omegas[0, k], omegas[1, k], 0.0), math.cos(phases[k]), math.sin(phases[k])
        half = max(0.5 * math.sqrt(axis[0] ** 2 + axis[1] ** 2), 1e-20)
        sinc = math.sin(half) / half
        first, second = sinc * math.cos(half), 0.5 * sinc * sinc
        for vector in range(2):
            flat = (cos, sin, 0.0) if vector == OUTWARD else (-sin, cos, 0.0)
            once = cross(axis, flat)
            twice = cross(axis, once)
            for i in range(3):
                vectors[k, vector, i] = flat[i] + first * once[i] + second * twice[i]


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
    table, error = _fit(vectors, _SEGMENTS[0], np.arange(_SEGMENTS[0]))
    worst = int(error.argmax())
    for segments in _SEGMENTS[1:]:
        if error.max() < _TOLERANCE:
            break
        # If the worst place so far still fails, the rest of this table need not be tried.
        nearby = (2 * worst + np.arange(-2, 4)) % segments
        error = _fit(vectors, segments, nearby)[1]
        worst = int(nearby[error.argmax()])
        if error.max() < _TOLERANCE or segments == _SEGMENTS[-1]:
            table, error = _fit(vectors, segments, np.arange(segments))
            worst = int(error.argmax())
    return table, (worst + 0.5) * math.tau / len(table) if error.max() > _CORNER_TOLERANCE else None


def _fit(vectors: Callable[[Floats], Floats], segments: int, chosen: Ints) -> tuple[Floats, Floats]:
    """The cubics of some of a table's segments, and the error of each."""
    values = vectors(np.add.outer(chosen, np.append(_NODES, _PROBES)) * (math.tau / segments))
    table, error = np.empty((len(chosen), *values.shape[2:], 4)), np.zeros(len(chosen))
    _interpolate(values.reshape(*values.shape[:2], -1), table.reshape(len(chosen), -1, 4), error)
    return table, error


@kernel
def _interpolate(values: Floats, cubics: Floats, error: Floats) -> None:
    for segment in range(len(values)):
        for column in range(values.shape[2]):
            v, c = values[segment, :, column], cubics[segment, column]
            for power in range(4):
                row = _TO_COEFFICIENTS[power]
                c[power] = row[0] * v[0] + row[1] * v[1] + row[2] * v[2] + row[3] * v[3]
            for probe in range(len(_PROBES)):
                t = _PROBES[probe]
                miss = abs(c[0] + t * (c[1] + t * (c[2] + t * c[3])) - v[4 + probe])
                error[segment] = max(error[segment], miss)


def _guess_table(table: Floats) -> Floats32:
    nodes = np.empty((6, CUBE_CELLS + 1, CUBE_CELLS + 1, 2))
    guesses = np.empty((6 * CUBE_CELLS**2, 2, 4), np.float32)
    solve_nodes(table, nodes)
    fill_guesses(nodes, guesses)
    return guesses


def _check_unambiguous(formulas: dict[str, Formula], distortion: float) -> None:
    """Every point of the curve must solve the phase equation at its own phase and at no other."""
    count = _AMBIGUITY_SAMPLES
    phase = phase_grid(count)
    points = _vectors(formulas, phase, distortion)[:, OUTWARD]
    # Trial phases lie halfway between the points, so a point's own solution falls between two of them.
    trials = _vectors(formulas, phase + math.pi / count, distortion)
    point, other, backwards = _ambiguities(np.ascontiguousarray(points), trials.transpose(1, 2, 0).copy())
    advice = "Lower the distortion. Angles are in radians: 30° is 0.52."
    if point >= 0:
        raise CurveError(
            f"the phase is ambiguous: the curve's point at {_place(phase[point])} "
            f"also has the phase {_place(phase[other])}. {advice}"
        )
    if backwards >= 0:
        where = _place(phase[backwards])
        raise CurveError(f"the phase is ambiguous: the curve doubles back at {where}. {advice}")


@kernel
def _ambiguities(points: Floats, trials: Floats) -> tuple[int, int, int]:
    """The first point with a second solution, that solution, and the first that runs backwards; or −1."""
    sides, count, backwards = scratch(_SIDES), _AMBIGUITY_SAMPLES, -1
    for point in range(count):
        x = points[point, 0], points[point, 1], points[point, 2]
        for k in range(count):
            sides.ahead[k + 1] = (
                dot(x, (trials[FORWARD, 0, k], trials[FORWARD, 1, k], trials[FORWARD, 2, k])) > 0.0
            )
            sides.facing[k + 1] = (
                dot(x, (trials[OUTWARD, 0, k], trials[OUTWARD, 1, k], trials[OUTWARD, 2, k])) > 0.0
            )
        ahead, facing = sides.ahead, sides.facing
        ahead[0], facing[0] = ahead[count], facing[count]
        if backwards < 0 and ahead[point + 1]:
            backwards = point
        # Unlike a search, counting is SIMD.
        others = -np.int64((ahead[point] ^ ahead[point + 1]) & facing[point] & facing[point + 1])
        for k in range(count):
            others += (ahead[k] ^ ahead[k + 1]) & facing[k] & facing[k + 1]
        for k in range(count if others else 0):
            if k != point and (ahead[k] ^ ahead[k + 1]) & facing[k] & facing[k + 1]:
                return point, k, backwards
    return -1, -1, backwards
