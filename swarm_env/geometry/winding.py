"""Finding the axis that a loop winds around.

A loop winds around an axis if, seen along it, the loop always turns the same way about it. The measure of
that at a point p with unit tangent t is its moment, axis · ((p − centre) × t). For a flat loop this is the
distance from the centre to the tangent. Raising the least moment finds such an axis if there is one. It is
then moved to where the loop runs most squarely round it, because there an error across the curve disturbs
the phase least.
"""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.support.arrays import Floats

# In loop sizes, how soft the minimum is. A soft one has a single best centre, and a sharp one finds a
# narrow place for it.
_SOFTNESS = (0.05, 0.01, 0.002)
# In loop sizes, a least moment so good that no other axis need be tried.
_AMPLE = 0.3
_FURTHER_AXES = 24
# The power of the mean that stands in for the least advance.
_SHARPNESS = 8.0


class Winding(NamedTuple):
    """A line through `center` along the unit vector `axis`, about which the phase runs counter-clockwise."""

    center: Floats
    axis: Floats

    def moments(self, points: Floats, headings: Floats) -> Floats:
        """Metres at each of `points` (n, 3); negative where the loop doubles back."""
        return np.asarray((np.cross(points - self.center, headings) * self.axis).sum(axis=-1))

    def advances(self, points: Floats, headings: Floats) -> Floats:
        """The share of a step along the loop that goes round the axis, at each of `points` (n, 3)."""
        return np.asarray((np.cross(self.axis, self.radial(points)) * headings).sum(axis=-1))

    def azimuths(self, points: Floats) -> Floats:
        """The angle of each point about the axis, from the first point and without jumps."""
        radial = self.radial(points)
        sines, cosines = (radial * np.cross(self.axis, radial[0])).sum(-1), (radial * radial[0]).sum(-1)
        return np.asarray(np.unwrap(np.arctan2(sines, cosines)))

    def radial(self, points: Floats) -> Floats:
        """Unit vectors (..., 3) from the axis to points (..., 3)."""
        offset = points - self.center
        offset -= (offset * self.axis).sum(axis=-1, keepdims=True) * self.axis
        return np.asarray(offset / np.maximum(np.linalg.norm(offset, axis=-1, keepdims=True), 1e-300))

    def turns(self, points: Floats) -> int:
        """How many times the closed line through `points` goes round the axis."""
        return round(float(self.azimuths(np.vstack([points, points[:1]]))[-1]) / math.tau)


def find_winding(points: Floats, headings: Floats) -> Winding:
    """The best axis that evenly spaced `points` (n, 3) wind around once; failing that, the nearest miss."""
    middle = points.mean(axis=0)
    size = float(np.linalg.norm(points - middle, axis=1).mean())
    scaled = (points - middle) / size
    best, best_rank = Winding(np.zeros(3), np.array([0.0, 0.0, 1.0])), (False, False, -math.inf)
    for axes in _first_guesses(scaled, headings):
        for axis in axes:
            found = _improve(Winding(np.zeros(3), axis), scaled, headings)
            moments = found.moments(scaled, headings)
            winds = bool(moments.min() > 1e-6)
            # Misses rank by their mean: a flat loop's least is best, 0, about a useless axis in its plane.
            score = float(moments.min() if winds else moments.mean())
            rank = (winds and found.turns(scaled) == 1, winds, score)
            if rank > best_rank:
                best, best_rank = found, rank
            if best_rank > (True, True, _AMPLE):
                break
        if best_rank[0]:
            best = _square_up(best, scaled, headings)
            break
    # Of all points on the axis, the centre is the one level with the middle of the loop.
    center = best.center - best.center.dot(best.axis) * best.axis
    return Winding(middle + size * center, best.axis)


def _first_guesses(points: Floats, headings: Floats) -> list[Floats]:
    """The likely axes, and then some spread over all directions."""
    area = np.cross(points, headings).mean(axis=0)
    principal = np.linalg.svd(points, full_matrices=False)[2][::-1]
    likely = np.vstack([area, principal, -principal]) if np.linalg.norm(area) > 1e-9 else principal
    height = 1.0 - (2.0 * np.arange(_FURTHER_AXES) + 1.0) / _FURTHER_AXES
    bearing, width = math.pi * (3.0 - math.sqrt(5.0)) * np.arange(_FURTHER_AXES), np.sqrt(1.0 - height**2)
    spread = np.column_stack([width * np.cos(bearing), width * np.sin(bearing), height])
    return [likely / np.linalg.norm(likely, axis=1, keepdims=True), spread]


def _improve(winding: Winding, points: Floats, headings: Floats) -> Winding:
    from scipy.optimize import minimize  # slow to import

    # A moment is linear in the line's Plücker coordinates, (axis, center × axis).
    terms = np.hstack([np.cross(points, headings), headings])
    for softness in _SOFTNESS:
        start = np.concatenate([winding.axis, np.cross(winding.center, winding.axis)])
        line = minimize(_shortfall, start, (terms, softness), method="BFGS", jac=True, tol=1e-6).x
        axis = line[:3] / np.linalg.norm(line[:3])
        winding = Winding(np.cross(axis, line[3:]), axis)
        least = winding.moments(points, headings).min()
        # A sharper minimum gains a few times the softness at most.
        if least > softness or least < -3.0 * softness:
            break
    return winding


def _square_up(winding: Winding, points: Floats, headings: Floats) -> Winding:
    from scipy.optimize import minimize

    across = np.linalg.svd(winding.axis[None])[2][1:]

    def moved(by: Floats) -> Winding:
        axis = winding.axis + by[:2].dot(across)
        return Winding(winding.center + by[2:].dot(across), axis / np.linalg.norm(axis))

    def obliqueness(by: Floats) -> float:
        """A soft maximum of 1 / advance, which walls in the axes that the loop winds around."""
        advances = np.maximum(moved(by).advances(points, headings), 1e-9)
        return math.log(np.mean(advances**-_SHARPNESS))

    found = moved(minimize(obliqueness, np.zeros(4), method="SLSQP", tol=1e-9).x)
    better = found.advances(points, headings).min() > winding.advances(points, headings).min()
    return found if better and found.turns(points) == 1 else winding


def _shortfall(line: Floats, terms: Floats, softness: float) -> tuple[float, Floats]:
    """The soft minimum of the moments, negated, and its gradient. Any six numbers stand for some line."""
    scale = math.sqrt(line[:3].dot(line[:3]))
    axis = line[:3] / scale
    along = line[3:].dot(axis)
    moments = terms.dot(np.concatenate([axis, line[3:] - along * axis]))
    least = moments.min()
    weights = np.exp((least - moments) / softness)
    pull = weights.dot(terms) / weights.sum()
    by_axis = pull[:3] - along * pull[3:] - pull[3:].dot(axis) * line[3:]
    gradient = [(by_axis - by_axis.dot(axis) * axis) / scale, pull[3:] - pull[3:].dot(axis) * axis]
    return softness * math.log(weights.mean()) - least, -np.concatenate(gradient)
