"""Vectors as tuples, which kernels keep in registers."""

from swarm_env.kernels.compiling import inlined
from swarm_env.support.arrays import Floats, Vector


@inlined
def vector(values: Floats) -> Vector:
    return values[0], values[1], values[2]


@inlined
def store(values: Floats, new: Vector) -> None:
    values[0], values[1], values[2] = new


@inlined
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def moved(start: Vector, way: Vector, times: float) -> Vector:
    return start[0] + times * way[0], start[1] + times * way[1], start[2] + times * way[2]
