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

from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import cross, dot
from swarm_env.support.arrays import Floats, Vector

# In loop sizes, how soft the minimum is. A soft one has a single best centre, and a sharp one finds a
# narrow place for it.
_SOFTNESS = (0.05, 0.01, 0.002)
# In loop sizes, a least moment so good that no other axis need be tried.
_AMPLE = 0.3
_FURTHER_AXES = 24
# The power of the mean that stands in for the least advance.
_SHARPNESS = 8
# The step of a forward difference: the square root of the precision of a float.
_NUDGE = 2.0**-26


class Winding(NamedTuple):
    """A line through `center` along the unit vector `axis`, about which the phase runs counter-clockwise."""

    center: Floats
    axis: Floats

    def moments(self, points: Floats, headings: Floats) -> Floats:
        """Metres at each of `points` (n, 3); negative where the loop doubles back."""
        return np.asarray((np.cross(points - self.center, headings) * self.axis).sum(axis=-1))

    def advances(self, points: Floats, headings: Floats) -> Floats:
        """The share of a step along the loop that goes round the axis, at each of `points` (n, 3)."""
        advances = np.empty(len(points))
        _advances(self.center, self.axis, points, headings, advances)
        return advances

    def azimuths(self, points: Floats) -> Floats:
        """The angle of each point about the axis, from the first point and without jumps."""
        radial = self.radial(points)
        angles = np.arctan2(radial @ np.cross(self.axis, radial[0]), radial @ radial[0])
        angles[1:] -= math.tau * np.cumsum(np.rint(np.diff(angles) / math.tau))
        return np.asarray(angles)

    def radial(self, points: Floats) -> Floats:
        """Unit vectors (..., 3) from the axis to points (..., 3)."""
        radial = np.empty(points.shape)
        _radials(self.center, self.axis, points.reshape(-1, 3), radial.reshape(-1, 3))
        return radial

    def turns(self, points: Floats) -> int:
        """How many times the closed line through `points` goes round the axis."""
        return round(float(self.azimuths(np.vstack([points, points[:1]]))[-1]) / math.tau)


def find_winding(points: Floats, headings: Floats) -> Winding | None:
    """The best axis that evenly spaced `points` (n, 3) wind around once, if they do around any."""
    middle = points.mean(axis=0)
    size = float(np.linalg.norm(points - middle, axis=1).mean())
    scaled = (points - middle) / size
    best, best_moment = None, 1e-6
    for axes in _first_guesses(scaled, headings):
        for axis in axes:
            found = _improve(Winding(np.zeros(3), axis), scaled, headings)
            least = float(found.moments(scaled, headings).min())
            if least > best_moment and found.turns(scaled) == 1:
                best, best_moment = found, least
            elif best is None and _is_hopeless(scaled, headings):
                return None
            if best_moment > _AMPLE:
                break
        if best is not None:
            best = _square_up(best, scaled, headings)
            # Of all points on the axis, the centre is the one level with the middle of the loop.
            center = best.center - best.center.dot(best.axis) * best.axis
            return Winding(middle + size * center, best.axis)
    return None


def _is_hopeless(points: Floats, headings: Floats) -> bool:
    """Whether some weighted mean of the moments is 0 about every line, so that none makes all positive."""
    from scipy.optimize import nnls

    terms = np.vstack([np.cross(points, headings).T, headings.T, np.ones(len(points))])
    try:
        return bool(nnls(terms, np.eye(len(terms))[-1])[1] < 1e-9)
    except RuntimeError:
        return False


def _first_guesses(points: Floats, headings: Floats) -> list[Floats]:
    """The likely axes, and then some spread over all directions."""
    area = np.cross(points, headings).mean(axis=0)
    principal = np.linalg.svd(points, full_matrices=False)[2][::-1]
    likely = np.vstack([area, principal, -principal]) if np.linalg.norm(area) > 1e-9 else principal
    return [likely / np.linalg.norm(likely, axis=1, keepdims=True), spread_directions(_FURTHER_AXES)]


def spread_directions(count: int) -> Floats:
    """(count, 3) Unit vectors that cover the sphere evenly."""
    height = 1.0 - (2.0 * np.arange(count) + 1.0) / count
    bearing, width = math.pi * (3.0 - math.sqrt(5.0)) * np.arange(count), np.sqrt(1.0 - height**2)
    return np.column_stack([width * np.cos(bearing), width * np.sin(bearing), height])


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

    def moved(by: Floats) -> tuple[Floats, Floats]:
        axis = winding.axis + by[..., :2].dot(across)
        return winding.center + by[..., 2:].dot(across), axis / np.linalg.norm(axis, axis=-1, keepdims=True)

    def obliqueness(by: Floats) -> tuple[float, Floats]:
        trials, values = by + nudges, np.empty(len(nudges))
        _obliqueness(*moved(trials), points, headings, values)
        return values[0], (values[1:] - values[0]) / (trials[1:].diagonal() - by)

    nudges = _NUDGE * np.eye(5, 4, -1)
    found = Winding(*moved(minimize(obliqueness, np.zeros(4), method="SLSQP", jac=True, tol=1e-9).x))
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


@inlined
def _row(array: Floats, k: int) -> Vector:
    return array[k, 0], array[k, 1], array[k, 2]


@inlined
def _radial(center: Floats, axis: Vector, point: Vector) -> Vector:
    offset = point[0] - center[0], point[1] - center[1], point[2] - center[2]
    along = dot(offset, axis)
    offset = offset[0] - along * axis[0], offset[1] - along * axis[1], offset[2] - along * axis[2]
    scale = 1.0 / max(math.sqrt(dot(offset, offset)), 1e-300)
    return scale * offset[0], scale * offset[1], scale * offset[2]


@kernel
def _radials(center: Floats, axis: Floats, points: Floats, radials: Floats) -> None:
    along = axis[0], axis[1], axis[2]
    for k in range(len(points)):
        radials[k, 0], radials[k, 1], radials[k, 2] = _radial(center, along, _row(points, k))


@inlined
def _advance(center: Floats, axis: Vector, point: Vector, heading: Vector) -> float:
    return dot(cross(axis, _radial(center, axis, point)), heading)


@kernel
def _advances(center: Floats, axis: Floats, points: Floats, headings: Floats, advances: Floats) -> None:
    for k in range(len(points)):
        advances[k] = _advance(center, (axis[0], axis[1], axis[2]), _row(points, k), _row(headings, k))


@kernel
def _obliqueness(centers: Floats, axes: Floats, points: Floats, headings: Floats, values: Floats) -> None:
    """For each line, a soft maximum of 1 / advance, which walls in the axes that the loop winds around."""
    for line in range(len(values)):
        # Kahan's sum, since a forward difference magnifies what rounding loses.
        total = lost = 0.0
        for k in range(len(points)):
            advance = _advance(centers[line], _row(axes, line), _row(points, k), _row(headings, k))
            term = (1.0 / max(advance, 1e-9)) ** _SHARPNESS + lost
            total, lost = total + term, term - (total + term - total)
        values[line] = math.log(total / len(points))
