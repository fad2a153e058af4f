"""How a whole curve moves: its displacement as a function of time."""

import math
import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from swarm_env.errors import CurveError, ScenarioWarning
from swarm_env.support.arrays import Floats

Travel: TypeAlias = tuple[tuple[float, ...], ...] | Callable[[float], ArrayLike]
"""Rows of (t, dx, dy, dz), or a callable of t in seconds that returns (dx, dy, dz) in metres."""
Motion: TypeAlias = Callable[[Floats], Floats]
"""Times (...) to displacements (..., 3)."""

FURTHEST = 1e6
"""The limit on a displacement in metres, and on a time in seconds."""
# m. A logger with a coarse clock repeats times, and rows this near say the same.
_LARGEST_REPEAT = 0.05


def as_motion(travel: Travel | None) -> Motion:
    """Any form of `travel`, as a function of arrays."""
    if travel is None:
        return lambda time: np.zeros((*time.shape, 3))
    return _from_callable(travel) if callable(travel) else _through_rows(np.array(travel))


def in_episode_time(rows: Floats) -> Floats:
    """Rows of (t, dx, dy, dz) with each time once. Times of a calendar's clock count from the first."""
    times = rows[:, 0] - (rows[0, 0] if rows[0, 0] > FURTHEST else 0.0)
    if times.min() < 0.0 <= np.diff(times).min() or times.max() > FURTHEST:
        wrong = times.min() if times.min() < 0.0 else times.max()
        advice = ". Name another unit in the file's header, as in t_ms or t_ns." * bool(wrong > 0.0)
        raise CurveError(f"times are seconds from the start of the episode, so none can be {wrong:g}{advice}")
    for row in np.flatnonzero(np.diff(times) < 0.0) + 1:
        raise CurveError(
            f"times must rise, but row {row + 1} has t = {rows[row, 0]:.15g} after {rows[row - 1, 0]:.15g}"
        )
    new = np.append(True, np.diff(times) > 0.0)
    if new.sum() < 2:
        raise CurveError(f"times must rise, but all rows have t = {rows[0, 0]:.15g}")
    jumps = np.append(0.0, np.linalg.norm(np.diff(rows[:, 1:], axis=0), axis=1)) * ~new
    if jumps.max() > _LARGEST_REPEAT:
        message = (
            f"curve.travel: row {jumps.argmax() + 1} repeats the time before it, {jumps.max():.2g} m away. "
            "Of rows with one time, only the first counts."
        )
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    return np.column_stack([times[new], rows[new, 1:]])


def _through_rows(rows: Floats) -> Motion:
    """Monotone cubics never overshoot: two equal rows are a true stop, and the rows bound the journey."""
    from scipy.interpolate import CubicHermiteSpline, PchipInterpolator  # slow to import

    times, displacements = rows[:, 0], rows[:, 1:]
    velocities = PchipInterpolator(times, displacements)(times, 1)
    velocities[[0, -1]] = 0.0
    cubics = CubicHermiteSpline(times, displacements, velocities)
    return lambda time: np.asarray(cubics(np.clip(time, times[0], times[-1])))


def _from_callable(function: Callable[[float], ArrayLike]) -> Motion:
    def at(time: float) -> list[float]:
        try:
            values = np.asarray(function(time), dtype=np.float64)
        except Exception as error:
            raise CurveError(f"the callable given as travel failed at t = {time:g} s: {error!r}") from error
        if values.shape != (3,) or not math.hypot(*values) <= FURTHEST:
            raise CurveError(
                f"the callable given as travel must return three finite numbers, [dx, dy, dz], "
                f"but at t = {time:g} s it returned {values.tolist()}"
            )
        return list(values)

    # One time at a time, so that functions written with `math` or `if` work too.
    def motion(time: Floats) -> Floats:
        return np.reshape([at(max(each, 0.0)) for each in time.ravel().tolist()], (*time.shape, 3))

    return motion
