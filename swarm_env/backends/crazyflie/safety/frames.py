"""What can be seen on the ground of motion capture's frames, and the words for a heading that is wrong."""

import math
from collections.abc import Sequence

from swarm_env.backends.crazyflie.poses.angles import euler_angles
from swarm_env.backends.crazyflie.safety.heading import Turn
from swarm_env.support.arrays import Vector

NOTABLE_TILT, MOST_TILT = 1.8, 2.5
"""Degrees of `tilt_error` that bring a warning, and that forbid take-off."""
# Metres above the floor: where the origin of a drone's rigid body rests, and where it may seem to rest in a
# room that is badly calibrated.
_RESTING, _ON_THE_FLOOR = (0.004, 0.04), (-0.03, 0.1)
_ONE_PLANE, _TWO_PLANES = 0.06, 0.15
# Degrees.
_MOST_TILT_IN_FLIGHT, _MOST_YAW = 45.0, 30.0
# Degrees of standard error. Under it, the rounding of a heading hides its doubt.
_NOTABLE_DOUBT = 3.0
_Y_UP_REMEDY = "Have it stream z up; in OptiTrack's Motive that is the setting Up Axis"


def up_axis_problem(positions: Sequence[Vector]) -> str | None:
    """Drones stand on one floor, so the coordinate that is the floor's for all of them is the height."""
    if not positions:
        return None
    _, ys, zs = zip(*positions, strict=True)
    bands = (_RESTING, _ON_THE_FLOOR)
    on_floor = any(_all_within(ys, band) and not _all_within(zs, band) for band in bands)
    in_plane = max(ys) - min(ys) < _ONE_PLANE and max(zs) - min(zs) > _TWO_PLANES
    if not (on_floor or in_plane):
        return None
    return (
        f"motion capture seems to have y up: it puts the drones at y = {_span(ys)} m and z = {_span(zs)} m. "
        f"{_Y_UP_REMEDY}. If z is up already, stand one drone 0.2 m further along y."
    )


def astray_on_the_floor(x: float, y: float, z: float) -> str:
    if y > 2.0 * max(abs(x), abs(z)):
        return "it was seen to move along y when it should have risen. Is y up in motion capture? z must be."
    if -z > max(abs(x), abs(y)):
        return "it was seen to sink when it should have risen. Its positions must be in a frame with z up."
    return "it slid, and did not rise. Check its propellers, and that z is up in its positions."


def tilt_error(orientation: Sequence[float], force: Vector) -> float:
    """Degrees between where a rigid body has up, and where its drone's accelerometer has it at rest."""
    x, y, z, w = orientation
    up = (2.0 * (x * z - w * y), 2.0 * (y * z + w * x), w * w - x * x - y * y + z * z)
    cosine = sum(a * b for a, b in zip(up, force, strict=True)) / (
        math.hypot(*up) * math.hypot(*force) + 1e-12
    )
    return math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))


def tilt_problem(error: float) -> str:
    frame = f" Or motion capture has y up. {_Y_UP_REMEDY}." if error > _MOST_TILT_IN_FLIGHT else ""
    return (
        f"its rigid body is tilted by {error:.0f}° against the drone's own sensors, which pushes it "
        "0.1 m aside for each degree. Define the body anew while the drone stands level and faces +x, or "
        f"set mocap.orientation to false.{frame}"
    )


def faces_x(orientation: Sequence[float]) -> bool:
    """Whether an orientation can be that of a drone which flies with a heading of zero."""
    yaw = math.degrees(euler_angles(orientation)[2])
    return abs(yaw) < _MOST_YAW and _tilt(orientation) < _MOST_TILT_IN_FLIGHT


def heading_problem(believed: float, turn: Turn, from_rigid_body: bool) -> str:
    """`believed` is the heading that a drone was given, in degrees."""
    heading, given = f"its heading is about {_degrees(believed + turn.angle)} from +x", _degrees(believed)
    if turn.uncertainty > _NOTABLE_DOUBT:
        heading += f", give or take {_degrees(min(3.0 * turn.uncertainty, 180.0))}"
    if from_rigid_body:
        return (
            f"{heading}, and motion capture says {given}: its rigid body is turned by "
            f"{_degrees(-turn.angle)}. Define the rigid body anew while the drone faces +x."
        )
    remedy = "+x" if given == "0°" else given
    return f"{heading}, and it takes it for {given}. Stand it with its nose towards {remedy}."


def _degrees(angle: float) -> str:
    """To the nearest five, which is as well as a heading is measured."""
    return f"{180 - (180 - 5 * round(angle / 5)) % 360}°"


def _tilt(orientation: Sequence[float]) -> float:
    x, y, _, _ = orientation
    return math.degrees(math.acos(max(1.0 - 2.0 * (x * x + y * y), -1.0)))


def _all_within(values: Sequence[float], band: tuple[float, float]) -> bool:
    return band[0] < min(values) and max(values) < band[1]


def _span(values: Sequence[float]) -> str:
    low, high = f"{min(values):.2f}", f"{max(values):.2f}"
    return low if low == high else f"{low} to {high}"
