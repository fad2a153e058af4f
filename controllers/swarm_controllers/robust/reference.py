"""The point that a drone follows: a phase, and an offset from the curve within that phase's plane.

A drone that waits for room moves only at right angles to its plane. That keeps its distance from drones in
the planes nearby.
"""

import math

from swarm_controllers.robust.memory import NORMAL, OUTWARD, POINT, SLOPE
from swarm_controllers.tracking.steering import Lap, ripple, track
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import clip, cross, dot
from swarm_env.support.arrays import Floats, Floats32, Record, Vector

_ZERO = (0.0, 0.0, 0.0)
_ARRIVED, _MERGED = 0.2, 2e-3  # how near the curve, in clearances and in metres
_ROOM_TIME, _APPROACH_TIME = 0.5, 0.1  # s over which room and the offset's motion are smoothed


@inlined
def _plus(a: Vector, times: float, b: Vector) -> Vector:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@inlined
def _at(table: Floats, row: int, phase: float) -> Vector:
    """One of the table's vectors, between its samples."""
    turns = phase * (1.0 / math.tau)
    place = (turns - math.floor(turns)) * (len(table) - 1)
    index = min(int(place), len(table) - 2)
    a, b, t = table[index, row], table[index + 1, row], place - index
    return a[0] + t * (b[0] - a[0]), a[1] + t * (b[1] - a[1]), a[2] + t * (b[2] - a[2])


@kernel
def place(me: Record, table: Floats, position: Vector, phase: float) -> None:
    """Put the reference where the drone is, at rest."""
    offset = _plus(position, -1.0, _at(table, POINT, phase))
    me.offset[0], me.offset[1] = (
        dot(offset, _at(table, OUTWARD, phase)),
        dot(offset, _at(table, NORMAL, phase)),
    )
    me.phase, me.merged = phase, False
    me.speed = me.slip = me.room = me.lever = me.approach[0] = me.approach[1] = 0.0


@inlined
def advance(me: Record, plan: Record, table: Floats, speed: float, room: float) -> tuple[Vector, Vector]:
    """Move the reference on by one step. Returns its position and its velocity."""
    turn = plan.direction * 0.5 * (me.speed + speed) * plan.dt
    me.phase, me.speed = me.phase + turn, speed
    if not me.merged:
        return _approach(me, plan, table, turn, room)
    velocity = _plus(_ZERO, plan.direction * speed, _at(table, SLOPE + POINT, me.phase))
    return _at(table, POINT, me.phase), velocity


@inlined
def follow(me: Record, plan: Record, position: Vector, velocity: Vector, setpoint: Floats32) -> None:
    """Write the setpoint for what `advance` returned. A drone that is still joining keeps off the walls."""
    shift = _ZERO
    if me.merged:
        steady = me.speed > 0.5 * plan.rate and me.clock > plan.hold + plan.spin_up
        # To trail the reference steadily is no error, and to make it up would only cost speed.
        trailing = plan.direction * me.slip / me.speed if steady else 0.0
        shift = ripple(me, plan, Lap(me.phase, plan.direction * me.speed, steady, trailing), velocity)
    else:
        low, high, (x, y, z), (u, v, w) = plan.inner_low, plan.inner_high, position, velocity
        position = clip(x, low[0], high[0]), clip(y, low[1], high[1]), clip(z, low[2], high[2])
        velocity = u * (position[0] == x), v * (position[1] == y), w * (position[2] == z)
    track(me, plan, position, velocity, shift, setpoint)


@inlined
def _close_in(me: Record, plan: Record, room: float) -> None:
    """Steer the offset towards zero, as fast as there is room."""
    dt, out, up = plan.dt, me.offset[0], me.offset[1]
    # Near the axis all planes meet, and height is what keeps drones apart. It is given up last.
    up *= clip((1.0 + out / plan.radius - plan.level[0]) / (plan.level[1] - plan.level[0]), 0.0, 1.0)
    distance = math.sqrt(out * out + up * up) + 1e-12
    fastest = min(plan.approach_share * plan.top_speed, math.sqrt(plan.thrust * distance))
    pull = room * min(plan.approach_gain, fastest / distance)
    change = -pull * out - me.approach[0], -pull * up - me.approach[1]
    share = min(dt / (dt + _APPROACH_TIME), plan.thrust * dt / (math.hypot(*change) + 1e-12))
    for axis in range(2):
        me.offset[axis] += (me.approach[axis] + 0.5 * share * change[axis]) * dt
        me.approach[axis] += share * change[axis]


@kernel
def _motion(me: Record, plan: Record, table: Floats, phase: float) -> tuple[Vector, tuple[float, float]]:
    """The motion per radian at a fixed offset, and its parts outward and up that a waiting drone undoes.

    The planes' mean twist is left in, or lap after lap would carry that drone to the axis.
    """
    motion = _plus(_at(table, SLOPE + POINT, phase), me.offset[0], _at(table, SLOPE + OUTWARD, phase))
    motion = _plus(motion, me.offset[1], _at(table, SLOPE + NORMAL, phase))
    out = dot(motion, _at(table, OUTWARD, phase)) + plan.twist * me.offset[1]
    return motion, (out, dot(motion, _at(table, NORMAL, phase)) - plan.twist * (plan.radius + me.offset[0]))


@kernel
def _approach(me: Record, plan: Record, table: Floats, turn: float, room: float) -> tuple[Vector, Vector]:
    away = abs(me.offset[0]) + abs(me.offset[1])
    # So near the curve there is nothing left to wait for.
    room = 1.0 if away < _ARRIVED * plan.clearance + _MERGED and me.room > 0.9 else room
    _close_in(me, plan, room)
    me.room += (room - me.room) * plan.dt / (plan.dt + _ROOM_TIME)
    waiting = 1.0 - me.room
    for axis in range(2):
        me.offset[axis] -= waiting * turn * _motion(me, plan, table, me.phase - 0.5 * turn)[1][axis]
    point = _at(table, POINT, me.phase)
    outward, normal = _at(table, OUTWARD, me.phase), _at(table, NORMAL, me.phase)
    # Beyond the axis lies the opposite phase.
    if plan.has_axis:
        me.offset[0] = max(me.offset[0], dot(plan.center, outward) - dot(point, outward))
    (motion, drift), speed = _motion(me, plan, table, me.phase), plan.direction * me.speed
    me.lever = abs(dot(motion, cross(normal, outward)))
    if away < _MERGED and waiting < 1e-3:
        me.merged, me.lever = True, plan.radius
        me.offset[0] = me.offset[1] = 0.0
    velocity = _plus(_plus(_ZERO, speed, motion), me.approach[0] - speed * waiting * drift[0], outward)
    velocity = _plus(velocity, me.approach[1] - speed * waiting * drift[1], normal)
    return _plus(_plus(point, me.offset[0], outward), me.offset[1], normal), velocity
