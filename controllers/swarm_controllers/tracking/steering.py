"""The setpoint that makes a model of the vehicle land on the reference, and the feedback for what differs.

The model never sees a measurement, so noise reaches the setpoint only through the feedback, which softens as
noise grows.
"""

import math
from typing import Any, NamedTuple

from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import clip, within
from swarm_env.support.arrays import Floats32, Record, Vector

_WINDUP = 1.0  # m
_NOISE_TIME, _MISS_TIME = 3.0, 1.0  # s over which they are averaged
HARMONICS = 4

TRACKING: list[Any] = [
    ("age", "f8"),  # s since the drone became active
    # The vehicle's model.
    ("position", "f8", 3),
    ("velocity", "f8", 3),
    ("command", "f8", 3),  # its last setpoint
    ("climb", "f8"),  # m, its integrator in z
    ("trail", "f8", 3),  # how far the vehicle is behind it, through latency
    ("target", "f8", 3),  # where the reference is
    ("aim", "f8", 3),  # target + horizon × its velocity
    # Feedback.
    ("residual", "f8", 3),  # the measured position less the model's
    ("change", "f8", 3),  # of the residual, over the last step
    ("noise", "f8"),  # m, the deviation of a measured position on one axis
    ("miss", "f8"),  # m², the residual's recent mean square without the noise
    ("integral", "f8", 3),
    ("notch", "f8", (3, 2)),  # the filter's state
    ("wave", "c16"),  # exp(i × phase)
    ("ripple", "c16", (3, HARMONICS)),  # m, the learned correction by axis and harmonic
]
"""The fields that these kernels need in a drone's memory. Their `plan` holds what `constants_for` gives."""


class Lap(NamedTuple):
    """How a reference that has reached the curve goes round it."""

    phase: float
    speed: float
    """rad/s"""
    steady: bool
    """Whether this lap is like the next, so that its errors are worth learning."""
    trailing: float
    """Seconds by which the drone may trail the reference, without that counting as an error."""


@inlined
def observe(me: Record, plan: Record, measured: Vector) -> bool:
    """Learn from a measured position. Returns whether the vehicle is too far from its model to go on."""
    dt, variance = plan.dt, me.noise**2
    jitter = miss = 0.0
    for axis in range(3):
        residual = measured[axis] + me.trail[axis] - me.position[axis]
        change = residual - me.residual[axis]
        jitter += (change - me.change[axis]) ** 2
        miss += residual * residual
        me.residual[axis], me.change[axis] = residual, change
        me.integral[axis] = within(me.integral[axis] - plan.integral_gain * dt * residual, _WINDUP)
    # A second difference keeps six times the noise's variance on each axis, and hardly any true motion.
    variance += (jitter / 18.0 - variance) * dt / min(me.age, _NOISE_TIME + dt)
    me.noise = math.sqrt(variance)
    me.miss += (miss - 3.0 * variance - me.miss) * dt / (dt + _MISS_TIME)
    return bool(miss > (plan.astray + plan.outlier * me.noise) ** 2)


@kernel
def restart_model(me: Record, measured: Vector) -> None:
    """Put the model where the vehicle is."""
    me.miss = 0.0
    for axis in range(3):
        me.position[axis] = me.command[axis] = me.target[axis] = me.aim[axis] = measured[axis]
        me.velocity[axis] = me.trail[axis] = me.residual[axis] = me.change[axis] = 0.0
        me.integral[axis] = me.notch[axis, 0] = me.notch[axis, 1] = 0.0


@inlined
def _stiffen(me: Record, plan: Record, axis: int) -> float:
    """Proportional feedback through the notch. If latency makes the loop ring, the ringing turns it down."""
    above, below, state, residual = plan.notch[0], plan.notch[1], me.notch[axis], me.residual[axis]
    filtered = above[0] * residual + state[0]
    state[0] = above[1] * residual - below[1] * filtered + state[1]
    state[1] = above[2] * residual - below[2] * filtered
    softening = 1.0 + (me.noise / plan.softening_noise) ** 2 + (me.miss / plan.softening_miss**2) ** 2
    return float(-plan.stiffness * filtered / softening)


@inlined
def ripple(me: Record, plan: Record, lap: Lap, velocity: Vector) -> Vector:
    """Learn the error that repeats on each lap as harmonics of the phase, and return the shift against it."""
    share = 0.0
    # A vehicle that is on its model, as far as the noise lets one see, has nothing to teach.
    if lap.steady and me.miss > 0.0:
        share = plan.dt * me.miss**2 / (me.miss**2 + (plan.ripple_floor * me.noise**2) ** 2)
    first = complex(math.cos(lap.phase), math.sin(lap.phase))
    wave = last = 1.0 + 0.0j
    x = y = z = 0.0
    for harmonic in range(HARMONICS):
        wave, last = wave * first, last * me.wave.conjugate()
        for axis in range(3):
            error = me.residual[axis] + me.position[axis] - me.target[axis] - lap.trailing * velocity[axis]
            change = 2.0 * error * last + plan.ripple_forgetting * me.ripple[axis, harmonic]
            me.ripple[axis, harmonic] -= share * plan.learning[harmonic] * change
        led = wave * complex(1.0, (harmonic + 1) * lap.speed * plan.horizon)
        x += (me.ripple[0, harmonic] * led).real
        y += (me.ripple[1, harmonic] * led).real
        z += (me.ripple[2, harmonic] * led).real
    me.wave = first
    return x, y, z


@inlined
def _wanted_change(me: Record, plan: Record, axis: int, goal: float, speed: float, shift: float) -> float:
    """The change of velocity over the step that shrinks the error of x + horizon × v by `decay`."""
    x, v = me.position[axis], me.velocity[axis]
    error = x + plan.horizon * v - me.aim[axis]
    me.target[axis], me.aim[axis] = goal, goal + plan.horizon * speed + shift
    return float((me.aim[axis] + plan.decay * error - x - plan.coast[axis] * v) / plan.lift[axis])


@inlined
def _limited(plan: Record, vector: Vector, limit: float) -> Vector:
    x, y, z = vector
    if plan.per_axis:
        return within(x, limit), within(y, limit), within(z, limit)
    square = x * x + y * y + z * z
    scale = 1.0 if square <= limit * limit else limit / math.sqrt(square)
    return scale * x, scale * y, scale * z


@inlined
def track(
    me: Record, plan: Record, position: Vector, velocity: Vector, shift: Vector, setpoint: Floats32
) -> None:
    """Write the setpoint for the reference's next state, and step the model. `shift` is `ripple`'s, or 0."""
    v = me.velocity
    change = (
        _wanted_change(me, plan, 0, position[0], velocity[0], shift[0]),
        _wanted_change(me, plan, 1, position[1], velocity[1], shift[1]),
        _wanted_change(me, plan, 2, position[2], velocity[2], shift[2]),
    )
    change = _limited(plan, change, plan.max_acceleration * plan.dt)
    after = _limited(plan, (v[0] + change[0], v[1] + change[1], v[2] + change[2]), plan.max_speed)
    for axis in range(3):
        step, x, last = plan.step[axis], me.position[axis], me.command[axis]
        rest = x - me.climb if axis == 2 else x
        command = after[axis] - step[1, 1] * v[axis] + step[1, 0] * rest + step[1, 2] * last
        command = clip(command / (step[1, 0] + step[1, 2]), x - plan.reach, x + plan.reach)
        command = clip(command, plan.low[axis], plan.high[axis])
        pull, moved = command - rest, command - last
        travel = step[0, 0] * pull + step[0, 1] * v[axis] + step[0, 2] * moved
        v[axis] = step[1, 0] * pull + step[1, 1] * v[axis] + step[1, 2] * moved
        me.position[axis], me.command[axis] = x + travel, command
        me.trail[axis] = (me.trail[axis] + travel) * plan.latency / (plan.latency + plan.dt)
        if axis == 2:
            me.climb += plan.height_integral * plan.dt * (command - x - 0.5 * travel)
        elif plan.stiffness > 0.0:
            command += _stiffen(me, plan, axis)
        setpoint[axis] = clip(command + me.integral[axis], plan.low[axis], plan.high[axis])
