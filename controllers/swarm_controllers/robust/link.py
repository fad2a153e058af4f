"""From two phases that may be lost, late or another drone's, to the gaps ahead and behind."""

import math

from swarm_controllers.robust.memory import AHEAD, BEHIND, Record, clip
from swarm_env.geometry.lookup import wrap, wrap_positive
from swarm_env.support.kernels import inlined

STALE_LIMIT = 1.5
"""Seconds without news after which a neighbour's phase is no longer trusted."""

_LONGEST_DELAY = 3.0
# rad. A neighbour that seems to jump further than this is another drone.
_JUMP = 0.4


@inlined
def is_timing(me: Record, plan: Record) -> bool:
    """Whether the ring is still measuring its delay, and so leaves it uncorrected in the spacing law."""
    return bool(me.delay > 0.0 and not me.late and me.clock < plan.timing_end)


@inlined
def whole_delay(me: Record, plan: Record) -> float:
    """Messages come once a step, so their age is a whole number of steps. All drones then agree exactly."""
    return float(plan.dt * int(me.delay / plan.dt + 0.5))


@inlined
def listen(me: Record, plan: Record, measured: float, lead: float, lag: float, base: float) -> float:
    """Update `me.gap`, and return the imbalance: the gap ahead less the gap behind."""
    dt, direction = plan.dt, plan.direction
    first = me.clock == 0.0
    predicted = me.phase - direction * plan.latency * base
    # The spacing law needs the measured phase on average, so that the ring's imbalances sum to zero.
    me.slip += (wrap(measured - predicted) - me.slip) * dt / (dt + 0.5)
    own = predicted + me.slip
    timing = is_timing(me, plan)
    ring_speed = me.cruise if timing else base
    delay = whole_delay(me, plan)

    lost = 0.0
    for side in range(2):
        message = lead if side == AHEAD else lag
        sign = direction if side == AHEAD else -direction
        # No two measurements are alike, so a repeated phase is an old one.
        if not first and message == me.message[side]:
            me.stale[side] += dt
            me.neighbor[side] += direction * ring_speed * dt
            lost += 0.5
        else:
            me.stale[side], me.message[side], me.neighbor[side] = 0.0, message, message
        before = me.gap[side]
        gap = wrap_positive(sign * (me.neighbor[side] + direction * ring_speed * delay - own))
        # A neighbour that has just slipped past is a little way behind, not a whole turn ahead.
        if not first and lead != lag and abs(gap - math.tau - before) < _JUMP:
            gap -= math.tau
        if first or gap < before - 2.0 * plan.top_rate * dt:
            me.kept[side] = 0.0
        me.gap[side] = gap
    if lead != lag and me.gap[AHEAD] + me.gap[BEHIND] > math.tau + 0.1 * _JUMP:
        me.gap[AHEAD if me.gap[AHEAD] > me.gap[BEHIND] else BEHIND] -= math.tau

    mean = 0.5 * (me.gap[AHEAD] + me.gap[BEHIND])
    me.quiet = me.quiet + dt if abs(mean - me.mean_gap) < 0.025 * mean else 0.0
    me.mean_gap += (mean - me.mean_gap) * (1.0 if first else plan.second)
    if me.heard:
        me.loss += (lost - me.loss) * dt / (dt + 3.0)
    elif lost == 1.0 and not me.late:
        # The first phases stand until the next have crossed the link: that silence bounds the delay.
        me.delay = min(me.delay + dt, _LONGEST_DELAY)
    else:
        me.heard = not first

    if lead == measured and lag == measured:
        me.gap[AHEAD] = me.gap[BEHIND] = math.pi
        # It is alone, or at the very phase of the only other drone. Their offsets then break the tie.
        return float(0.02 * (me.offset[0] + math.e * me.offset[1]) / plan.radius)
    imbalance: float = me.gap[AHEAD] - me.gap[BEHIND]
    if timing:
        imbalance -= 2.0 * ring_speed * delay
        _time_link(me, plan, imbalance)
    elif me.late:
        _learn_delay(me, plan, imbalance)
    return imbalance


@inlined
def _time_link(me: Record, plan: Record, imbalance: float) -> None:
    """In an even ring, all that is left of the uncorrected imbalance is −2 × speed × delay."""
    if me.clock < plan.timing_start or me.cruise < 0.05 * plan.rate:
        return
    age = -0.5 * imbalance / me.cruise
    me.timing[0] += 1.0
    me.timing[1] += age
    me.timing[2] += age * age
    if me.clock + plan.dt >= plan.timing_end:
        mean = me.timing[1] / me.timing[0]
        variance = me.timing[2] / me.timing[0] - mean * mean
        # Only a loss can have lengthened the silence, and only a calm ring can show by how much.
        if variance < 0.15**2 and (me.loss > 0.0 or mean < 0.5 * plan.dt):
            me.delay = clip(mean, 0.0, me.delay)


@inlined
def _learn_delay(me: Record, plan: Record, imbalance: float) -> None:
    """The others know the delay, so an imbalance that lasts is the newcomer's to remove."""
    if me.quiet * plan.gain > 4.0:
        age = clip(-0.5 * imbalance / plan.rate, -0.05, 0.05)
        me.delay = clip(me.delay + 0.5 * plan.gain * age * plan.dt, 0.0, _LONGEST_DELAY)
