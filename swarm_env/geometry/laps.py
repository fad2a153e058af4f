"""Noticing waypoints that are more than one lap, as a log is, or less."""

import numpy as np

from swarm_env.geometry.legs import off_legs
from swarm_env.geometry.outline import Outline, chords_of
from swarm_env.geometry.spline import scatter_of
from swarm_env.support.arrays import Floats

# As a share of the waypoints' largest distance from the first, how near a second lap keeps to the first.
_RETRACING = 0.05
_MOST_RETURNS, _MOST_POINTS = 20, 300
# A closing leg was not drawn, but is where the path stops, if it is this many times the longest other, and
# this share of them all.
_OPEN_LEGS, _OPEN_SHARE = 3.0, 0.1


def open_path(waypoints: Floats) -> str | None:
    """A sentence on waypoints that do not come back to where they began, or None if they do."""
    *legs, closing = chords_of(waypoints).tolist()
    if closing <= max(_OPEN_LEGS * max(legs), _OPEN_SHARE * sum(legs)):
        return None
    return f"the waypoints end {closing:.3g} m from where they begin, so they look like an open path."


def first_lap(outline: Outline) -> int:
    """How many waypoints there are before the first is passed again, if the rest retrace the start."""
    points = outline.waypoints
    from_start = np.linalg.norm(points - points[0], axis=1)
    noise = scatter_of(points) or 0.0
    near = _RETRACING * from_start.max() + 3.0 * noise
    away = int((from_start > 0.5 * from_start.max()).argmax())
    back = away + np.flatnonzero(off_legs(points[:1], points[away - 1 : -1], points[away:]) < near)
    for passing in np.split(back, np.flatnonzero(np.diff(back) > 1) + 1)[:_MOST_RETURNS] if len(back) else ():
        lap = int(passing[from_start[passing].argmin()])
        # Noise or drift puts the last points a little beside the first, which is no overrun.
        beyond = from_start[lap:].max() > 2.0 * (from_start[lap] + 2.0 * noise)
        if beyond and _retraces(points[lap:], points[: lap + 1], near):
            return lap
    return len(points)


def _retraces(rest: Floats, lap: Floats, near: float) -> bool:
    """Whether `rest` stays on the lap, and sets out as it does, where a crossing would not."""
    reach = min(4.0 * near, float(np.linalg.norm(rest - rest[0], axis=1).max()))
    ways = [each[(np.linalg.norm(each, axis=1) >= reach).argmax()] for each in (rest - rest[0], lap - lap[0])]
    if ways[0].dot(ways[1]) <= 0.9 * np.linalg.norm(ways, axis=1).prod():
        return False
    lap = np.vstack([lap[:: -(-len(lap) // _MOST_POINTS)], lap[-1:]])
    samples = np.vstack([rest[:: -(-len(rest) // _MOST_POINTS)], rest[-1:]])
    return all(off_legs(point[None], lap[:-1], lap[1:]).min() < near for point in samples)
