"""Rotations for kernels, as tuples (x, y, z, w) that turn the body's frame into the world's."""

import math
from typing import TypeAlias

from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.maths import cross, dot
from swarm_env.support.arrays import Vector

Quaternion: TypeAlias = tuple[float, float, float, float]


@kernel
def compose(a: Quaternion, b: Quaternion) -> Quaternion:
    """First `b`, then `a`."""
    u, v = (a[0], a[1], a[2]), (b[0], b[1], b[2])
    x, y, z = cross(u, v)
    return (
        a[3] * b[0] + b[3] * a[0] + x,
        a[3] * b[1] + b[3] * a[1] + y,
        a[3] * b[2] + b[3] * a[2] + z,
        a[3] * b[3] - dot(u, v),
    )


@kernel
def inverse(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


@kernel
def rotate(q: Quaternion, v: Vector) -> Vector:
    x, y, z, _ = compose(compose(q, (v[0], v[1], v[2], 0.0)), inverse(q))
    return x, y, z


@kernel
def from_rotation_vector(v: Vector) -> Quaternion:
    angle = math.sqrt(dot(v, v)) + 1e-30
    scale = math.sin(0.5 * angle) / angle
    return scale * v[0], scale * v[1], scale * v[2], math.cos(0.5 * angle)


@kernel
def gibbs_vector(q: Quaternion) -> Vector:
    """Close to the rotation vector for a small turn, and without bound for half a turn."""
    scale = 2.0 / (q[3] if q[3] != 0.0 else 1e-30)
    return scale * q[0], scale * q[1], scale * q[2]
