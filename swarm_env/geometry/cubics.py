"""Evaluating SciPy's periodic cubic splines in a kernel, which is several times quicker."""

from typing import Any

import numpy as np

from swarm_env.kernels.compiling import kernel
from swarm_env.support.arrays import Floats

_WALK = 16  # pieces


class Cubics:
    """Called as the periodic cubic `PPoly` that it is made from, for values or first derivatives."""

    def __init__(self, spline: Any) -> None:
        self._knots, self._shape = np.array(spline.x), spline.c.shape[2:]
        self._terms = spline.c.reshape(4, len(self._knots) - 1, -1).transpose(1, 2, 0).copy()

    def __call__(self, at: Floats, order: int = 0) -> Floats:
        at = np.array(at, dtype=np.float64, order="C")
        values = np.empty((at.size, self._terms.shape[1]))
        _evaluate(self._knots, self._terms, at.reshape(-1), (False, True)[order], values)
        return values.reshape((*at.shape, *self._shape))


@kernel
def _evaluate(knots: Floats, terms: Floats, places: Floats, derivative: bool, values: Floats) -> None:
    piece, last, period = 0, len(terms) - 1, knots[-1] - knots[0]
    for k in range(len(places)):
        at = places[k]
        if not knots[0] <= at < knots[-1]:
            at -= period * np.floor((at - knots[0]) / period)
        # Places mostly come in order, so a short walk finds the next piece.
        if not knots[piece] <= at < knots[min(piece + _WALK, last + 1)]:
            piece = min(max(np.searchsorted(knots, at) - 1, 0), last)
        while piece < last and at >= knots[piece + 1]:
            piece += 1
        t = at - knots[piece]
        for axis in range(terms.shape[1]):
            cubic = terms[np.uint64(piece), axis]
            a, b, c, d = cubic[0], cubic[1], cubic[2], cubic[3]
            values[k, axis] = (3.0 * a * t + 2.0 * b) * t + c if derivative else ((a * t + b) * t + c) * t + d
