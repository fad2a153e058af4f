"""Curves that can be flown, but are hardly what their author meant."""

import math

import numpy as np

from swarm_env.errors import CurveError
from swarm_env.geometry.curve import Curve
from swarm_env.geometry.laps import open_path
from swarm_env.geometry.legs import Legs, off_legs
from swarm_env.geometry.outline import Outline, chords_of, turn_between
from swarm_env.geometry.phases import phase_grid
from swarm_env.support.arrays import Floats

_AROUND = phase_grid(2048)
# Metres. A bulge counts from the first, if it is also over that share of a leg next to it. Between right
# angles, where the leg was surely meant to be straight, it counts from the second.
_BULGE, _SHARE_OF_A_LEG, _BULGE_AT_RIGHT_ANGLES = 0.25, 0.6, 0.4
# Metres. A drone's body would scrape a floor this near.
_ON_THE_FLOOR = 0.02
# Metres. Numbers this large are more often millimetres or centimetres than a flight.
_WIDEST, _HIGHEST = 1000.0, 100.0
# Seconds. A journey that has hardly begun after so long, or after an episode that is longer, has wrong times.
_PATIENCE, _LONGEST_WAIT, _HARDLY = 60.0, 10.0, 0.02


def off_the_waypoints(curve: Curve) -> str | None:
    """Where the spline strays far from the straight legs, or closes a path that is open."""
    if curve.loop is None:
        return None
    outline = curve.loop.outline
    points = outline.waypoints
    if problem := open_path(points):
        return f"{problem} It is flown with a leg from the last to the first."
    if curve.corner_radius or curve.smoothing:
        return None
    first, second = outline.legs(_AROUND)
    bulges = off_legs(outline.point(_AROUND), points[first], points[second])
    if bulges.max() < _BULGE:
        return None
    numbers = np.unique(first)
    corners, leg = points[numbers], np.searchsorted(numbers, first)
    lengths = np.maximum(chords_of(corners), 1e-12)
    ways = (np.roll(corners, -1, axis=0) - corners) / lengths[:, None]
    square = np.abs(turn_between(np.roll(ways, 1, axis=0), ways) - 0.5 * math.pi) < 0.02
    limits = np.maximum(_SHARE_OF_A_LEG * np.minimum(np.roll(lengths, 1), np.roll(lengths, -1)), _BULGE)
    limits = np.where(square & np.roll(square, -1), np.minimum(limits, _BULGE_AT_RIGHT_ANGLES), limits)
    worst = np.where(bulges > limits[leg], bulges, 0.0).argmax()
    if bulges[worst] <= limits[leg[worst]]:
        return None
    return (
        f"the spline swings {bulges[worst]:.2g} m away from the straight leg, at "
        f"{outline.place(_AROUND[worst])}. For straight legs, set {_corner_radius(outline)}. Or add "
        "waypoints along them."
    )


def _corner_radius(outline: Outline) -> str:
    """The key, with a value that fits if there is one."""
    for radius in (0.5, 0.4, 0.3, 0.2, 0.1):
        try:
            Legs(outline.waypoints, radius)
        except CurveError:
            continue
        return f"curve.corner_radius = {radius:g}"
    return "curve.corner_radius"


def underground(curve: Curve, journey: Floats, floor: float) -> str | None:
    """Why a loop is on or under the floor, or any curve travels there. `journey` is the curve's."""
    heights, lifts = curve.point(_AROUND)[:, 2], journey[:, 3]
    if heights.min() + lifts.min() > floor + _ON_THE_FLOOR:
        return None
    if heights.min() + max(lifts[0], 0.0) > floor + _ON_THE_FLOOR:
        return (
            f"its travel takes the curve down to z = {heights.min() + lifts.min():.3g} m, which is not above "
            "the floor. If the travel has z down, change the sign of dz."
        )
    if curve.loop is None:
        return None
    _, y, z = curve.loop.outline.waypoints.T
    if z.min() + lifts.min() > floor + _ON_THE_FLOOR:
        return (
            "the waypoints are above the floor, but the spline dips to z = "
            f"{heights.min() + lifts.min():.2g} m at {curve.loop.outline.place(_AROUND[heights.argmin()])}, "
            f"where drones hit it. For straight legs, set {_corner_radius(curve.loop.outline)}. Or add "
            "waypoints there."
        )
    needed = round(floor + 1.0 - heights.min() - lifts.min() + (curve.height or 0.0), 1)
    lift = f"raise it with curve.height = {needed:g}."
    if np.abs(z - floor).max() <= _ON_THE_FLOOR:
        return f"the loop lies on the floor, as waypoints with no z do. To fly it, {lift}"
    problem = f"the loop reaches down to z = {heights.min():.3g} m, and the floor is at {floor:g} m."
    if z.max() <= floor + _ON_THE_FLOOR:
        return f"{problem} If the waypoints have z down, as in NED, swap x and y and negate z. Or {lift}"
    if y.min() >= 0.0 and np.ptp(y) < np.ptp(z):
        return f"{problem} If the waypoints have y up, give them as x, -z, y. Or {lift}"
    return f"{problem} Waypoints have z up, and not z down or y up. If these do, {lift}"


def too_large(curve: Curve) -> str | None:
    """Whether the waypoints look as if they were in a smaller unit than metres."""
    if curve.loop is None or curve.waypoints is None:
        return None
    points = np.array(curve.waypoints)
    width, height = np.ptp(points[:, :2], axis=0).max(), points[:, 2].max()
    if width < _WIDEST and (height < _HIGHEST or width < 0.5 * _HIGHEST):
        return None
    return (
        f"the loop is {width:,.0f} m wide, and up to {height:,.0f} m high. If its file is in another unit, "
        "name that in the header, as in x_mm, y_mm, z_mm."
    )


def idle_travel(curve: Curve, duration: float) -> str | None:
    """Whether the times of `travel` are such that the curve stays where it is."""
    if curve.travel is None or callable(curve.travel):
        return None
    journey, horizon = curve.journey(), max(duration, _PATIENCE)
    times, reach = journey[:, 0], np.linalg.norm(journey[:, 1:] - journey[0, 1:], axis=1).max()
    early = curve.displacement(np.append(times[times < horizon], horizon))
    moved = np.linalg.norm(early - journey[0, 1:], axis=1).max()
    spans = f"curve.travel runs from t = {times[0]:g} to {times[-1]:g} s, and an episode lasts {duration:g} s"
    if reach > 0.0 and times[0] >= max(duration, _LONGEST_WAIT):
        return f"{spans}, so the curve never moves. Times count from the episode's start: subtract the first."
    if moved < _HARDLY * reach and times[-1] > 10.0 * horizon:
        return (
            f"{spans}, so the curve hardly moves. If the times are not seconds, say so, as in the header "
            "t_ms."
        )
    return None
