"""What the shield is told of each drone, and what it keeps."""

import numpy as np

ABSENT, STEERED, ADRIFT, PARKED = range(4)
"""A drone's role: in nobody's way; taking setpoints; in the air without taking any; on the floor."""

TRAFFIC = np.dtype(
    [
        # Its caller keeps these up to date, in metres and seconds in the world's frame.
        ("role", "i8"),
        ("position", "f8", (3,)),
        ("velocity", "f8", (3,)),
        ("climb", "f8"),  # to where a take-off or landing will end; it claims the column in between
        ("unfenced_below", "?"),  # whether it may pass through the fence's floor, to take off or land
        ("doubt", "f8"),  # further clearance, as for a drone that has not been heard from
        # The shield writes these.
        ("setpoint", "f8", (3,)),  # the last that was sent
        ("correction", "f8"),  # how far that is from the one that was wanted
        ("windup", "f8"),  # how far the height loop's integrator carries the drone above its setpoint
        ("anchor", "f8", (3,)),
        ("asked", "f8", (3,)),  # the command that the wanted setpoint gives
        ("command", "f8", (3,)),
        ("least", "f8", (3,)),  # the commands that the fence allows
        ("most", "f8", (3,)),
    ],
    align=True,
)

RULES = np.dtype([("low", "f8", (3,)), ("high", "f8", (3,)), ("margin", "f8"), ("spacing", "f8")], align=True)
"""The corners of the geofence, its distance from the arena's faces, and the clearance between drones."""
