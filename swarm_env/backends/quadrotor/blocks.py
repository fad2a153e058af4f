"""How a fleet lies in memory.

The drones of all worlds are numbered through, and kept in blocks of `LANES`. Inside a block each quantity
is a row with one lane per drone, at an offset known when compiling, so a loop over lanes becomes SIMD.
Such a loop must stay free of calls to the maths library, `sqrt` apart.
"""

import enum

import numpy as np

LANES = 8


class Mode(enum.IntEnum):
    """What a drone's firmware is doing."""

    ABSENT = 0
    """Out of the simulation: it stays where it is, and touches and stirs nothing."""
    OFF = 1
    """Motors off and integrators cleared. It falls, or rests on the floor."""
    POSITION = 2
    """It flies to its setpoint."""
    LEVEL = 3
    """It holds its setpoint's height with a level attitude, and drifts."""


# Kernels compare plain integers.
ABSENT, OFF, POSITION, LEVEL = (int(mode) for mode in Mode)


def _rows(**counts: int) -> list[tuple[str, type, tuple[int, ...]]]:
    return [(name, np.float64, (LANES,) if count == 1 else (count, LANES)) for name, count in counts.items()]


BLOCK = np.dtype(
    [
        # The body: a quaternion (x, y, z, w) from body to world, and rad/s about the body's axes.
        *_rows(position=3, velocity=3, attitude=4, spin=3),
        # This drone's mass and thrust, over the nominal ones.
        *_rows(heaviness=1, strength=1),
        # The onboard estimate less the truth, along x and y. The tilt's is the acceleration that it implies.
        *_rows(position_error=2, velocity_error=2, tilt_error=2),
        # The firmware. Angles are in degrees, and commands in 65535ths of full thrust.
        ("mode", np.int64, (LANES,)),
        *_rows(setpoint=3, height_integral=1, velocity_integral=3, tilt=2, collective=1),
        *_rows(angles=3, angle_integral=3, last_yaw=1, rate_integral=3, last_rate=2, command=4),
        # Newtons from each motor, and the air's velocity and downward push here.
        *_rows(thrust=4, wind=3, downwash=1),
        # All but gravity: the force in the world's frame, and the torque in the body's. Drag's share.
        *_rows(force=3, torque=3, drag=2),
        # What has befallen it: the highest speed at which it met the floor, or -1; and two flags.
        *_rows(impact=1),
        ("collided", np.int64, (LANES,)),
        ("tumbled", np.int64, (LANES,)),
    ],
    align=True,
)

WORLD = np.dtype([("gust", np.float64, (3,)), ("latency", np.float64)], align=True)

_NUMBERS = (
    "tick beat floor mass body_radius body_height lever max_thrust torque_per_thrust motor_blend "
    "stall_command peak_command thrust_base rate_p rate_i "
    "drag drag_lever axial_drag cushion downwash gust_memory gust_kick"
)

MODEL = np.dtype(
    [
        *((name, np.float64) for name in _NUMBERS.split()),
        *((name, np.float64, (3,)) for name in ("inertia", "wind", "estimator_gains")),
        *((name, np.int64) for name in ("drones", "ticks_per_step", "ticks_per_beat")),
        *((name, np.bool_) for name in ("finds_contacts", "mishaps_stop_motors")),
    ],
    align=True,
)
"""What all drones share. A tick is one run of the attitude loop, and a beat one of the position loop."""
