"""How old a fresh message is. Messages carry no time, so it is worked out from the ring itself.

A delay τ makes both neighbours seem to trail, which adds −2 × speed × τ to every imbalance. True imbalances
sum to zero around the ring, so one that lasts is the delay's.
"""

import math

from swarm_controllers.robust.memory import AHEAD, BEHIND
from swarm_env.kernels.compiling import inlined
from swarm_env.kernels.maths import clip, within
from swarm_env.support.arrays import Record

_LONGEST = 3.0  # s
_UNREST_TIME = 2.0  # s over which changes of the gaps are remembered
_LARGEST_ERROR = 1.5  # steps. More than this in one imbalance is a disturbance.


@inlined
def delay_of(me: Record, plan: Record) -> float:
    """Messages come once a step, so their age is a whole number of steps. All drones then agree exactly."""
    return float(plan.dt * int(clip(me.estimate, 0.0, me.bound) / plan.dt + 0.5))


@inlined
def doubt_of(me: Record, plan: Record) -> float:
    """The share of the delay that a young ring leaves uncorrected. That shows each drone its own error."""
    return math.exp(-((me.clock / plan.youth) ** 6))


@inlined
def update_delay(me: Record, plan: Record, imbalance: float) -> None:
    """Improve the estimate from the imbalance as received: the gap ahead less the gap behind."""
    dt, newcomer, share = plan.dt, me.clock > me.age, plan.dt / (plan.dt + _UNREST_TIME)
    me.former_gap += (me.mean_gap - me.former_gap) * (share if me.age > 0.0 else 1.0)
    change = abs(me.mean_gap - me.former_gap)
    me.unrest += share * (change - me.unrest)
    if not (me.heard[AHEAD] and me.heard[BEHIND]):
        _time_silence(me)
        if newcomer:
            me.bound, me.estimate = _LONGEST, -0.5 * dt
    elif me.merged and me.bound > 0.0:
        gap, delay, doubt = max(me.mean_gap, plan.least_gap), delay_of(me, plan), doubt_of(me, plan)
        error = within(-(0.5 * imbalance + me.speed * delay) / plan.rate, _LARGEST_ERROR * dt)
        # The ring shows a drone gap / 2π of its error. A weaker pull than that centres it on a whole step.
        error += max(doubt, plan.centring * gap / math.tau) * (delay - me.estimate)
        # While the gaps still change, the imbalance is a true one, and the silence is the better guide.
        steady = plan.steady_gaps * gap + plan.steady_noise * me.noise / plan.radius
        calm = 1.0 / (1.0 + (max(me.unrest, change) / steady) ** 4)
        if newcomer:
            me.estimate += dt * calm * plan.gain * error
        else:
            me.estimate += dt * calm * (plan.lasting_delay_gain + doubt * plan.delay_gain) * error
            me.estimate += dt * (1.0 - calm) * doubt * plan.delay_gain * (me.silence - me.estimate)
        me.estimate = clip(me.estimate, -0.5 * dt, me.bound + 0.5 * dt)


@inlined
def _time_silence(me: Record) -> None:
    """The first phases stand until the next have crossed the link. Losses can only add to that silence."""
    if me.age == 0.0:
        me.first[AHEAD], me.first[BEHIND] = me.message[AHEAD], me.message[BEHIND]
    # Drones that change places bring in other first phases, which are no news.
    swapped = me.message[AHEAD] == me.first[BEHIND] or me.message[BEHIND] == me.first[AHEAD]
    silent = True
    for side in (AHEAD, BEHIND):
        if me.stale[side] == 0.0 and me.message[side] != me.first[side] and not swapped:
            me.heard[side], silent = True, False
    if silent:
        me.bound = min(me.age, _LONGEST)
        if not (me.heard[AHEAD] or me.heard[BEHIND]):
            me.estimate = me.silence = me.bound
