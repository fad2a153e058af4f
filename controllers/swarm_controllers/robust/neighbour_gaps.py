"""From two phases that may be lost, late or another drone's, to the gaps ahead and behind."""

import math

from swarm_controllers.robust.delay import count_silence, delay_correction, whole_delay
from swarm_controllers.robust.memory import AHEAD, BEHIND
from swarm_env.geometry.lookup import wrap, wrap_positive
from swarm_env.support.arrays import Record
from swarm_env.support.kernels import inlined
from swarm_env.support.maths import clip

# rad. A neighbour that seems to jump further than this is another drone.
_JUMP = 0.4


@inlined
def _receive(me: Record, plan: Record, side: int, message: float, base: float) -> None:
    """Keep a neighbour's phase and speed up to date, with or without news."""
    speed = me.neighbor_speed[side]
    if base != me.base:
        speed += (base - me.base) * clip(speed / base, 0.0, 1.0)
    expected = me.neighbor[side] + plan.direction * speed * plan.dt
    # No two measurements are alike, so a repeated phase is an old one.
    if message == me.message[side]:
        me.stale[side] += plan.dt
        me.neighbor[side] = expected
    else:
        surprise = plan.direction * wrap(message - expected)
        if abs(surprise) > plan.top_rate * (me.stale[side] + plan.dt) + 6.0 * me.noise * plan.per_radius:
            me.kept[side] = 0.0
        else:
            speed += surprise / (me.stale[side] + plan.dt + 0.3)
        me.stale[side], me.message[side], me.neighbor[side] = 0.0, message, message
    me.neighbor_speed[side] = speed


@inlined
def listen(
    me: Record, plan: Record, measured: float, phase_ahead: float, phase_behind: float, base: float
) -> float:
    """Update `me.gap`, and return the imbalance that the spacing law acts on: ahead less behind."""
    direction, first = plan.direction, me.clock == 0.0
    if first:
        me.message[AHEAD] = me.neighbor[AHEAD] = phase_ahead
        me.message[BEHIND] = me.neighbor[BEHIND] = phase_behind
        me.neighbor_speed[AHEAD] = me.neighbor_speed[BEHIND] = base
    else:
        _receive(me, plan, AHEAD, phase_ahead, base)
        _receive(me, plan, BEHIND, phase_behind, base)
        count_silence(me, plan)
    me.base = base

    # The law needs the measured phase on average, so that the imbalances of a ring sum to zero.
    predicted = me.phase - direction * plan.latency * base
    me.slip += (wrap(measured - predicted) - me.slip) * plan.half_second
    own = predicted + me.slip
    # How far the neighbours have moved since they sent their phases.
    moved = 0.5 * (me.neighbor_speed[AHEAD] + me.neighbor_speed[BEHIND]) * whole_delay(me, plan)
    ahead = wrap_positive(direction * (me.neighbor[AHEAD] - own) + moved)
    behind = wrap_positive(direction * (own - me.neighbor[BEHIND]) - moved)
    if phase_ahead != phase_behind:
        # A neighbour that has just slipped past is a little way behind, not a whole turn ahead.
        if not first and abs(ahead - math.tau - me.gap[AHEAD]) < _JUMP:
            ahead -= math.tau
        if not first and abs(behind - math.tau - me.gap[BEHIND]) < _JUMP:
            behind -= math.tau
        if ahead + behind > math.tau + 0.1 * _JUMP:
            ahead, behind = (ahead - math.tau, behind) if ahead > behind else (ahead, behind - math.tau)
    elif phase_ahead == measured:
        me.gap[AHEAD] = me.gap[BEHIND] = math.pi
        # It is alone, or at the very phase of the only other drone. Their offsets then break the tie.
        return float(0.02 * (me.offset[0] + math.e * me.offset[1]) * plan.per_radius)
    me.gap[AHEAD], me.gap[BEHIND] = ahead, behind

    mean = 0.5 * (ahead + behind)
    me.quiet = me.quiet + plan.dt if abs(mean - me.mean_gap) < 0.025 * mean else 0.0
    me.mean_gap += (mean - me.mean_gap) * (1.0 if first else plan.second)
    as_received = ahead - behind - 2.0 * moved
    return float(as_received + delay_correction(me, plan, as_received))
