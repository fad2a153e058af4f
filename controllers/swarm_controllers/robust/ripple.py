"""Learning the part of the tracking error that repeats with the phase, and flying against it.

Whatever the model gets wrong (mass, drag, latency, the inner loops) leaves the same error on every lap. As a
few harmonics of the phase it is constant, so it can be averaged out of noise and gusts.
"""

import math

from swarm_controllers.robust.memory import HARMONICS
from swarm_env.support.arrays import Record, Vector
from swarm_env.support.kernels import kernel

# As a share of the learning rate. It bounds what an error that cannot be removed builds up.
_FORGETTING = 0.03


@kernel
def learn_ripple(me: Record, plan: Record, measured: Vector) -> None:
    """Take one gradient step on the error between the measured position and the curve."""
    for axis in range(3):
        error = measured[axis] + me.trail[axis] - me.target[axis]
        for harmonic in range(HARMONICS):
            rate = plan.learning[harmonic]
            for part in range(2):
                weight = me.ripple[axis, harmonic, part]
                weight -= rate * (2.0 * error * me.waves[harmonic, part] + _FORGETTING * weight)
                me.ripple[axis, harmonic, part] = weight


@kernel
def ripple_at(me: Record, plan: Record) -> Vector:
    """The correction to the reference's x + horizon × v, at its present phase."""
    first_cos, first_sin = math.cos(me.phase), math.sin(me.phase)
    cos, sin = 1.0, 0.0
    x = y = z = 0.0
    for harmonic in range(HARMONICS):
        cos, sin = cos * first_cos - sin * first_sin, sin * first_cos + cos * first_sin
        me.waves[harmonic, 0], me.waves[harmonic, 1] = cos, sin
        lead = (harmonic + 1) * plan.direction * me.speed * plan.horizon
        even, odd = cos - lead * sin, sin + lead * cos
        x += me.ripple[0, harmonic, 0] * even + me.ripple[0, harmonic, 1] * odd
        y += me.ripple[1, harmonic, 0] * even + me.ripple[1, harmonic, 1] * odd
        z += me.ripple[2, harmonic, 0] * even + me.ripple[2, harmonic, 1] * odd
    return x, y, z
