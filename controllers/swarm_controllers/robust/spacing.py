"""How fast a drone moves along the curve, and whether it has room to move across it."""

import math

from swarm_controllers.robust.delay import timing_link
from swarm_controllers.robust.memory import AHEAD, BEHIND
from swarm_env.support.arrays import Record
from swarm_env.support.kernels import inlined
from swarm_env.support.maths import clip, within

# In clearances: the gaps at which room begins, which a drone defends, and at which room is complete.
_SOME_ROOM, _DEFENDED, _FULL_ROOM = 1.12, 1.25, 1.38
# rad. Rings with wider gaps than this are small enough to settle without momentum.
_MOMENTUM_GAP = 0.6
# s without news after which trust in a neighbour's phase starts to fade. At twice that it is gone.
_STALE = 1.5


@inlined
def base_speed(me: Record, plan: Record) -> float:
    """The phase speed that all drones share. Those that start together first creep, then speed up as one."""
    if me.late or me.clock >= plan.hold + plan.spin_up:
        return float(plan.rate)
    t = max(me.clock - plan.hold, 0.0) / plan.spin_up
    return float(plan.creep + (plan.rate - plan.creep) * t * t * (3.0 - 2.0 * t))


@inlined
def _wanted_gap(me: Record, plan: Record, unit: float, clearances: float) -> float:
    """A ring too full for the margin must still close, so the margin goes as `caution` does."""
    least = plan.least_gap * (0.98 + 0.02 * clearances)
    return float(least + me.caution * max(clearances * unit - least, 0.0))


@inlined
def steer(me: Record, plan: Record, imbalance: float) -> tuple[float, float]:
    """The next phase speed, and the room (0 to 1) to move within the plane of its phase."""
    dt, base = plan.dt, me.base
    nearest = min(me.gap[AHEAD], me.gap[BEHIND])
    per_lever = 1.0 / clip(me.lever, plan.lever_share * plan.least_lever, plan.least_lever)
    unit = (plan.clearance + me.noise) * per_lever
    some, full = _wanted_gap(me, plan, unit, _SOME_ROOM), _wanted_gap(me, plan, unit, _FULL_ROOM)
    defended = _wanted_gap(me, plan, unit, _DEFENDED)
    if nearest > 1.1 * full:
        me.caution = min(me.caution + 0.02 * dt, 1.0)
    else:
        me.caution = max(me.caution - 0.2 * (me.caution + 0.05) * dt, 0.0)

    if me.clock > plan.timing_end:
        # Once the ring has formed, an imbalance within the noise is mostly noise.
        band = 5.0 * math.sqrt(me.variance + max(me.miss, 0.0)) * plan.per_radius
        imbalance -= 0.55 * within(imbalance, band)
    wanted = base + plan.gain * imbalance + _momentum(me, plan, imbalance)

    top, agility = _ability(me, plan)
    frame = base
    if plan.can_queue:
        # Gaps are defended in a frame that turns at the base speed, or with a leader that cannot keep it.
        frame = clip(me.neighbor_speed[AHEAD] + 0.015 * plan.rate + 8.0 * me.noise * per_lever, 0.0, base)
    if me.clock > plan.hold and not timing_link(me):
        # Close behind a slow leader it takes that pace. Pressing on would leave the leader no room to join.
        close = clip(12.0 - 10.0 * me.gap[AHEAD] / (_FULL_ROOM * unit + 1e-12), 0.0, 1.0)
        me.queuing += (close * (base - frame) - me.queuing) * plan.second
        wanted -= me.queuing
    most = frame + _allowance(me, plan, AHEAD, defended, agility, per_lever)
    least = frame - _allowance(me, plan, BEHIND, defended, agility, per_lever)
    if least > most:
        # Squeezed from both sides. Always giving way to one would send a jam around the ring.
        least = most = 0.5 * (least + most)
    trust = clip(2.0 - max(me.stale[AHEAD], me.stale[BEHIND]) * (1.0 / _STALE), 0.0, 1.0) if me.heard else 0.0
    speed = within(base + trust * (clip(wanted, least, most) - base), top)
    speed = clip(speed, me.speed - agility * dt, me.speed + agility * dt)
    # Momentum that cannot be spent is dropped, so it never winds up against a limit.
    if (wanted - speed) * me.momentum > 0.0:
        me.momentum = clip(me.momentum + speed - wanted, min(me.momentum, 0.0), max(me.momentum, 0.0))

    if me.merged or (me.late and me.clock < base / agility + 0.5):
        return speed, 0.0
    return speed, trust * clip((nearest - some) / (full - some), 0.0, 1.0)


@inlined
def _ability(me: Record, plan: Record) -> tuple[float, float]:
    """The highest phase speed, and the fastest change of it, at the drone's distance from the centre."""
    if me.merged:
        return me.pace * plan.top_rate, plan.thrust * plan.per_radius
    reach = max(plan.radius + me.offset[0] + 0.5 * abs(me.offset[1]), plan.radius)
    crossing = (me.approach[0] ** 2 + me.approach[1] ** 2) / plan.top_speed**2
    by_speed = plan.top_speed / reach * math.sqrt(max(1.0 - crossing, 0.1))
    return me.pace * min(by_speed, plan.top_rate * math.sqrt(plan.radius / reach)), plan.thrust / reach


@inlined
def _allowance(
    me: Record, plan: Record, side: int, defended: float, agility: float, per_lever: float
) -> float:
    """How fast it may close on a neighbour. A gap under `defended` may grow, but never shrink again."""
    gap = me.gap[side]
    me.kept[side] = clip(gap - 4.0 * me.noise * per_lever, me.kept[side], defended)
    if gap < defended:
        return float(plan.gain * min(gap - me.kept[side], 0.0))
    # Both may close at once, each on news that is old, and each must be able to stop.
    spare = gap - defended
    gain = plan.gain / (1.0 + plan.gain * (max(me.delay, 0.0) + me.stale[side]))
    return float(min(gain * spare, math.sqrt(0.7 * agility * spare)))


@inlined
def _momentum(me: Record, plan: Record, imbalance: float) -> float:
    """A leaky integral that damps the longest wave of a ring with this mean gap about critically."""
    gap = max(me.mean_gap, plan.least_gap, 0.02)
    slow_link = me.delay * plan.gain > 0.25 or max(me.stale[AHEAD], me.stale[BEHIND]) * plan.gain > 1.0
    if gap >= _MOMENTUM_GAP or slow_link or timing_link(me):
        me.momentum = 0.0
    else:
        stiffness = plan.gain * (1.0 - gap * (1.0 / _MOMENTUM_GAP))
        me.momentum += plan.dt * plan.gain * (stiffness * imbalance - 1.8 * gap * me.momentum)
    return float(me.momentum)
