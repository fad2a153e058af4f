"""How fast a drone moves along the curve, and whether it has room to move across it."""

import math

from swarm_controllers.robust.delay import delay_of, doubt_of
from swarm_controllers.robust.memory import AHEAD, BEHIND
from swarm_env.kernels.compiling import inlined
from swarm_env.kernels.maths import clip, within
from swarm_env.support.arrays import Record

_QUEUE_RAMP, _QUEUE_TIME = 0.1, 1.0  # the share of full room, and the seconds, over which queuing sets in
_SETTLE = 0.5  # s


@inlined
def base_speed(plan: Record, clock: float) -> float:
    """The phase speed that all drones share: they first creep, then speed up as one."""
    t = clip((clock - plan.hold) / plan.spin_up, 0.0, 1.0)
    return float(plan.rate * (plan.creep + (1.0 - plan.creep) * t * t * (3.0 - 2.0 * t)))


@inlined
def _wanted_gap(me: Record, plan: Record, unit: float, clearances: float) -> float:
    """A ring too full for the margin must still close, so `haste` gives the margin up."""
    least = plan.least_gap * (1.0 + plan.least_margin * (clearances - 1.0))
    return float(least + (1.0 - me.haste) * max(clearances * unit - least, 0.0))


@inlined
def steer(me: Record, plan: Record, base: float) -> tuple[float, float]:
    """The next phase speed, and the room (0 to 1) to move within the plane of its phase."""
    dt, delay, doubt = plan.dt, delay_of(me, plan), doubt_of(me, plan)
    nearest, stale = min(me.gap[AHEAD], me.gap[BEHIND]), max(me.stale[AHEAD], me.stale[BEHIND])
    lever = clip(me.lever, plan.lever_share * plan.least_lever, plan.least_lever)
    unit = (plan.clearance + me.noise) / lever + 1e-12
    some, full = _wanted_gap(me, plan, unit, plan.some_room), _wanted_gap(me, plan, unit, plan.full_room)
    if nearest < plan.crowded * full:
        me.haste = min(me.haste + plan.margin_fade * (1.05 - me.haste) * dt, 1.0)

    gain = plan.gain / (1.0 + plan.gain * delay)
    imbalance = me.imbalance + 2.0 * base * delay * (1.0 - doubt)
    # Once the ring has formed, an imbalance within the noise is mostly noise.
    band = plan.calm_band * math.sqrt(me.noise**2 + max(me.miss, 0.0)) / plan.radius
    imbalance -= plan.calming * (1.0 - doubt) * within(imbalance, band)
    # Momentum is a leaky integral that damps the longest wave of a ring with this mean gap about critically.
    gap = max(me.mean_gap, plan.least_gap)
    if gap < plan.momentum_gap and plan.gain * delay <= plan.momentum_delay and plan.gain * stale <= 1.0:
        pull = plan.gain * (1.0 - gap / plan.momentum_gap) * imbalance
        me.momentum += dt * plan.gain * (pull - plan.momentum_damping * gap * me.momentum)
    else:
        me.momentum = 0.0

    # Gaps are defended in a frame that turns with the ring, or with a leader that cannot keep up.
    frame = ring = base * (1.0 - doubt + doubt / (1.0 + 2.0 * gain * delay))
    if plan.can_queue:
        slack = plan.queue_slack * plan.rate + plan.queue_noise * me.noise / lever
        frame = clip(me.neighbor_speed[AHEAD] + slack, 0.0, ring)
    if me.clock > plan.hold:
        # Close behind a slow leader it takes that pace. Pressing on would leave the leader no room to join.
        close = clip(1.0 + (plan.crowded - me.gap[AHEAD] / (plan.full_room * unit)) / _QUEUE_RAMP, 0.0, 1.0)
        me.queuing += (close * (ring - frame) - me.queuing) * dt / (dt + _QUEUE_TIME)
    wanted = base + gain * imbalance + me.momentum - me.queuing
    top, agility = _ability(me, plan)
    defended = _wanted_gap(me, plan, unit, plan.defended)
    most = frame + _allowance(plan, me.gap[AHEAD] - defended, delay + me.stale[AHEAD], agility)
    least = frame - _allowance(plan, me.gap[BEHIND] - defended, delay + me.stale[BEHIND], agility)
    trust = clip(2.0 - stale / plan.patience, 0.0, 1.0) if me.heard[AHEAD] or me.heard[BEHIND] else 0.0
    speed = within(base + trust * (clip(wanted, least, most) - base), top)
    speed = clip(speed, me.speed - agility * dt, me.speed + agility * dt)
    # Momentum that cannot be spent is dropped, so it never winds up against a limit.
    if (wanted - speed) * me.momentum > 0.0:
        me.momentum = clip(me.momentum + speed - wanted, min(me.momentum, 0.0), max(me.momentum, 0.0))

    # A newcomer first gets up to the ring's speed.
    if me.merged or (me.clock > me.age and me.age < base / agility + _SETTLE):
        return speed, 0.0
    # Far outside the curve a small gap is a long way, so it may come nearer before the curve has room.
    apart = nearest * (me.lever - 0.5 * plan.clearance) / (plan.clearance + me.noise + 1e-12)
    outside = 0.5 * (me.offset[0] / (plan.clearance + 1e-12) - plan.standoff)
    outer_room = min(outside, (apart - plan.some_room) / (plan.full_room - plan.some_room))
    return speed, trust * clip(max((nearest - some) / (full - some), outer_room), 0.0, 1.0)


@inlined
def _ability(me: Record, plan: Record) -> tuple[float, float]:
    """The highest phase speed, and the fastest change of it, at the drone's distance from the centre."""
    if me.merged:
        return plan.top_rate, plan.thrust / plan.radius
    reach = max(plan.radius + me.offset[0] + 0.5 * abs(me.offset[1]), plan.radius)
    crossing = (me.approach[0] ** 2 + me.approach[1] ** 2) / plan.top_speed**2
    by_speed = plan.top_speed / reach * math.sqrt(max(1.0 - crossing, 0.0))
    return min(by_speed, plan.top_rate * math.sqrt(plan.radius / reach)), plan.thrust / reach


@inlined
def _allowance(plan: Record, spare: float, age: float, agility: float) -> float:
    """How fast it may use up a gap's `spare`. Both may close at once, on old news, and have to stop."""
    spare = max(spare, 0.0)
    return float(min(spare * plan.gain / (1.0 + plan.gain * age), math.sqrt(plan.braking * agility * spare)))
