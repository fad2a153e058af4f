"""The distances that the shield keeps, in metres."""

DOWNWASH = 2.0
"""Drones with rotors keep this many times further apart vertically than horizontally."""
FENCE_MARGIN = 0.2
"""From the arena's faces to the geofence, unless the hardware's option says otherwise."""
MAX_JUMP = 0.5
"""How far a Crazyflie's setpoint may move at once, unless the hardware's option says otherwise."""
PARKED_CLEARANCE = 0.25
"""From a drone that stands on the floor."""

_LEAST_SPACING = 0.3
_SPACING_MARGIN = 0.05


def spacing(safety_radius: float) -> float:
    """The least horizontal distance between two drones at one height, and between two at take-off."""
    return max(2.0 * safety_radius, _LEAST_SPACING)


def guarded_spacing(safety_radius: float) -> float:
    """What the shield aims for, so that `spacing` is left under pressure."""
    return spacing(safety_radius) + _SPACING_MARGIN
