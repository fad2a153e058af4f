"""Small functions that keep a loop over lanes vectorisable."""

import math

from swarm_env.kernels.compiling import inlined
from swarm_env.kernels.maths import clip
from swarm_env.support.arrays import Record, Vector

DEGREES = 180.0 / math.pi


@inlined
def degrees_of(sine: float, cosine: float, length: float) -> float:
    """atan2 of a vector of known length: within 1e-6° up to 45°, 0.03° up to 90°, and rough beyond."""
    # A Padé approximant of the arctangent at n / d, the tangent of half the angle, with a single division.
    n, d = sine, length + cosine + 1e-12
    nn, dd = n * n, d * d
    above = n * (945.0 * dd * dd + nn * (735.0 * dd + 64.0 * nn))
    half = above / (d * (945.0 * dd * dd + nn * (1050.0 * dd + 225.0 * nn)))
    return clip(2.0 * DEGREES * half, -180.0, 180.0)


@inlined
def axes(block: Record, lane: int) -> tuple[Vector, Vector, Vector]:
    """The body's forward, left and up, in the world's frame."""
    q = block.attitude
    x, y, z, w = q[0, lane], q[1, lane], q[2, lane], q[3, lane]
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y + w * z), 2.0 * (x * z - w * y)),
        (2.0 * (x * y - w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z + w * x)),
        (2.0 * (x * z + w * y), 2.0 * (y * z - w * x), 1.0 - 2.0 * (x * x + y * y)),
    )


@inlined
def total_thrust(block: Record, lane: int) -> float:
    thrust = block.thrust
    return float(thrust[0, lane] + thrust[1, lane] + thrust[2, lane] + thrust[3, lane])
