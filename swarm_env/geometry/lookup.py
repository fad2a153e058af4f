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
from typing import Any, TypeAlias

import numpy as np

from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import clip, dot
from swarm_env.kernels.simd import flat, scratch, without_simd
from swarm_env.support.arrays import Floats, Floats32, Record, Vector

OUTWARD, FORWARD = 0, 1
"""Indices of the two vectors in a table, and of the two solutions (nearest point, phase) in `guesses`."""

POINT = 2
"""The curve itself, a third vector in the table of a waypoint loop, which lies on no sphere."""

CUBE_CELLS = 48
_SCAN_POINTS = 512
# Nodes that disagree by more than this straddle a jump of the solution, and say nothing of where it is.
SMOOTH_SPREAD = 0.15

_Cubic: TypeAlias = tuple[float, float, float, float]
_CHUNK, _WORD = 128, 64
_POSITIONS = np.dtype(
    [
        ("x", np.float64, (3, _CHUNK)),
        ("cell", np.uint64, (_CHUNK,)),
        ("segment", np.uint64, (_CHUNK,)),
        ("in_segment", np.float64, (_CHUNK,)),
        ("cubic", np.float64, (4, _CHUNK)),
        ("solved", np.int64, (_CHUNK,)),
        ("in_cell", np.float64, (2, _CHUNK)),
        ("solution", np.float64, (2, _CHUNK)),
        ("unsolved", np.int64, (_CHUNK,)),
    ]
)
_SCAN = np.dtype(
    [
        ("samples", np.float64, (2, 3, _SCAN_POINTS)),
        ("signs", np.uint64, (_SCAN_POINTS // _WORD,)),
        ("sampled", np.int64, (2,)),
    ]
)
"""For each vector, its condition's coefficients all round the curve. They are copied when first needed."""
_ROW = np.dtype(
    [("flips", np.uint64, (CUBE_CELLS + 2, _SCAN_POINTS // _WORD)), ("columns", np.int32, (_WORD,))]
)
"""For each node of a row of the cube, the bits of a scan that differ from those of the node before."""


@inlined
def wrap(angle: float) -> float:
    """The same angle in [−π, π)."""
    return angle - math.tau * float(np.floor(angle * (1.0 / math.tau) + 0.5))


@inlined
def wrap_positive(angle: float) -> float:
    """The same angle in [0, 2π)."""
    wrapped = angle - math.tau * float(np.floor(angle * (1.0 / math.tau)))
    return wrapped if (wrapped >= 0.0) & (wrapped < math.tau) else 0.0


@inlined
def _segment_of(table: Floats, phase: float) -> tuple[np.uint64, float]:
    place = phase * (table.shape[0] / math.tau)
    segment = np.floor(place)
    # The number of segments is a power of two, so the mask wraps any phase and never leaves the table.
    # Unsigned, it spares every look-up Numba's test for an index that counts from the end.
    return np.uint64(int(segment) & (table.shape[0] - 1)), place - segment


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
def _project(table: Floats, segment: np.uint64, vector: int, x: Vector) -> _Cubic:
    """x·vector(φ) on one segment."""
    c = table[segment, vector]
    return (
        x[0] * c[0, 0] + x[1] * c[1, 0] + x[2] * c[2, 0],
        x[0] * c[0, 1] + x[1] * c[1, 1] + x[2] * c[2, 1],
        x[0] * c[0, 2] + x[1] * c[1, 2] + x[2] * c[2, 2],
        x[0] * c[0, 3] + x[1] * c[1, 3] + x[2] * c[2, 3],
    )


@inlined
def _condition(c: _Cubic, t: float, vector: int, scale: float) -> Vector:
    """The function that falls through zero at the solution, and its first two derivatives.

    For `OUTWARD` that is a multiple of the derivative of x·outward(φ); for another vector, x·vector(φ).
    `scale` is the number of segments to a radian.
    """
    value = c[0] + t * (c[1] + t * (c[2] + t * c[3]))
    first, second = c[1] + t * (2.0 * c[2] + t * 3.0 * c[3]), 2.0 * c[2] + 6.0 * t * c[3]
    if vector == OUTWARD:
        value, first, second = first, second, 6.0 * c[3]
    return value, scale * first, scale * scale * second


@inlined
def _condition_at(table: Floats, vector: int, phase: float, x: Vector) -> Vector:
    segment, t = _segment_of(table, phase)
    return _condition(_project(table, segment, vector, x), t, vector, len(table) / math.tau)


@kernel
def narrow(table: Floats, vector: int, x: Vector, low: float, high: float) -> float:
    """The root in a bracket: Newton's method, bisecting whenever that would leave the bracket."""
    phase = 0.5 * (low + high)
    for _ in range(50):
        value, slope, _bend = _condition_at(table, vector, phase, x)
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


@inlined
def _sample(table: Floats, scan: Record, vector: int) -> int:
    """Fill `scan.samples[vector]`, unless that is done. Returns how many samples there are."""
    count = min(len(table), _SCAN_POINTS)
    if not scan.sampled[vector]:
        scan.sampled[vector] = True
        stride, power = len(table) // count, 0 if vector == FORWARD else 1
        for k in range(count):
            without_simd()
            for axis in range(3):
                scan.samples[vector, axis, k] = table[np.uint64(k * stride), vector, axis, power]
    return count


@kernel
def _scan(table: Floats, scan: Record, vector: int, x: Vector) -> float:
    """Of all solutions, the one whose curve point is nearest; −1 if there is none."""
    samples, signs, words = scan.samples[vector], scan.signs, _sample(table, scan, vector) // _WORD
    # A bit for each sample says whether the condition is positive there. Unlike a search, that is SIMD.
    for word in range(words):
        bits = np.uint64(0)
        for bit in range(_WORD):
            at = np.uint64(word * _WORD + bit)
            positive = x[0] * samples[0, at] + x[1] * samples[1, at] + x[2] * samples[2, at] > 0.0
            bits |= np.uint64(positive) << np.uint64(bit)
        signs[word] = bits
    return _best_fall(table, signs, words, vector, x, False)


@inlined
def _bit_number(bit: np.uint64) -> int:
    """Which bit is set, read from the exponent of the same number as a float."""
    return int(np.float64(bit).view(np.int64) >> 52) - 1023


@inlined
def _halley(table: Floats, vector: int, x: Vector, phase: float) -> float:
    """One step towards a root, which is good enough for a guess; NaN where the condition bends too much."""
    value, slope, bend = _condition_at(table, vector, phase, x)
    straight = abs(value * bend) < 0.05 * slope * slope
    return phase - value * slope / (slope * slope - 0.5 * value * bend) if straight else math.nan


@inlined
def _best_fall(table: Floats, signs: Any, words: int, vector: int, x: Vector, rough: bool) -> float:
    """The best solution, given the bits that say where the condition is positive."""
    width = math.tau / (words * _WORD)
    best, best_alignment, one = -1.0, 0.0 if vector == FORWARD else -math.inf, np.uint64(1)
    for word in range(words):
        following = signs[word] >> one | signs[word + 1 if word + 1 < words else 0] << np.uint64(_WORD - 1)
        falls = signs[word] & ~following
        while falls:
            others = falls & (falls - one)
            fall, falls = word * _WORD + _bit_number(falls ^ others), others
            root = _halley(table, vector, x, (fall + 0.5) * width) if rough else math.nan
            if not fall * width <= root <= (fall + 1) * width:
                root = narrow(table, vector, x, fall * width, (fall + 1) * width)
            alignment = dot(x, vector_at(table, OUTWARD, root))
            if alignment > best_alignment:
                best, best_alignment = root, alignment
    return best


@kernel
def _search(table: Floats, scan: Record, vector: int, x: Vector, phase: float) -> float:
    """The solution near a rough guess, in any turn; without one, the best of all solutions."""
    for _ in range(0 if math.isnan(phase) else 5):
        value, slope, _bend = _condition_at(table, vector, phase, x)
        step = value / slope
        if not (slope < 0.0 and abs(step) < SMOOTH_SPREAD):
            break
        phase -= step
        if abs(step) < 3e-5:
            return phase
    found = _scan(table, scan, vector, x)
    if found < 0.0 and vector == FORWARD:
        found = _scan(table, scan, OUTWARD, x)
    return max(found, 0.0)


@kernel
def solve_nodes(table: Floats, solutions: Floats) -> None:
    """Fill `solutions[face, row, column, vector]` for the nodes of the cube; NaN where there is none."""
    scan, work = scratch(_SCAN), scratch(_ROW)
    flips = work.flips
    for vector in range(2):
        scan.sampled[vector] = False
        words = _sample(table, scan, vector) // _WORD
        for face in range(6):
            for row in range(CUBE_CELLS + 1):
                _find_flips(scan.samples[vector], words, face, row, work)
                for column in range(CUBE_CELLS + 1):
                    found = _best_fall(table, flips[column], words, vector, _node(face, row, column), True)
                    solutions[face, row, column, vector] = found if found >= 0.0 else math.nan
                    for word in range(words):
                        flips[column + 1, word] ^= flips[column, word]


@inlined
def _node(face: int, row: int, column: int) -> Vector:
    sign, u, v = 1.0 - 2.0 * (face % 2), 2.0 * row / CUBE_CELLS - 1.0, 2.0 * column / CUBE_CELLS - 1.0
    return (sign, u, v) if face < 2 else (u, sign, v) if face < 4 else (u, v, sign)


@inlined
def _find_flips(samples: Floats, words: int, face: int, row: int, work: Record) -> None:
    """Along a row a sample's condition is linear, so one division finds the node where its sign changes."""
    middle, along = _node(face, row, CUBE_CELLS // 2), samples[2 if face < 4 else 1]
    flips, columns = work.flips, work.columns
    for column in range(len(flips)):
        for word in range(words):
            flips[column, word] = 0
    for word in range(words):
        falling = np.uint64(0)
        for bit in range(_WORD):
            k = np.uint64(word * _WORD + bit)
            value, slope = dot(middle, (samples[0, k], samples[1, k], samples[2, k])), along[k]
            # Without a slope, the zero is at either infinity, or NaN, which `clip` takes as low.
            zero = clip(0.5 * CUBE_CELLS * (1.0 - value / (slope if slope else -0.0)), -1.0, CUBE_CELLS + 0.5)
            columns[bit] = np.int32(np.floor(zero) + 1.0 if slope > 0.0 else np.ceil(max(zero, 0.0)))
            falling |= np.uint64(slope <= 0.0) << np.uint64(bit)
        flips[0, word] = falling
        for bit in range(_WORD):
            flips[np.uint64(columns[bit]), word] ^= np.uint64(1) << np.uint64(bit)


@kernel
def fill_guesses(solutions: Floats, guesses: Floats32) -> None:
    """Fill `guesses` from the `solutions` at the nodes. A cell that holds a jump gets NaN."""
    for cell in range(len(guesses)):
        face, row, column = cell // CUBE_CELLS**2, cell // CUBE_CELLS % CUBE_CELLS, cell % CUBE_CELLS
        for vector in range(2):
            corner = solutions[face, row, column, vector]
            down = wrap(solutions[face, row + 1, column, vector] - corner)
            across = wrap(solutions[face, row, column + 1, vector] - corner)
            far = wrap(solutions[face, row + 1, column + 1, vector] - corner)
            smooth = abs(down) + abs(across) + abs(far) < 2.0 * SMOOTH_SPREAD
            for k, term in enumerate((corner, down, across, far - down - across)):
                guesses[cell, vector, k] = term if smooth else math.nan


@inlined
def _cell_of(x: Vector) -> tuple[int, float, float]:
    """The cell of the cube that a direction goes through, and where in it; NaN for no direction."""
    on_x = (abs(x[0]) >= abs(x[1])) & (abs(x[0]) >= abs(x[2]))
    on_z = (not on_x) & (abs(x[1]) < abs(x[2]))
    major = x[0] if on_x else x[2] if on_z else x[1]
    face = (0.0 if on_x else 4.0 if on_z else 2.0) + (1.0 if major < 0.0 else 0.0)
    # Just under a half, so that the cube's edges fall inside a cell.
    scale = 0.499999 * CUBE_CELLS / abs(major)
    u = (x[1] if on_x else x[0]) * scale + 0.5 * CUBE_CELLS
    v = (x[1] if on_z else x[2]) * scale + 0.5 * CUBE_CELLS
    cell = (face * CUBE_CELLS + np.floor(u)) * CUBE_CELLS + np.floor(v)
    known = (u + v < 2.0 * CUBE_CELLS) & (u + v > 0.0)
    return int(cell if known else 0.0), u - np.floor(u) if known else math.nan, v - np.floor(v)


@inlined
def _refine(table: Floats, chunk: Record, count: int, vector: int) -> int:
    """Turn the good guesses into solutions, in any turn. Lists the others, and returns how many they are."""
    phases, cubic, scale, unsolved = chunk.solution[vector], chunk.cubic, len(table) / math.tau, 0
    for k in range(count):
        chunk.segment[k], chunk.in_segment[k] = _segment_of(
            table, 0.0 if math.isnan(phases[k]) else phases[k]
        )
    for k in range(count):
        without_simd()
        cubic[0, k], cubic[1, k], cubic[2, k], cubic[3, k] = _project(
            table, chunk.segment[k], vector, _point(chunk, k)
        )
    for k in range(count):
        c, guess = (cubic[0, k], cubic[1, k], cubic[2, k], cubic[3, k]), phases[k]
        value, slope, bend = _condition(c, chunk.in_segment[k], vector, scale)
        step = value * slope / (slope * slope - 0.5 * value * bend)
        # Halley's method leaves an error of the order of this step's cube.
        solved = (slope < 0.0) & (abs(step) < 1e-3) & (not math.isnan(guess))
        chunk.solved[k], phases[k] = solved, guess - step if solved else guess
    for k in range(count):
        chunk.unsolved[np.uint64(unsolved)] = k
        unsolved += 1 - chunk.solved[k]
    return unsolved


@inlined
def _point(chunk: Record, k: int) -> Vector:
    return chunk.x[0, k], chunk.x[1, k], chunk.x[2, k]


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
    """`coordinates.follow` for a curve on a sphere.

    Near the axis the paper's equation can have several solutions or none. Then the phase is the solution
    nearest to the position, or else that of the nearest point of the curve. At the centre it is 0.

    Each stage has a loop of its own over a chunk of positions, so that all but the look-ups become SIMD.
    """
    table, guesses = flat(table, 0, len(table), 2, 3, 4), flat(guesses, 0, len(guesses), 2, 4)
    chunk, scan = scratch(_POSITIONS), scratch(_SCAN)
    scan.sampled[OUTWARD] = scan.sampled[FORWARD] = False
    for first in range(0, len(positions), _CHUNK):
        count = min(_CHUNK, len(positions) - first)
        own = flat(positions, first, first + count, 3)
        for k in range(count):
            x = own[k, 0] - center[0], own[k, 1] - center[1], own[k, 2] - center[2]
            chunk.x[0, k], chunk.x[1, k], chunk.x[2, k] = x
            chunk.cell[k], chunk.in_cell[0, k], chunk.in_cell[1, k] = _cell_of(x)
        for k in range(count):
            without_simd()
            u, v = chunk.in_cell[0, k], chunk.in_cell[1, k]
            for vector in range(2):
                c = guesses[chunk.cell[k], vector]
                chunk.solution[vector, k] = c[0] + u * c[1] + v * (c[2] + u * c[3])
        for vector in range(OUTWARD if len(distances) > 0 else FORWARD, 2):
            for place in range(_refine(table, chunk, count, vector)):
                k = chunk.unsolved[place]
                guess = chunk.solution[vector, k]
                chunk.solution[vector, k] = _search(table, scan, vector, _point(chunk, k), guess)
        found = flat(phases, first, first + count)
        for k in range(count):
            found[k] = wrap_positive(chunk.solution[FORWARD, k])
        errors = flat(distances, first, first + count) if len(distances) > 0 else flat(distances, 0, 0)
        for k in range(len(errors)):
            without_simd()
            x, nearest = _point(chunk, k), vector_at(table, OUTWARD, chunk.solution[OUTWARD, k])
            offset = (x[0] - radius * nearest[0], x[1] - radius * nearest[1], x[2] - radius * nearest[2])
            errors[k] = math.sqrt(dot(offset, offset))
