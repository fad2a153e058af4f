"""A curve in the world: a shape, its size and place, and the rate at which it is flown."""

import math
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainSerializer, PlainValidator, field_validator, model_validator

from swarm_env.errors import CurveError, InputError
from swarm_env.geometry.embedding import Embedding, embed
from swarm_env.geometry.lookup import OUTWARD, locate, slope_at, vector_at
from swarm_env.geometry.shapes import SHAPES, Deformation, as_formula
from swarm_env.support.arrays import Floats
from swarm_env.support.kernels import kernel
from swarm_env.support.names import unknown_name
from swarm_env.support.validation import Number, Point, Table

MAX_RADIUS = 100_000.0
_STORED_SAMPLES = 2048
_FEWEST_SAMPLES = 8


def _read_deformation(value: object) -> Deformation | None:
    if value is None or isinstance(value, str) or callable(value):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return repr(float(value))
    if isinstance(value, list | tuple | np.ndarray) and len(value) >= _FEWEST_SAMPLES:
        samples = np.asarray(value)
        if samples.ndim == 1 and samples.dtype.kind in "if" and np.isfinite(samples).all():
            return tuple(samples.astype(float).tolist())
    raise ValueError(f"must be an expression in phi, a callable, or at least {_FEWEST_SAMPLES} numbers")


_DeformationField = Annotated[
    Deformation | None, PlainValidator(_read_deformation), PlainSerializer(lambda value: value)
]


class Curve(Table):
    """c(φ) = center + exp([ωx(φ), ωy(φ), 0]^) [r cos φ, r sin φ, 0], in world metres with z up.

    Give either `shape`, or `omega_x` and `omega_y` (one left out is 0). With neither, the shape is `paper`.
    `distortion` is the `s` of the expressions; it defaults to the named shape's own, or else to 1.
    """

    # A slot keeps the tables out of comparisons, copies and pickles.
    __slots__ = ("_embedding",)

    shape: str | None = None
    omega_x: _DeformationField = None
    omega_y: _DeformationField = None
    distortion: Number = 1.0
    radius: Number = Field(default=1.0, ge=0.01, le=MAX_RADIUS)
    center: Point = (0.0, 0.0, 1.5)
    rate: Number = Field(default=0.5, ge=-100.0, le=100.0)
    """Nominal phase speed in rad/s; negative flies clockwise, seen from above."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in_shape(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        shape = data.get("shape")
        if data.get("omega_x") is not None or data.get("omega_y") is not None:
            if shape is not None:
                raise CurveError("give either shape, or omega_x and omega_y, not both")
            return data
        shape = "paper" if shape is None else shape
        if not isinstance(shape, str) or shape not in SHAPES:
            raise CurveError(unknown_name("shape", shape, SHAPES))
        return {"distortion": SHAPES[shape].distortion, **data, "shape": shape}

    @field_validator("rate")
    @classmethod
    def _check_rate(cls, rate: float) -> float:
        if abs(rate) < 1e-6:
            raise ValueError("must not be 0: the reward and the metrics measure speed as a share of it")
        return rate

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        _ = self.embedding
        return self

    @property
    def embedding(self) -> Embedding:
        """The tables that kernels take. Not part of the stable interface."""
        try:
            known: Embedding = object.__getattribute__(self, "_embedding")
        except AttributeError:
            if self.shape is None:
                omega_x, omega_y = ("0" if each is None else each for each in (self.omega_x, self.omega_y))
                known = embed(omega_x, omega_y, self.distortion)
            else:
                known = embed(SHAPES[self.shape].omega_x, SHAPES[self.shape].omega_y, self.distortion)
            object.__setattr__(self, "_embedding", known)
        return known

    def point(self, phase: ArrayLike) -> Floats:
        """c(φ): phases (...) in radians to positions (..., 3)."""
        return np.asarray(self.center + self.radius * self._evaluate(phase, derivative=False))

    def tangent(self, phase: ArrayLike) -> Floats:
        """dc/dφ in m/rad: phases (...) to vectors (..., 3). Times `rate`, it is the nominal velocity."""
        return self.radius * self._evaluate(phase, derivative=True)

    def phase(self, position: ArrayLike) -> Floats:
        """The φ in [0, 2π) that solves φ = atan2 of R(φ)ᵀ (x − center): positions (..., 3) to (...)."""
        return self._invert(position, distance=False)

    def distance(self, position: ArrayLike) -> Floats:
        """Metres to the nearest point of the curve: positions (..., 3) to (...)."""
        return self._invert(position, distance=True)

    def as_data(self) -> dict[str, Any]:
        """The curve as plain data. A callable becomes samples of its values, since code is never stored."""
        data = self.model_dump(exclude_none=True)
        phases = np.linspace(0.0, math.tau, _STORED_SAMPLES, endpoint=False)
        for name in ("omega_x", "omega_y"):
            if callable(data.get(name)):
                data[name] = as_formula(data[name])(phases, self.distortion).tolist()
        return data

    def _evaluate(self, phase: ArrayLike, derivative: bool) -> Floats:
        phases = np.array(phase, dtype=np.float64, order="C")
        vectors = np.empty((phases.size, 3))
        _evaluate_all(self.embedding.table, phases.reshape(-1), derivative, vectors)
        return vectors.reshape(*phases.shape, 3)

    def _invert(self, position: ArrayLike, distance: bool) -> Floats:
        positions = np.asarray(position, dtype=np.float64)
        if positions.shape[-1:] != (3,):
            raise InputError(f"positions must be shaped (..., 3), not {positions.shape}")
        rows = np.require(positions.reshape(-1, 3), requirements=["C", "W"])
        phases, distances = np.empty(len(rows)), np.empty(len(rows) if distance else 0)
        locate(*self.embedding, self.center, self.radius, rows, phases, distances)
        return (distances if distance else phases).reshape(positions.shape[:-1])


@kernel
def _evaluate_all(table: Floats, phases: Floats, derivative: bool, vectors: Floats) -> None:
    for k in range(len(phases)):
        vector = slope_at(table, OUTWARD, phases[k]) if derivative else vector_at(table, OUTWARD, phases[k])
        vectors[k, 0], vectors[k, 1], vectors[k, 2] = vector
