"""A curve in the form that kernels take."""

from typing import NamedTuple

from swarm_env.geometry.curve import Curve
from swarm_env.support.arrays import Floats, Floats32, Vector


class Course(NamedTuple):
    table: Floats
    guesses: Floats32
    center: Vector
    radius: float
    rate: float
    dt: float


def course_of(curve: Curve, dt: float) -> Course:
    return Course(*curve.embedding, curve.center, curve.radius, curve.rate, dt)
