"""Kernels that evaluate and invert a tabulated curve of radius 1 about the origin.

With R = exp([ωx, ωy, 0]^), two unit vectors describe the embedding at each phase:

    outward(φ) = R(φ) [cos φ, sin φ, 0]      the curve itself
    forward(φ) = R(φ) [−sin φ, cos φ, 0]

The paper's implicit φ = atan2(Rᵀx) is then x·forward(φ) = 0 with x·outward(φ) > 0, and the nearest point
of the curve maximises x·outward(φ). Both depend on the direction of x alone.

`table[segment, vector, axis]` holds the four coefficients of a cubic, lowest power first.
`guesses[cell, vector]` holds a bilinear estimate of each solution on one cell of a cube around the origin.
"""

import math

import numpy as np

from swarm_env.support.arrays import Floats, Floats32, Vector
from swarm_env.support.kernels import inlined, kernel
from swarm_env.support.maths import dot

OUTWARD, FORWARD = 0, 1
"""Indices of the two vectors in a table, and of the two solutions (nearest point, phase) in `guesses`."""

POINT = 2
"""The curve itself, a third vector in the table of a waypoint loop, which lies on no sphere."""

CUBE_CELLS = 48
_SCAN_POINTS = 512
# Nodes that disagree by more than this straddle a jump of the solution, and say nothing of where it is.
SMOOTH_SPREAD = 0.15


@inlined
def wrap(angle: float) -> float:
    """The same angle in [−π, π)."""
    return angle - math.tau * float(np.floor(angle * (1.0 / math.tau) + 0.5))


@inlined
def wrap_positive(angle: float) -> float:
    """The same angle in [0, 2π)."""
    wrapped = angle - math.tau * float(np.floor(angle * (1.0 / math.tau)))
    return wrapped if 0.0 <= wrapped < math.tau else 0.0


@inlined
def _segment_of(table: Floats, phase: float) -> tuple[int, float]:
    place = phase * (table.shape[0] / math.tau)
    segment = np.floor(place)
    # The number of segments is a power of two, so the mask wraps any phase and never leaves the table.
    return int(segment) & (table.shape[0] - 1), place - segment


@inlined
def vector_at(table: Floats, vector: int, phase: float) -> Vector:
    """One of the table's vectors at a phase."""
    segment, t = _segment_of(table, phase)
    c = table[segment, vector]
    return (
        c[0, 0] + t * (c[0, 1] + t * (c[0, 2] + t * c[0, 3])),
        c[1, 0] + t * (c[1, 1] + t * (c[1, 2] + t * c[1, 3])),
        c[2, 0] + t * (c[2, 1] + t * (c[2, 2] + t * c[2, 3])),
    )


@inlined
def slope_at(table: Floats, vector: int, phase: float) -> Vector:
    """The derivative of one of the table's vectors with respect to phase."""
    segment, t = _segment_of(table, phase)
    c = table[segment, vector]
    scale = table.shape[0] / math.tau
    return (
        scale * (c[0, 1] + t * (2.0 * c[0, 2] + t * 3.0 * c[0, 3])),
        scale * (c[1, 1] + t * (2.0 * c[1, 2] + t * 3.0 * c[1, 3])),
        scale * (c[2, 1] + t * (2.0 * c[2, 2] + t * 3.0 * c[2, 3])),
    )


@inlined
def _condition(table: Floats, vector: int, phase: float, x: Vector) -> Vector:
    """The function that falls through zero at the solution, and its first two derivatives.

    For `OUTWARD` that is a multiple of the derivative of x·outward(φ); for another vector, x·vector(φ).
    """
    segment, t = _segment_of(table, phase)
    c = table[segment, vector]
    c1 = x[0] * c[0, 1] + x[1] * c[1, 1] + x[2] * c[2, 1]
    c2 = x[0] * c[0, 2] + x[1] * c[1, 2] + x[2] * c[2, 2]
    c3 = x[0] * c[0, 3] + x[1] * c[1, 3] + x[2] * c[2, 3]
    scale = table.shape[0] / math.tau
    first, second = c1 + t * (2.0 * c2 + t * 3.0 * c3), 2.0 * c2 + 6.0 * t * c3
    if vector == OUTWARD:
        return first, scale * second, scale * scale * 6.0 * c3
    c0 = x[0] * c[0, 0] + x[1] * c[1, 0] + x[2] * c[2, 0]
    return c0 + t * (c1 + t * (c2 + t * c3)), scale * first, scale * scale * second


@kernel
def narrow(table: Floats, vector: int, x: Vector, low: float, high: float) -> float:
    """The root in a bracket: Newton's method, bisecting whenever that would leave the bracket."""
    phase = 0.5 * (low + high)
    for _ in range(50):
        value, slope, _bend = _condition(table, vector, phase, x)
        if value > 0.0:
            low = phase
        else:
            high = phase
        better = phase - value / slope
        if not low <= better <= high:
            better = 0.5 * (low + high)
        if abs(better - phase) < 1e-10:
            return better
        phase = better
    return phase


@kernel
def _scan(table: Floats, vector: int, x: Vector) -> float:
    """Of all solutions, the one whose curve point is nearest; −1 if there is none."""
    best, best_alignment = -1.0, 0.0 if vector == FORWARD else -math.inf
    stride = max(1, table.shape[0] // _SCAN_POINTS)
    width = stride * math.tau / table.shape[0]
    power = 0 if vector == FORWARD else 1
    c = table[0, vector]
    before = x[0] * c[0, power] + x[1] * c[1, power] + x[2] * c[2, power]
    for k in range(1, table.shape[0] // stride + 1):
        c = table[(k * stride) & (table.shape[0] - 1), vector]
        after = x[0] * c[0, power] + x[1] * c[1, power] + x[2] * c[2, power]
        if before > 0.0 >= after:
            root = narrow(table, vector, x, (k - 1) * width, k * width)
            alignment = dot(x, vector_at(table, OUTWARD, root))
            if alignment > best_alignment:
                best, best_alignment = root, alignment
        before = after
    return best


@kernel
def _search(table: Floats, kind: np.int64, x: Vector, phase: float) -> float:
    # Taking no literal, this is compiled once and not once for each kind of solution.
    vector = int(kind)
    for _ in range(0 if math.isnan(phase) else 5):
        value, slope, _bend = _condition(table, vector, phase, x)
        step = value / slope
        if not (slope < 0.0 and abs(step) < SMOOTH_SPREAD):
            break
        phase -= step
        if abs(step) < 3e-5:
            return phase
    found = _scan(table, vector, x)
    if found < 0.0 and vector == FORWARD:
        found = _scan(table, vector - 1, x)
    return max(found, 0.0)


@kernel
def solve_nodes(table: Floats, solutions: Floats) -> None:
    """Fill `solutions[face, row, column, vector]` for the nodes of the cube; NaN where there is none."""
    for face in range(6):
        sign = 1.0 if face % 2 == 0 else -1.0
        for row in range(CUBE_CELLS + 1):
            for column in range(CUBE_CELLS + 1):
                u, v = 2.0 * row / CUBE_CELLS - 1.0, 2.0 * column / CUBE_CELLS - 1.0
                x = (sign, u, v) if face < 2 else (u, sign, v) if face < 4 else (u, v, sign)
                for vector in range(2):
                    found = _scan(table, vector, x)
                    solutions[face, row, column, vector] = found if found >= 0.0 else math.nan


@inlined
def _cell_of(x: Vector) -> tuple[int, float, float]:
    """The cell of the cube that a direction goes through, and where in it; NaN for no direction."""
    if abs(x[0]) >= abs(x[1]) and abs(x[0]) >= abs(x[2]):
        face, major, u, v = 0, x[0], x[1], x[2]
    elif abs(x[1]) >= abs(x[2]):
        face, major, u, v = 2, x[1], x[0], x[2]
    else:
        face, major, u, v = 4, x[2], x[0], x[1]
    face += major < 0.0
    # Just under a half, so that the cube's edges fall inside a cell.
    scale = 0.499999 * CUBE_CELLS / abs(major)
    u, v = u * scale + 0.5 * CUBE_CELLS, v * scale + 0.5 * CUBE_CELLS
    if not u + v < 2.0 * CUBE_CELLS or not u + v > 0.0:
        return 0, math.nan, math.nan
    return (face * CUBE_CELLS + int(u)) * CUBE_CELLS + int(v), u - np.floor(u), v - np.floor(v)


@inlined
def _guess(guesses: Floats32, vector: int, cell: int, u: float, v: float) -> float:
    c = guesses[cell, vector]
    return float(c[0] + u * c[1] + v * (c[2] + u * c[3]))


@inlined
def _refine(table: Floats, vector: int, x: Vector, phase: float) -> float:
    """The solution near a guess, in any turn; without a good guess, the best of all solutions."""
    if not math.isnan(phase):
        value, slope, bend = _condition(table, vector, phase, x)
        step = value * slope / (slope * slope - 0.5 * value * bend)
        # Halley's method leaves an error of the order of this step's cube.
        if slope < 0.0 and abs(step) < 1e-3:
            return phase - step
    return _search(table, np.int64(vector), x, phase)


@inlined
def _from(center: Vector, position: Floats) -> Vector:
    return position[0] - center[0], position[1] - center[1], position[2] - center[2]


@kernel
def locate_on_sphere(
    table: Floats,
    guesses: Floats32,
    center: Vector,
    radius: float,
    positions: Floats,
    phases: Floats,
    distances: Floats,
) -> None:
    """`coordinates.locate` for a curve on a sphere.

    Near the axis the paper's equation can have several solutions or none. Then the phase is the solution
    nearest to the position, or else that of the nearest point of the curve. At the centre it is 0.

    Each stage is a long chain of dependent operations. In a loop of its own, the processor overlaps several.
    """
    for k in range(len(positions)):
        cell, u, v = _cell_of(_from(center, positions[k]))
        phases[k] = _guess(guesses, FORWARD, cell, u, v)
        if len(distances) > 0:
            distances[k] = _guess(guesses, OUTWARD, cell, u, v)
    for k in range(len(positions)):
        phases[k] = _refine(table, FORWARD, _from(center, positions[k]), phases[k])
    for k in range(len(positions)):
        phases[k] = wrap_positive(phases[k])
    for k in range(len(distances)):
        distances[k] = _refine(table, OUTWARD, _from(center, positions[k]), distances[k])
    for k in range(len(distances)):
        x, nearest = _from(center, positions[k]), vector_at(table, OUTWARD, distances[k])
        offset = (x[0] - radius * nearest[0], x[1] - radius * nearest[1], x[2] - radius * nearest[2])
        distances[k] = math.sqrt(dot(offset, offset))
