"""The point that a drone follows: a phase, and an offset from the curve within that phase's plane.

All points of one phase lie in a plane through the centre, spanned by `outward` and `normal`. A drone that
waits for room moves only at right angles to its plane. That keeps its distance from drones in planes nearby.
"""

import math

from swarm_env.geometry.coordinates import frame_at, is_loop, offset_at, point_at, tangent_at
from swarm_env.geometry.lookup import FORWARD, OUTWARD, slope_at, wrap
from swarm_env.support.arrays import Floats, Record, Vector
from swarm_env.support.kernels import inlined, kernel
from swarm_env.support.maths import clip, dot


@kernel
def place(me: Record, plan: Record, table: Floats, position: Vector, phase: float) -> None:
    """Put the reference where the drone is, at rest."""
    x = (position[0] - plan.center[0], position[1] - plan.center[1], position[2] - plan.center[2])
    me.phase, me.merged = phase, False
    me.speed = me.slip = me.room = me.approach[0] = me.approach[1] = 0.0
    me.offset[0], me.offset[1] = offset_at(table, plan.radius, phase, x)
    me.lever = -dot(x, slope_at(table, FORWARD, phase))


@inlined
def advance(me: Record, plan: Record, table: Floats, speed: float, room: float) -> tuple[Vector, Vector]:
    """Move the reference on by one step. Returns its position from the centre, and its velocity."""
    turn = plan.direction * 0.5 * (me.speed + speed) * plan.dt
    me.phase = wrap(me.phase + turn)
    me.speed = speed
    if not me.merged:
        return _approach(me, plan, table, turn, room)
    velocity = tangent_at(table, plan.radius * plan.direction * speed, me.phase)
    return point_at(table, plan.radius, me.phase), velocity


@inlined
def _close_in(me: Record, plan: Record, room: float) -> None:
    """Steer the offset towards zero, as fast as there is room."""
    dt, out, up = plan.dt, me.offset[0], me.offset[1]
    # Near the axis all planes meet, and height is what keeps drones apart. It is given up last.
    up *= clip(plan.level_slope * out / plan.radius + plan.level_onset, 0.0, 1.0)
    distance = math.sqrt(out * out + up * up) + 1e-12
    fastest = min(0.7 * me.pace * plan.top_speed, math.sqrt(plan.thrust * distance))
    pull = room * min(1.2 * min(plan.gain, 1.5), fastest / distance)
    change_out, change_up = -pull * out - me.approach[0], -pull * up - me.approach[1]
    share = min(dt / (dt + 0.1), plan.thrust * dt / (math.sqrt(change_out**2 + change_up**2) + 1e-12))
    for axis, change in enumerate((change_out, change_up)):
        me.offset[axis] += (me.approach[axis] + 0.5 * share * change) * dt
        me.approach[axis] += share * change


@kernel
def _follow_loop(
    me: Record, plan: Record, table: Floats, turn: float, waiting: float
) -> tuple[float, float, float, float]:
    """A waypoint loop widens and rises within its planes, and a drone that waits does not go with it.

    Returns the reference's distances out and up from the centre, and their changes per radian.
    """
    _, outward, normal = frame_at(table, me.phase)
    point, tangent = point_at(table, plan.radius, me.phase), tangent_at(table, plan.radius, me.phase)
    width, widening, rising = dot(point, outward), dot(tangent, outward), dot(tangent, normal)
    # Beyond the axis lies the opposite phase.
    me.offset[0] = max(me.offset[0] - waiting * turn * widening, -width)
    me.offset[1] -= waiting * turn * rising
    going = 1.0 - waiting
    return width + me.offset[0], dot(point, normal) + me.offset[1], going * widening, going * rising


@kernel
def _approach(me: Record, plan: Record, table: Floats, turn: float, room: float) -> tuple[Vector, Vector]:
    arrived = abs(me.offset[0]) + abs(me.offset[1]) < 0.2 * plan.clearance + 1e-3
    room = 1.0 if arrived and me.room > 0.9 else room
    _close_in(me, plan, room)
    waited = 1.0 - me.room
    me.room += (room - me.room) * plan.dt / (plan.dt + 0.5)
    waiting = 1.0 - me.room

    # The curve climbs through the planes. To move at right angles to them is to undo that climb.
    # Its mean is left in, or lap after lap would carry a waiting drone to the axis.
    middle = me.phase - 0.5 * turn
    _, _, normal = frame_at(table, middle)
    angle = (
        0.5 * (waited + waiting) * turn * (dot(slope_at(table, OUTWARD, middle), normal) - plan.mean_climb)
    )
    cos, sin = math.cos(angle), math.sin(angle)
    out, up = plan.radius + me.offset[0], me.offset[1]
    out, up = cos * out + sin * up, cos * up - sin * out
    me.offset[0], me.offset[1] = out - plan.radius, up

    forward, outward, normal = frame_at(table, me.phase)
    widening = rising = 0.0
    if is_loop(table):
        out, up, widening, rising = _follow_loop(me, plan, table, turn, waiting)
    bend = slope_at(table, FORWARD, me.phase)
    me.lever = -out * dot(bend, outward) - up * dot(bend, normal)
    speed = plan.direction * me.speed
    climb = speed * (me.room * dot(slope_at(table, OUTWARD, me.phase), normal) + waiting * plan.mean_climb)
    along, v_out, v_up = speed * me.lever, me.approach[0] - climb * up, me.approach[1] + climb * out
    v_out, v_up = v_out + speed * widening, v_up + speed * rising
    if abs(me.offset[0]) + abs(me.offset[1]) < 2e-3 and waiting < 1e-3:
        me.merged, me.lever = True, plan.radius
        me.offset[0] = me.offset[1] = 0.0
    return (
        (
            out * outward[0] + up * normal[0],
            out * outward[1] + up * normal[1],
            out * outward[2] + up * normal[2],
        ),
        (
            along * forward[0] + v_out * outward[0] + v_up * normal[0],
            along * forward[1] + v_out * outward[1] + v_up * normal[1],
            along * forward[2] + v_out * outward[2] + v_up * normal[2],
        ),
    )
