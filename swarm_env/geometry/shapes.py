"""The named shapes, and the forms in which a user may give one."""

import inspect
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from swarm_env.errors import CurveError
from swarm_env.geometry.expressions import Formula, parse
from swarm_env.geometry.phases import phase_grid
from swarm_env.support.arrays import Floats

Deformation: TypeAlias = str | Callable[..., float] | tuple[float, ...]
"""ωx or ωy: an expression, a callable of (φ) or (φ, s), or samples at evenly spaced phases from 0."""


class Shape(NamedTuple):
    omega_x: str
    omega_y: str
    distortion: float


SHAPES = {
    "circle": Shape("0", "0", 0.0),
    "paper": Shape("s*(cos(phi)*sin(phi) - sin(phi)^3)", "-s*cos(phi)^2*sin(phi)", 0.4),
    "fig1a": Shape("s*sin(6*phi)*cos(6*phi)", "s", 0.3),
    "dumbbell": Shape("s*sin(phi)*cos(phi)", "0", 1.0),
    "fig1c": Shape("s*cos(2*phi)", "s*cos(phi)^2", 0.6),
    "fig1d": Shape("s*cos(3*phi)*sin(phi)", "0.5*s", 0.9),
}


def as_formula(deformation: Deformation) -> Formula:
    """Any form of a deformation, as a function of arrays."""
    if isinstance(deformation, str):
        return parse(deformation)
    if isinstance(deformation, tuple):
        return _through_samples(deformation)
    return _from_callable(deformation)


def _through_samples(samples: tuple[float, ...]) -> Formula:
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    knots = phase_grid(len(samples), closed=True)
    spline = CubicSpline(knots, [*samples, samples[0]], bc_type="periodic")
    return lambda phase, s: np.asarray(spline(phase), dtype=np.float64)


def _from_callable(function: Callable[..., float]) -> Formula:
    try:
        inspect.signature(function).bind(0.0)
        takes_distortion = False
    except TypeError:
        takes_distortion = True
    except ValueError:  # built-in functions have no signature
        takes_distortion = False

    def at(phase: float, s: float) -> float:
        try:
            return float(function(phase, s) if takes_distortion else function(phase))
        except Exception as error:
            raise CurveError(f"the curve's callable failed at φ = {phase:.3f} rad: {error!r}") from error

    # One phase at a time, so that functions written with `math` or `if` work too.
    def formula(phase: Floats, s: float) -> Floats:
        return np.reshape([at(each, s) for each in phase.ravel().tolist()], phase.shape)

    return formula
