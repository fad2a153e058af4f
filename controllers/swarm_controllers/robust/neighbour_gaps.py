"""From two phases that may be lost, late or another drone's, to the gaps ahead and behind."""

import math

from swarm_controllers.robust.delay import delay_of, update_delay
from swarm_controllers.robust.memory import AHEAD, BEHIND
from swarm_env.kernels.compiling import inlined
from swarm_env.kernels.maths import clip
from swarm_env.support.arrays import Record

_JUMP = 0.4  # rad. A neighbour that seems to jump further than this is another drone.
# rad. A neighbour further past than this has not slipped, but is a long way round. A ring in which one drone
# mistakes the two flies backwards, and the slip grows to a third of a turn or more. This limit ends that.
_FURTHEST_SLIP = math.tau / 4.0
_BOUNDLESS = 1e6  # rad, the gaps of a drone that is alone
_SPEED_TIME, _GAP_TIME = 0.3, 1.0  # s over which a neighbour's speed and the mean gap are smoothed


@inlined
def _turn(angle: float) -> float:
    """The same angle in [0, 2π)."""
    return angle - math.tau * math.floor(angle / math.tau)


@inlined
def _slipped(gap: float) -> float:
    """The gap to a neighbour that is taken to have slipped past, if it is near enough for that."""
    return gap - math.tau if gap > math.tau - _FURTHEST_SLIP else gap


@inlined
def _receive(me: Record, plan: Record, side: int, message: float, base: float, rise: float) -> float:
    """A neighbour's phase, carried forward at its speed while no news comes."""
    if me.age == 0.0:
        me.message[side], me.neighbor_speed[side] = message, base
        return message
    me.neighbor_speed[side] += rise * clip(me.neighbor_speed[side] / base, 0.0, 1.0)
    me.stale[side] += plan.dt
    expected = me.message[side] + plan.direction * me.neighbor_speed[side] * me.stale[side]
    # No two measurements are alike, so a repeated phase is an old one.
    if message == me.message[side]:
        return float(expected)
    surprise = plan.direction * (_turn(message - expected + math.pi) - math.pi)
    if abs(surprise) < plan.top_rate * me.stale[side] + plan.outlier * me.noise / plan.radius:
        me.neighbor_speed[side] += surprise / (me.stale[side] + _SPEED_TIME)
    me.stale[side], me.message[side] = 0.0, message
    return message


@inlined
def listen(me: Record, plan: Record, phases: tuple[float, float, float], base: float, rise: float) -> None:
    """Update the gaps from three phases: its own, ahead and behind. `base` has just grown by `rise`."""
    measured, direction, first = phases[0], plan.direction, me.age == 0.0
    leader = _receive(me, plan, AHEAD, phases[1], base, rise)
    follower = _receive(me, plan, BEHIND, phases[2], base, rise)
    # The law needs the measured phase on average, so that the imbalances of a ring sum to zero.
    own = me.phase - direction * plan.latency * base
    me.slip += (_turn(measured - own + math.pi) - math.pi - me.slip) * plan.dt / (plan.dt + plan.slip_time)
    own += me.slip
    moved = 0.5 * (me.neighbor_speed[AHEAD] + me.neighbor_speed[BEHIND]) * delay_of(me, plan)
    ahead, behind = _turn(direction * (leader - own) + moved), _turn(direction * (own - follower) - moved)
    alone = phases[1] == phases[2] == measured
    if phases[1] != phases[2]:
        # A neighbour that has just slipped past is a little way behind, not a whole turn ahead.
        if not first and abs(ahead - math.tau - me.gap[AHEAD]) < _JUMP:
            ahead = _slipped(ahead)
        if not first and abs(behind - math.tau - me.gap[BEHIND]) < _JUMP:
            behind = _slipped(behind)
        if ahead + behind > math.tau + 0.1 * _JUMP:
            ahead, behind = (_slipped(ahead), behind) if ahead > behind else (ahead, _slipped(behind))
    elif alone:
        # Or it is at the very phase of the only other drone. Their offsets then break the tie.
        tie = 0.01 * (me.offset[0] + math.e * me.offset[1]) / plan.radius
        ahead, behind = math.pi + tie, math.pi - tie
    # On a small curve even half a turn is no room, but a lone drone has nobody to wait for.
    me.gap[AHEAD], me.gap[BEHIND] = (_BOUNDLESS, _BOUNDLESS) if alone else (ahead, behind)
    me.mean_gap += (0.5 * (ahead + behind) - me.mean_gap) * (
        1.0 if first else plan.dt / (plan.dt + _GAP_TIME)
    )
    imbalance = ahead - behind - 2.0 * moved
    # Unsmoothed, it would ring with a vehicle that has more latency than its profile.
    me.imbalance += (imbalance - me.imbalance) * (1.0 if first else plan.dt / (plan.dt + plan.smoothing))
    update_delay(me, plan, imbalance)
