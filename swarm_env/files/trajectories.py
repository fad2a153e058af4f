"""Crazyswarm's trajectory files: a row for each piece, with its duration and a polynomial for each axis."""

from pathlib import Path

import numpy as np

from swarm_env.errors import FormatError
from swarm_env.files.headings import SECONDS
from swarm_env.files.table_layouts import Column, Form
from swarm_env.support.arrays import Floats

_POWERS = 8
TRAJECTORY = Form(
    (
        Column(("duration",), SECONDS),
        *(
            Column((f"{axis}_{power}",), {}, optional=axis == "yaw")
            for axis in ("x", "y", "z", "yaw")
            for power in range(_POWERS)
        ),
    ),
    headless=(1 + 4 * _POWERS,),
)

# A Crazyflie's memory holds about thirty.
_MOST_PIECES = 2000
_SAMPLES_IN_A_PIECE, _WAYPOINTS_IN_A_PIECE, _FEWEST_WAYPOINTS = 256, 8, 100
# As a share of the path's length. Coefficients are written to six decimals, so pieces meet only roughly.
_LARGEST_JUMP = 0.01


def path_of(path: Path, pieces: Floats) -> Floats:
    """Points (n, 3) at even distances along the path, from the rows of `TRAJECTORY`. Timing and yaw go."""
    if not 1 <= len(pieces) <= _MOST_PIECES:
        raise FormatError(f"{path} must hold 1 to {_MOST_PIECES:,} pieces, and has {len(pieces):,}")
    durations, coefficients = pieces[:, 0], pieces[:, 1:].reshape(len(pieces), -1, _POWERS)[:, :3]
    if durations.min() < 0.0:
        raise FormatError(f"{path}: piece {durations.argmin() + 1} has a duration of {durations.min():g} s")
    times = durations[:, None] * np.linspace(0.0, 1.0, _SAMPLES_IN_A_PIECE)
    with np.errstate(all="ignore"):
        samples = np.einsum("ptk,pak->pta", times[..., None] ** np.arange(_POWERS), coefficients)
        points = samples.reshape(-1, 3)
        along = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    if not np.isfinite(along[-1]):
        raise FormatError(f"{path}: its durations or coefficients are too large")
    jumps = np.linalg.norm(np.roll(samples[:, 0], -1, axis=0) - samples[:, -1], axis=1)
    for piece in np.flatnonzero(jumps[:-1] > _LARGEST_JUMP * along[-1]):
        raise FormatError(
            f"{path}: piece {piece + 2} begins {jumps[piece]:.2g} m from where the one before ends"
        )
    count = max(_FEWEST_WAYPOINTS, _WAYPOINTS_IN_A_PIECE * len(pieces))
    even = np.linspace(0.0, along[-1], count, endpoint=jumps[-1] > along[-1] / count)
    return np.column_stack([np.interp(even, along, axis) for axis in points.T])
