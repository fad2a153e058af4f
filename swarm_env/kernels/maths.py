"""Arithmetic for kernels, on numbers and on vectors held as tuples."""

from swarm_env.kernels.compiling import inlined
from swarm_env.support.arrays import Vector


@inlined
def clip(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high


@inlined
def within(value: float, limit: float) -> float:
    return clip(value, -limit, limit)


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
