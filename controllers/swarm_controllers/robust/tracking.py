"""The setpoint that makes the vehicle's model land on the reference, and the observer that keeps it true."""

import math

from swarm_controllers.robust.memory import Record, clip
from swarm_controllers.robust.response import NOISE_LEVELS, NOISE_STEP
from swarm_env.support.arrays import Vector
from swarm_env.support.kernels import inlined

_LEAST_PACE = 0.1


@inlined
def observe(me: Record, plan: Record, measured: Vector) -> None:
    """Correct the model by a measured position, and learn the noise, the trim and the pace."""
    dt = plan.dt
    gains = plan.observer[min(int(me.noise * (1.0 / NOISE_STEP)), NOISE_LEVELS - 1)]
    jitter = miss = outward = 0.0
    for axis in range(3):
        # The model runs ahead of the vehicle by the latency.
        behind = me.trail[axis]
        surprise = measured[axis] + behind - me.position[axis]
        jitter += (surprise - me.surprise[axis]) ** 2
        me.surprise[axis] = surprise
        me.position[axis] += gains[0] * surprise
        me.velocity[axis] += gains[1] * surprise
        me.bias[axis] += gains[2] * surprise
        miss += (me.position[axis] - me.target[axis]) ** 2
        outward += (measured[axis] - plan.center[axis]) ** 2
    # Noise changes from one step to the next, and a model's error hardly does.
    me.variance += (jitter * (1.0 / 6.0) - me.variance) * dt / min(me.clock, 3.0 + dt)
    me.noise = math.sqrt(me.variance)

    tolerance = 0.2 + 3.0 * me.noise
    if miss > tolerance * tolerance:
        me.pace = max(min(me.pace, abs(me.speed) / plan.top_rate + 0.1) - 0.3 * dt, _LEAST_PACE)
    else:
        me.pace = min(me.pace + 0.03 * dt, 1.0)
        if me.merged:
            # The curve lies on a sphere, so this is the radial error in the curve's own frame.
            radial = math.sqrt(outward) - plan.radius
            limit = 0.3 * plan.radius
            me.trim = clip(me.trim - radial * dt * 0.25 * plan.gain / (1.0 + 100.0 * me.noise), -limit, limit)


@inlined
def _wanted_change(me: Record, plan: Record, axis: int, position: float, velocity: float) -> float:
    """The change of velocity over the step that shrinks the error of x + horizon × v by `decay`."""
    step, horizon = plan.step, plan.horizon
    position += plan.center[axis]
    if not me.merged:
        inside = clip(position, plan.inner_low[axis], plan.inner_high[axis])
        position, velocity = inside, velocity if inside == position else 0.0
    x, v = me.position[axis], me.velocity[axis]
    error = x + horizon * v - me.aim[axis]
    me.target[axis], me.aim[axis] = position, position + horizon * velocity
    # Whatever the setpoint, x⁺ = x + coast × v + lift × (v⁺ − v).
    lift = step[0, 0] / step[1, 0]
    coast = step[0, 1] + lift * (1.0 - step[1, 1])
    return float((me.aim[axis] + plan.decay * error - x - (coast + horizon) * v) / (lift + horizon))


@inlined
def _limited(plan: Record, vector: Vector, limit: float) -> Vector:
    x, y, z = vector
    if plan.per_axis:
        return clip(x, -limit, limit), clip(y, -limit, limit), clip(z, -limit, limit)
    square = x * x + y * y + z * z
    scale = 1.0 if square <= limit * limit else limit / math.sqrt(square)
    return scale * x, scale * y, scale * z


@inlined
def track(me: Record, plan: Record, position: Vector, velocity: Vector) -> None:
    """Choose `me.setpoint` for the reference's next position and velocity, and step the model with it."""
    step, v = plan.step, me.velocity
    change = (
        _wanted_change(me, plan, 0, position[0], velocity[0]),
        _wanted_change(me, plan, 1, position[1], velocity[1]),
        _wanted_change(me, plan, 2, position[2], velocity[2]),
    )
    change = _limited(plan, change, plan.max_acceleration * plan.dt)
    after = _limited(plan, (v[0] + change[0], v[1] + change[1], v[2] + change[2]), plan.max_speed)
    per_setpoint = 1.0 / (step[1, 0] + step[1, 2])
    for axis in range(3):
        x, last = me.position[axis], me.setpoint[axis]
        rest = x - me.bias[axis]
        setpoint = (after[axis] - step[1, 1] * v[axis] + step[1, 0] * rest + step[1, 2] * last) * per_setpoint
        setpoint = clip(clip(setpoint, x - plan.reach, x + plan.reach), plan.low[axis], plan.high[axis])
        pull, moved = setpoint - rest, setpoint - last
        travel = step[0, 0] * pull + step[0, 1] * v[axis] + step[0, 2] * moved
        v[axis] = step[1, 0] * pull + step[1, 1] * v[axis] + step[1, 2] * moved
        me.position[axis], me.setpoint[axis] = x + travel, setpoint
        me.trail[axis] = (me.trail[axis] + travel) * plan.trail_share
        if axis == 2:
            me.bias[2] += plan.height_integral * plan.dt * (setpoint - x - 0.5 * travel)
