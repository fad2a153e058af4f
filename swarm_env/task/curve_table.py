"""A curve in the form that kernels take."""

from typing import NamedTuple

from swarm_env.geometry.curve import Curve
from swarm_env.support.arrays import Floats, Floats32, Vector


class CurveTable(NamedTuple):
    table: Floats
    guesses: Floats32
    center: Vector
    radius: float
    rate: float
    dt: float


def tabulate(curve: Curve, dt: float) -> CurveTable:
    return CurveTable(*curve.embedding, curve.center, curve.radius, curve.rate, dt)
