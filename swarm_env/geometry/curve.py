"""A curve in the world: its shape or waypoints, how fast it is flown, and how it travels."""

import math
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer, model_validator

from swarm_env.errors import CurveError, InputError
from swarm_env.geometry.advice import with_advice
from swarm_env.geometry.coordinates import follow, frame_at, point_at, tangent_at
from swarm_env.geometry.embedding import Embedding, embed
from swarm_env.geometry.fields import MAX_ROWS, DeformationField, TravelField, WaypointsField
from swarm_env.geometry.loop import Loop, Recipe, make_loop
from swarm_env.geometry.phases import phase_grid
from swarm_env.geometry.shapes import SHAPES, as_formula
from swarm_env.geometry.travel import as_motion
from swarm_env.kernels.compiling import kernel
from swarm_env.support.arrays import Floats
from swarm_env.support.names import unknown_name
from swarm_env.support.validation import Coordinate, Number, Point, Table

MIN_RADIUS, MAX_RADIUS = 0.01, 100_000.0
MIN_RATE, MAX_RATE = 1e-6, 100.0
SHAPE_KEYS = ("shape", "omega_x", "omega_y", "distortion", "radius", "center")
"""The keys that `waypoints` replaces."""
WAYPOINT_KEYS = ("waypoints", "height", "smoothing", "corner_radius")
"""The keys that a shape replaces."""

_STORED_SAMPLES = 2048
_LENGTH_SAMPLES = 4096
# s. Setpoints lead a travelling curve by the vehicle's lag, so its journey is read a little past the end.
_OVERRUN = 2.0

_Kept = TypeVar("_Kept")


class Curve(Table):
    """A closed curve, in world metres with z up, and the phase φ in [0, 2π) that runs once along it.

    Give one of three forms. With none, the shape is `paper`.

    - `shape`, a name, with `radius` and `center`.
    - `omega_x` and `omega_y` (one left out is 0), with `radius` and `center`, for the paper's
      c(φ) = center + exp([ωx(φ), ωy(φ), 0]^) [r cos φ, r sin φ, 0]. `distortion` is the `s` of the
      expressions; it defaults to the named shape's own, or else to 1.
    - `waypoints`, for any closed loop, whose phase grows evenly with distance from the first point.
      `center` is then found, and `radius` is the curve's mean distance from it.

    With `travel` the whole curve moves. Every method but `displacement` and `journey` describes it in the
    frame that moves with it, which is the frame of observations and actions.

    >>> ring = Curve(waypoints=[[2, 0, 1], [0, 1, 1.4], [-2, 0, 1], [0, -1, 1.4]], speed=0.5)
    >>> ring.point(0.0).round(3).tolist()
    [2.0, 0.0, 1.0]
    """

    # Slots keep what is worked out from the keys out of comparisons, copies and pickles.
    __slots__ = ("_embedding", "_loop", "_motion")

    shape: str | None = None
    """A named shape: `circle`, `paper` (the default), `fig1a`, `dumbbell`, `fig1c` or `fig1d`."""
    omega_x: DeformationField = None
    """In place of `shape`: the tilt about x in radians, as an expression of the phase; 0 if left out.

    An expression may use numbers, `phi` or `φ`, `s`, `pi`, `+ - * / ^` and `sin cos tan asin acos atan sinh
    cosh tanh exp log sqrt abs`. Printed forms such as `sin²(φ)` and `2⋅φ` are read, as are `.*` and `np.sin`,
    but every product needs its sign. It is parsed, never executed. A list of numbers is taken as samples at
    evenly spaced phases from 0. In Python it may be a callable of `(phi)` or `(phi, s)`.
    """
    omega_y: DeformationField = None
    """The same about y."""
    distortion: Number = 1.0
    """The `s` of the expressions. If it is left out, a named shape has its own."""
    radius: Number = Field(default=1.0, ge=MIN_RADIUS, le=MAX_RADIUS)
    """Metres. For waypoints it is worked out, as the loop's mean distance from its centre."""
    center: Point = (0.0, 0.0, 1.5)
    """`[x, y, z]` in metres. For waypoints it is worked out."""
    rate: Number = Field(default=0.5, ge=-MAX_RATE, le=MAX_RATE)
    """Nominal phase speed in rad/s. Negative flies a shape clockwise from above, and waypoints backwards."""
    waypoints: WaypointsField = None
    """In place of the keys above: rows of `[x, y, z]` in metres, or a CSV file, which is read at once."""
    height: Coordinate | None = None
    """Metres that are added to the z of every waypoint. Waypoints with only x and y have z = 0."""
    corner_radius: Number | None = Field(default=None, ge=MIN_RADIUS, le=MAX_RADIUS)
    """Metres. It joins the waypoints by straight legs with rounded corners, in place of a spline."""
    smoothing: Number | None = Field(default=None, gt=0.0)
    """Metres by which the curve may miss noisy waypoints, as a root mean square."""
    speed: Number | None = None
    """In place of `rate`: m/s along the curve. On a shape, whose speed varies, it is the mean of a lap."""
    travel: TravelField = None
    """Moves the whole curve: rows of `[t, dx, dy, dz]` in seconds and metres, or a CSV file of them.

    In Python it may be a callable of t that gives (dx, dy, dz).
    """

    @model_validator(mode="before")
    @classmethod
    def _check_form(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        given = {key for key, value in data.items() if value is not None}
        if {"speed", "rate"} <= given:
            raise CurveError("give either speed, in m/s, or rate, in rad/s, not both")
        if "waypoints" in given:
            for key in filter(given.__contains__, SHAPE_KEYS):
                raise CurveError(f"{key} does not go with waypoints, which fix the shape, size and place")
            if {"smoothing", "corner_radius"} <= given:
                raise CurveError("give either smoothing, for logged points, or corner_radius, not both")
            return data
        for key in filter(given.__contains__, WAYPOINT_KEYS):
            advice = ". Raise a shape with center." * (key == "height")
            raise CurveError(f"{key} goes with waypoints only{advice}")
        shape = data.get("shape")
        if given & {"omega_x", "omega_y"}:
            if shape is not None:
                raise CurveError("give either shape, or omega_x and omega_y, not both")
            return data
        shape = "paper" if shape is None else shape
        if not isinstance(shape, str) or shape not in SHAPES:
            raise CurveError(unknown_name("shape", shape, SHAPES))
        return {"distortion": SHAPES[shape].distortion, **data, "shape": shape}

    @field_validator("rate", "speed")
    @classmethod
    def _check_moving(cls, value: float | None) -> float | None:
        if value is not None and abs(value) < MIN_RATE:
            raise ValueError("must not be 0: the reward and the metrics measure speed as a share of it")
        return value

    @model_validator(mode="after")
    def _work_out(self) -> Self:
        _ = self.embedding
        if self.loop is not None:
            self.__dict__.update(center=self.loop.center, radius=self.loop.radius)
            if not MIN_RADIUS <= self.radius <= MAX_RADIUS:
                raise CurveError(
                    f"the waypoints lie {self.radius:.3g} m from their centre, and the limits are "
                    f"{MIN_RADIUS:g} and {MAX_RADIUS:,.0f} m. Give them in metres."
                )
        if self.speed is not None:
            self.__dict__.update(rate=self.speed * math.tau / self.length)
            if not MIN_RATE <= abs(self.rate) <= MAX_RATE:
                raise CurveError(
                    f"speed = {self.speed:g} m/s is {self.rate:.3g} rad/s on this curve, and the limits are "
                    f"{MIN_RATE:g} and {MAX_RATE:g} rad/s"
                )
        self.displacement(0.0)
        return self

    @model_serializer(mode="wrap")
    def _without_derived_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        derived = [*(SHAPE_KEYS if self.waypoints else ()), *(("rate",) if self.speed else ())]
        return {key: value for key, value in dump(self).items() if key not in derived}

    @property
    def embedding(self) -> Embedding:
        """The tables that kernels take. Not part of the stable interface."""
        return self._keep("_embedding", self._embed)

    @property
    def loop(self) -> Loop | None:
        """What is worked out from `waypoints`, if there are any. Not part of the stable interface."""
        return self._keep("_loop", self._make_loop)

    @property
    def length(self) -> float:
        """Metres in one lap."""
        if self.loop is not None:
            return self.loop.outline.length
        around = phase_grid(_LENGTH_SAMPLES)
        return math.tau * float(np.linalg.norm(self.tangent(around), axis=-1).mean())

    def point(self, phase: ArrayLike) -> Floats:
        """The curve's point c(φ).

        Args:
            phase: (...) Radians.

        Returns:
            (..., 3) Positions in metres.
        """
        return np.asarray(self.center + self._evaluate(phase, derivative=False))

    def tangent(self, phase: ArrayLike) -> Floats:
        """The derivative dc/dφ. Times `rate`, it is the nominal velocity.

        Args:
            phase: (...) Radians.

        Returns:
            (..., 3) Vectors in m/rad.
        """
        return self._evaluate(phase, derivative=True)

    def frame(self, phase: ArrayLike) -> Floats:
        """The curve's own axes at a phase.

        A step outward or along the normal keeps a position's phase, and a step forward raises it. On a flat
        ring, outward points away from the centre and the normal points up.

        Args:
            phase: (...) Radians.

        Returns:
            (..., 3, 3) The unit vectors forward, outward and normal, as rows.
        """
        phases = np.array(phase, dtype=np.float64, order="C")
        frames = np.empty((phases.size, 3, 3))
        _frame_all(self.embedding.table, phases.reshape(-1), frames)
        return frames.reshape(*phases.shape, 3, 3)

    def phase(self, position: ArrayLike) -> Floats:
        """The phase of any position. It inverts `point`, and depends on the position alone.

        On a shape, it is the φ that solves φ = atan2 of R(φ)ᵀ (position − center). Far from the curve, near
        its axis, that can have several solutions or none. The phase is then a solution whose curve point is
        near, or else the phase of the nearest point of the curve; at the centre it is 0.

        On a waypoint loop that winds around an axis, it is the phase of the curve's point that lies in the
        same direction from that axis; on the axis it is 0. On any other, it is that of the nearest point.

        Args:
            position: (..., 3) Metres.

        Returns:
            (...) Radians in [0, 2π).
        """
        return self._invert(position, distance=False)

    def follow(self, position: ArrayLike, last: ArrayLike) -> Floats:
        """The phase of a moving position, as the environment finds it at each step.

        On a loop that winds around no axis, it slides on from the last phase, and so keeps its branch at a
        crossing. It jumps only to a part of the loop that is clearly nearer: by 0.5 m, or by a third of the
        way there along the loop if that is less. It also goes on round a hairpin that the position cuts
        short. On any other curve it is `phase`.

        Args:
            position: (..., 3) Metres.
            last: (...) The phase a step before, in radians; NaN where there is none.

        Returns:
            (...) Radians in [0, 2π).
        """
        return self._invert(position, distance=False, last=last)

    def distance(self, position: ArrayLike) -> Floats:
        """The distance to the nearest point of the curve.

        Args:
            position: (..., 3) Metres.

        Returns:
            (...) Metres.
        """
        return self._invert(position, distance=True)

    def displacement(self, time: ArrayLike) -> Floats:
        """How far `travel` has moved the curve. Add it to a position in the curve's frame to get the world's.

        Args:
            time: (...) Seconds from the start of the episode.

        Returns:
            (..., 3) Metres; 0 without travel.
        """
        return self._keep("_motion", lambda: as_motion(self.travel))(np.asarray(time, dtype=np.float64))

    def journey(self, duration: float = 60.0, dt: float = 0.1) -> Floats:
        """`travel` as rows (n, 4) of t, dx, dy, dz; one row of zeros without travel.

        These are the rows that were given. A callable is sampled every `dt` seconds of an episode that lasts
        `duration` seconds.
        """
        if not callable(self.travel):
            return np.array(self.travel or [(0.0, 0.0, 0.0, 0.0)])
        steps = math.ceil((duration + _OVERRUN) / dt)
        times = np.round(dt * np.arange(0, steps + 1, math.ceil(steps / (MAX_ROWS - 1))), 9)
        return np.column_stack([times, self.displacement(times)])

    def as_data(self, duration: float = 60.0, dt: float = 0.1) -> dict[str, Any]:
        """The curve as plain data. A callable becomes samples of its values, since code is never stored.

        `duration` and `dt` are those of `journey`.
        """
        data = self.model_dump(exclude_none=True)
        phases = phase_grid(_STORED_SAMPLES)
        for name in ("omega_x", "omega_y"):
            if callable(data.get(name)):
                data[name] = as_formula(data[name])(phases, self.distortion).tolist()
        if callable(self.travel):
            data["travel"] = self.journey(duration, dt).tolist()
        return data

    def _keep(self, slot: str, make: Callable[[], _Kept]) -> _Kept:
        try:
            known: _Kept = object.__getattribute__(self, slot)
        except AttributeError:
            known = make()
            object.__setattr__(self, slot, known)
        return known

    def _make_loop(self) -> Loop | None:
        if not self.waypoints:
            return None
        recipe = Recipe(self.waypoints, self.height or 0.0, self.smoothing, self.corner_radius)
        with with_advice(recipe, self.speed, self.rate):
            return make_loop(recipe)

    def _embed(self) -> Embedding:
        if self.loop is not None:
            return self.loop.embedding
        if self.shape is not None:
            return embed(SHAPES[self.shape].omega_x, SHAPES[self.shape].omega_y, self.distortion)
        omega_x, omega_y = ("0" if each is None else each for each in (self.omega_x, self.omega_y))
        return embed(omega_x, omega_y, self.distortion)

    def _evaluate(self, phase: ArrayLike, derivative: bool) -> Floats:
        phases = np.array(phase, dtype=np.float64, order="C")
        vectors = np.empty((phases.size, 3))
        _evaluate_all(self.embedding.table, self.radius, phases.reshape(-1), derivative, vectors)
        return vectors.reshape(*phases.shape, 3)

    def _invert(self, position: ArrayLike, distance: bool, last: ArrayLike = math.nan) -> Floats:
        positions = np.asarray(position, dtype=np.float64)
        if positions.shape[-1:] != (3,):
            raise InputError(f"positions must be shaped (..., 3), not {positions.shape}")
        rows = np.require(positions.reshape(-1, 3), requirements=["C", "W"])
        phases, distances = np.empty(len(rows)), np.empty(len(rows) if distance else 0)
        try:
            phases.reshape(positions.shape[:-1])[...] = last
        except (TypeError, ValueError):
            raise InputError(f"the last phases must be numbers, shaped {positions.shape[:-1]}") from None
        follow(*self.embedding, self.center, self.radius, self.rate, rows, phases, distances)
        return (distances if distance else phases).reshape(positions.shape[:-1])


@kernel
def _evaluate_all(table: Floats, radius: float, phases: Floats, derivative: bool, vectors: Floats) -> None:
    for k in range(len(phases)):
        vector = tangent_at(table, radius, phases[k]) if derivative else point_at(table, radius, phases[k])
        vectors[k, 0], vectors[k, 1], vectors[k, 2] = vector


@kernel
def _frame_all(table: Floats, phases: Floats, frames: Floats) -> None:
    for k in range(len(phases)):
        for row, vector in enumerate(frame_at(table, phases[k])):
            frames[k, row, 0], frames[k, row, 1], frames[k, row, 2] = vector
