"""The setpoint that makes a model of the vehicle land on the reference, and the feedback for what differs.

The model never sees a measurement, so noise reaches the setpoint only through the feedback, which softens as
noise grows.
"""

import math

from swarm_controllers.robust.ripple import learn_ripple, ripple_at
from swarm_env.support.arrays import Record, Vector
from swarm_env.support.kernels import inlined, kernel
from swarm_env.support.maths import clip, within

_LEAST_PACE = 0.1
_WINDUP = 1.0
# m: the noise, and the lasting distance from the model, at which the stiffness is halved.
_SOFTENING_NOISE, _SOFTENING_MISS = 0.005, 0.1


@inlined
def observe(me: Record, plan: Record, measured: Vector) -> bool:
    """Learn from a measured position. Returns whether the vehicle is too far from its model to go on."""
    dt = plan.dt
    jitter = miss = 0.0
    for axis in range(3):
        residual = measured[axis] + me.trail[axis] - me.position[axis]
        change = residual - me.residual[axis]
        jitter += (change - me.change[axis]) ** 2
        miss += residual * residual
        me.residual[axis], me.change[axis] = residual, change
        me.integral[axis] = within(me.integral[axis] - plan.integral_gain * dt * residual, _WINDUP)
    # A second difference keeps six times the noise's variance on each axis, and hardly any true motion.
    me.variance += (jitter * (1.0 / 18.0) - me.variance) * dt / min(me.clock, 3.0 + dt)
    me.noise = math.sqrt(me.variance)
    me.miss += (miss - 3.0 * me.variance - me.miss) * plan.second
    if plan.stiffness > 0.0:
        _stiffen(me, plan)

    tolerance = 0.25 + 2.0 * me.noise
    if me.miss > tolerance * tolerance:
        me.pace = max(me.pace - 0.2 * dt, _LEAST_PACE)
    else:
        me.pace = min(me.pace + 0.05 * dt, 1.0)
        if me.merged and not plan.exact and me.base == plan.rate and me.speed > 0.5 * plan.rate * me.pace:
            learn_ripple(me, plan, measured)
    return bool(miss > (plan.astray + 6.0 * me.noise) ** 2)


@kernel
def restart_model(me: Record, measured: Vector) -> None:
    """Put the model where the vehicle is, and ask less of it for a while."""
    me.pace, me.miss = max(0.85 * me.pace, _LEAST_PACE), 0.0
    for axis in range(3):
        me.position[axis] = me.command[axis] = me.target[axis] = me.aim[axis] = measured[axis]
        me.velocity[axis] = me.trail[axis] = me.residual[axis] = me.change[axis] = 0.0
        me.integral[axis] = me.push[axis] = 0.0
    me.notch[0, 0] = me.notch[0, 1] = me.notch[1, 0] = me.notch[1, 1] = 0.0


@kernel
def _stiffen(me: Record, plan: Record) -> None:
    # If more latency than it can bear makes the loop ring, the ringing itself turns the gain down.
    softening = 1.0 + me.variance / _SOFTENING_NOISE**2 + (me.miss / _SOFTENING_MISS**2) ** 2
    above, below = plan.notch[0], plan.notch[1]
    for axis in range(2):
        state, residual = me.notch[axis], me.residual[axis]
        filtered = above[0] * residual + state[0]
        state[0] = above[1] * residual - below[1] * filtered + state[1]
        state[1] = above[2] * residual - below[2] * filtered
        me.push[axis] = -plan.stiffness * filtered / softening


@inlined
def _wanted_change(
    me: Record, plan: Record, axis: int, position: float, velocity: float, shift: float
) -> float:
    """The change of velocity over the step that shrinks the error of x + horizon × v by `decay`."""
    position += plan.center[axis]
    if not me.merged:
        inside = clip(position, plan.inner_low[axis], plan.inner_high[axis])
        position, velocity = inside, velocity if inside == position else 0.0
    x, v = me.position[axis], me.velocity[axis]
    error = x + plan.horizon * v - me.aim[axis]
    me.target[axis], me.aim[axis] = position, position + plan.horizon * velocity + shift
    return float((me.aim[axis] + plan.decay * error - x - plan.coast[axis] * v) * plan.per_lift[axis])


@inlined
def _limited(plan: Record, vector: Vector, limit: float) -> Vector:
    x, y, z = vector
    if plan.per_axis:
        return within(x, limit), within(y, limit), within(z, limit)
    square = x * x + y * y + z * z
    scale = 1.0 if square <= limit * limit else limit / math.sqrt(square)
    return scale * x, scale * y, scale * z


@inlined
def track(me: Record, plan: Record, position: Vector, velocity: Vector) -> None:
    """Choose `me.setpoint` for the reference's next position and velocity, and step the model."""
    v, shift = me.velocity, (0.0, 0.0, 0.0)
    if me.merged and not plan.exact:
        shift = ripple_at(me, plan)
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
        command = clip(command * plan.per_command[axis], x - plan.reach, x + plan.reach)
        command = clip(command, plan.low[axis], plan.high[axis])
        pull, moved = command - rest, command - last
        travel = step[0, 0] * pull + step[0, 1] * v[axis] + step[0, 2] * moved
        v[axis] = step[1, 0] * pull + step[1, 1] * v[axis] + step[1, 2] * moved
        me.position[axis], me.command[axis] = x + travel, command
        me.trail[axis] = (me.trail[axis] + travel) * plan.trail_share
        if axis == 2:
            me.climb += plan.height_integral * plan.dt * (command - x - 0.5 * travel)
        me.setpoint[axis] = clip(command + me.integral[axis] + me.push[axis], plan.low[axis], plan.high[axis])
