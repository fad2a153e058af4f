"""How fast a drone moves along the curve, and whether it has room to move across it."""

import math

from swarm_controllers.robust.link import STALE_LIMIT
from swarm_controllers.robust.memory import AHEAD, BEHIND, Record, clip
from swarm_env.support.kernels import inlined

# In clearances: the gap that is defended, and the gaps at which room begins and is complete.
_KEPT, _SOME_ROOM, _FULL_ROOM = 1.3, 1.15, 1.45
# rad. Rings with wider gaps than this are small enough to settle without momentum.
_MOMENTUM_GAP = 0.6


@inlined
def base_speed(me: Record, plan: Record) -> float:
    """The phase speed that all drones share. Those that start together raise it together, gently."""
    if me.late or me.clock >= plan.spin_up:
        return float(plan.rate)
    t = (me.clock + plan.dt) / (plan.spin_up + plan.dt)
    return float(plan.rate * t * (0.05 + 0.95 * t * t * (4.0 - 3.0 * t)))


@inlined
def _wanted_gap(me: Record, plan: Record, unit: float, clearances: float) -> float:
    """A ring too full for the margin must still close, so the margin goes as `caution` does."""
    least = plan.least_gap * (0.9 + 0.05 * clearances)
    return float(least + me.caution * max(clearances * unit - least, 0.0))


@inlined
def steer(me: Record, plan: Record, imbalance: float, base: float) -> tuple[float, float]:
    """The next phase speed, and the room (0 to 1) to move within the plane of its phase."""
    dt, gain = plan.dt, plan.gain
    ahead, behind = me.gap[AHEAD], me.gap[BEHIND]
    nearest, mean = min(ahead, behind), 0.5 * (ahead + behind)
    per_lever = 1.0 / clip(me.lever, 0.5 * plan.radius, plan.radius)
    unit = (plan.clearance + me.noise) * per_lever
    some, full = _wanted_gap(me, plan, unit, _SOME_ROOM), _wanted_gap(me, plan, unit, _FULL_ROOM)
    defended = _wanted_gap(me, plan, unit, _KEPT)
    if nearest > 1.1 * full:
        me.caution = min(me.caution + 0.05 * dt, 1.0)
    elif me.clock > plan.spin_up:
        even = nearest > some * 0.8 and abs(ahead - behind) < 0.2 * mean
        me.caution = max(me.caution - (0.1 if even else 0.01) * dt, 0.0)

    trust = clip(2.0 - max(me.stale[AHEAD], me.stale[BEHIND]) * (1.0 / STALE_LIMIT), 0.0, 1.0)
    if me.clock > plan.calm_after:
        # Once the ring has formed, an imbalance within the noise is mostly noise.
        band = 5.0 * math.sqrt(me.variance + max(me.miss, 0.0)) / plan.radius
        imbalance -= 0.55 * clip(imbalance, -band, band)
    push = trust * gain * imbalance
    wanted = base + push + _momentum(me, plan, imbalance)

    reach = (
        plan.radius if me.merged else max(plan.radius + me.offset[0] + 0.5 * abs(me.offset[1]), plan.radius)
    )
    agility = plan.thrust / reach
    most = base + _allowance(me, plan, AHEAD, defended, agility, per_lever)
    least = base - _allowance(me, plan, BEHIND, defended, agility, per_lever)
    top = me.pace * plan.top_rate
    if not me.merged:
        crossing = (me.approach[0] ** 2 + me.approach[1] ** 2) / plan.top_speed**2
        top = min(top, me.pace * plan.top_speed / reach * math.sqrt(max(1.0 - crossing, 0.1)))
        top = min(top, plan.top_rate * math.sqrt(plan.radius / reach))
    speed = clip(clip(wanted, least, most), -top, top)
    speed = clip(speed, me.speed - agility * dt, me.speed + agility * dt)
    # Momentum that cannot be spent is dropped, so it never winds up against a limit.
    if (wanted - speed) * me.momentum > 0.0:
        me.momentum = clip(me.momentum + speed - wanted, min(me.momentum, 0.0), max(me.momentum, 0.0))

    room = trust * clip((nearest - some) / (full - some), 0.0, 1.0)
    if me.late and me.clock < base / agility + me.delay + 0.5:
        room = 0.0
    return speed, room


@inlined
def _allowance(
    me: Record, plan: Record, side: int, defended: float, agility: float, per_lever: float
) -> float:
    """How fast it may close on a neighbour. A gap under `defended` may grow, but never shrink again."""
    gap = me.gap[side]
    me.kept[side] = clip(gap - 4.0 * me.noise * per_lever, me.kept[side], defended)
    spare = gap - me.kept[side]
    if gap < defended:
        return float(plan.gain * min(spare, 0.0))
    spare = gap - defended
    # Both may close at once, each on news that is old, and each must be able to stop.
    gain = plan.gain / (1.0 + plan.gain * (me.delay + me.stale[side]))
    return float(min(gain * spare, math.sqrt(0.7 * agility * spare)))


@inlined
def _momentum(me: Record, plan: Record, imbalance: float) -> float:
    """A leaky integral that damps the longest wave of a ring with this mean gap about critically."""
    gap = max(me.mean_gap, plan.least_gap, 0.02)
    if gap >= _MOMENTUM_GAP or me.delay >= 0.5 * plan.dt or me.loss > 0.1:
        me.momentum = 0.0
    else:
        stiffness = plan.gain * plan.gain * (1.0 - gap * (1.0 / _MOMENTUM_GAP))
        leak = 1.8 * gap * plan.gain
        me.momentum += plan.dt * (stiffness * imbalance - leak * me.momentum)
    return float(me.momentum)
