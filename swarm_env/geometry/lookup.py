"""Kernels that evaluate and invert a tabulated curve of radius 1 about the origin.

With R = exp([ωx, ωy, 0]^), two unit vectors describe the embedding at each phase:

    outward(φ) = R(φ) [cos φ, sin φ, 0]      the curve itself
    forward(φ) = R(φ) [−sin φ, cos φ, 0]

The paper's implicit φ = atan2(Rᵀx) is then x·forward(φ) = 0 with x·outward(φ) > 0, and the nearest point
of the curve maximises x·outward(φ). Both depend on the direction of x alone.

`table[segment, vector, axis]` holds the four coefficients of a cubic, lowest power first.
`guesses[face, row, column]` holds the solutions at the nodes of a cube around the origin.
"""

import math

import numpy as np

from swarm_env.support.arrays import Floats, Floats32, Vector
from swarm_env.support.kernels import inlined, kernel

OUTWARD, FORWARD = 0, 1
"""Indices of the two vectors in a table, and of the two solutions (nearest point, phase) in `guesses`."""

CUBE_CELLS = 48
_SCAN_POINTS = 512
# Nodes that disagree by more than this straddle a jump of the solution, and say nothing of where it is.
_SMOOTH_SPREAD = 0.15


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
def _locate(table: Floats, phase: float) -> tuple[int, float]:
    place = phase * (table.shape[0] / math.tau)
    segment = np.floor(place)
    # The number of segments is a power of two, so the mask wraps any phase and never leaves the table.
    return int(segment) & (table.shape[0] - 1), place - segment


@inlined
def vector_at(table: Floats, vector: int, phase: float) -> Vector:
    """`OUTWARD` or `FORWARD` at a phase."""
    segment, t = _locate(table, phase)
    c = table[segment, vector]
    return (
        c[0, 0] + t * (c[0, 1] + t * (c[0, 2] + t * c[0, 3])),
        c[1, 0] + t * (c[1, 1] + t * (c[1, 2] + t * c[1, 3])),
        c[2, 0] + t * (c[2, 1] + t * (c[2, 2] + t * c[2, 3])),
    )


@inlined
def slope_at(table: Floats, vector: int, phase: float) -> Vector:
    """The derivative of `OUTWARD` or `FORWARD` with respect to phase."""
    segment, t = _locate(table, phase)
    c = table[segment, vector]
    scale = table.shape[0] / math.tau
    return (
        scale * (c[0, 1] + t * (2.0 * c[0, 2] + t * 3.0 * c[0, 3])),
        scale * (c[1, 1] + t * (2.0 * c[1, 2] + t * 3.0 * c[1, 3])),
        scale * (c[2, 1] + t * (2.0 * c[2, 2] + t * 3.0 * c[2, 3])),
    )


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _condition(table: Floats, vector: int, phase: float, x: Vector) -> Vector:
    """The function that falls through zero at the solution, and its first two derivatives.

    For `FORWARD` that is x·forward(φ); for `OUTWARD`, a multiple of the derivative of x·outward(φ).
    """
    segment, t = _locate(table, phase)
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
def _narrow(table: Floats, vector: int, x: Vector, low: float, high: float) -> float:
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
            root = _narrow(table, vector, x, (k - 1) * width, k * width)
            alignment = dot(x, vector_at(table, OUTWARD, root))
            if alignment > best_alignment:
                best, best_alignment = root, alignment
        before = after
    return best


@kernel
def _search(table: Floats, kind: np.int64, x: Vector) -> float:
    # Taking no literal, this is compiled once and not once for each kind of solution.
    vector = int(kind)
    found = _scan(table, vector, x)
    if found < 0.0 and vector == FORWARD:
        found = _scan(table, vector - 1, x)
    return wrap_positive(max(found, 0.0))


@kernel
def fill_guesses(table: Floats, guesses: Floats32) -> None:
    """Solve for every node of the cube by scanning. A node with no solution holds NaN."""
    for face in range(6):
        sign = 1.0 if face % 2 == 0 else -1.0
        for row in range(CUBE_CELLS + 1):
            for column in range(CUBE_CELLS + 1):
                u, v = 2.0 * row / CUBE_CELLS - 1.0, 2.0 * column / CUBE_CELLS - 1.0
                x = (sign, u, v) if face < 2 else (u, sign, v) if face < 4 else (u, v, sign)
                for vector in range(2):
                    found = _scan(table, vector, x)
                    guesses[face, row, column, vector] = found if found >= 0.0 else math.nan


@inlined
def _guess(guesses: Floats32, vector: int, x: Vector) -> float:
    """The solution interpolated from the cube, or NaN where the cube cannot be trusted."""
    if abs(x[0]) >= abs(x[1]) and abs(x[0]) >= abs(x[2]):
        face, major, u, v = 0, x[0], x[1], x[2]
    elif abs(x[1]) >= abs(x[2]):
        face, major, u, v = 2, x[1], x[0], x[2]
    else:
        face, major, u, v = 4, x[2], x[0], x[1]
    face += major < 0.0
    scale = 0.5 * CUBE_CELLS / abs(major)
    u, v = u * scale + 0.5 * CUBE_CELLS, v * scale + 0.5 * CUBE_CELLS
    if not (-1.0 < u <= CUBE_CELLS + 1.0 and -1.0 < v <= CUBE_CELLS + 1.0):
        return math.nan
    row, column = min(int(u), CUBE_CELLS - 1), min(int(v), CUBE_CELLS - 1)
    u, v = u - row, v - column
    corner = float(guesses[face, row, column, vector])
    down = wrap(guesses[face, row + 1, column, vector] - corner)
    across = wrap(guesses[face, row, column + 1, vector] - corner)
    far = wrap(guesses[face, row + 1, column + 1, vector] - corner)
    if not abs(down) + abs(across) + abs(far) < 2.0 * _SMOOTH_SPREAD:
        return math.nan
    return corner + u * down + v * across + u * v * (far - down - across)


@inlined
def _solve(table: Floats, guesses: Floats32, vector: int, x: Vector) -> float:
    phase = _guess(guesses, vector, x)
    if not math.isnan(phase):
        for _ in range(5):
            value, slope, bend = _condition(table, vector, phase, x)
            step = value * slope / (slope * slope - 0.5 * value * bend)
            if not (slope < 0.0 and abs(step) < _SMOOTH_SPREAD):
                break
            phase -= step
            # Halley's method leaves an error of the order of this step's cube.
            if abs(step) < 1e-3:
                return wrap_positive(phase)
    return _search(table, np.int64(vector), x)


@inlined
def phase_of(table: Floats, guesses: Floats32, x: Vector) -> float:
    """The phase, in [0, 2π), of a position given from the curve's centre.

    Near the axis the paper's equation can have several solutions or none. Then the phase is the solution
    nearest to the position, or else that of the nearest point of the curve. At the centre it is 0.
    """
    return _solve(table, guesses, FORWARD, x)


@inlined
def distance_to_curve(table: Floats, guesses: Floats32, radius: float, x: Vector) -> float:
    """The distance from a position, given from the curve's centre, to the nearest point of the curve."""
    nearest = vector_at(table, OUTWARD, _solve(table, guesses, OUTWARD, x))
    offset = (x[0] - radius * nearest[0], x[1] - radius * nearest[1], x[2] - radius * nearest[2])
    return math.sqrt(dot(offset, offset))
