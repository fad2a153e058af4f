"""How old a fresh message is. Messages carry no time, so it is worked out from the ring itself.

A delay τ makes both neighbours seem to trail, which adds −2 × speed × τ to every imbalance. One drone
cannot tell that from being off centre. But true imbalances sum to zero, so while no drone corrects for the
delay, the ring still evens out, only more slowly, and then what is left at each drone is the delay's part.
"""

from swarm_controllers.robust.memory import AHEAD, BEHIND
from swarm_env.support.arrays import Record
from swarm_env.support.kernels import inlined, kernel
from swarm_env.support.maths import clip

_LONGEST = 3.0


@inlined
def whole_delay(me: Record, plan: Record) -> float:
    """Messages come once a step, so their age is a whole number of steps. All drones then agree exactly."""
    return float(plan.dt * int(me.delay * plan.per_dt + 0.5))


@inlined
def timing_link(me: Record) -> bool:
    """Whether it has seen a delay that it does not yet correct for. The ring then runs slow on purpose."""
    return bool(me.silence > 0.0 and not me.timed)


@inlined
def count_silence(me: Record, plan: Record) -> None:
    """The first phases stand until the next have crossed the link. That silence bounds the delay."""
    if me.heard:
        me.lossy |= me.clock < plan.timing_end and me.stale[AHEAD] + me.stale[BEHIND] > 0.0
    elif min(me.stale[AHEAD], me.stale[BEHIND]) > 0.0 and not me.late:
        me.silence = me.delay = min(me.silence + plan.dt, _LONGEST)
    else:
        me.heard = True


@inlined
def delay_correction(me: Record, plan: Record, imbalance: float) -> float:
    """Learn from the imbalance as received, and return what to add to it."""
    if not me.timed:
        if me.late:
            _learn_alone(me, plan, imbalance)
        else:
            _learn_together(me, plan, imbalance)
            return 0.0
    return float(2.0 * me.base * whole_delay(me, plan))


@kernel
def _learn_together(me: Record, plan: Record, imbalance: float) -> None:
    """Drones that start together fit the delay by least squares, and all begin to correct at one time."""
    me.timed = me.clock >= plan.timing_end
    if me.silence == 0.0:
        return
    speed = 0.5 * (me.neighbor_speed[AHEAD] + me.neighbor_speed[BEHIND])
    share = 0.4 * plan.gain * plan.dt
    me.fit[0] += share * (-0.5 * imbalance * speed - me.fit[0])
    me.fit[1] += share * (speed * speed - me.fit[1])
    # The silence stands until the ring moves fast enough to show more.
    doubt = (0.02 * plan.rate) ** 2
    fitted = clip((me.fit[0] + doubt * me.silence) / (me.fit[1] + doubt), 0.0, me.silence)
    # Only a loss, or neighbours that stood still, can have made the silence longer than the delay.
    me.delay = fitted if me.lossy or fitted < 0.3 * me.silence else me.silence


@kernel
def _learn_alone(me: Record, plan: Record, imbalance: float) -> None:
    """The others know the delay, so an imbalance that lasts is the newcomers' to remove."""
    calm = me.quiet * plan.gain
    # All that still learn begin again after each change in the ring, so that they share the work evenly.
    if calm < 6.0:
        me.delay = 0.0
        return
    shortfall = -0.5 * imbalance / plan.rate - whole_delay(me, plan)
    # The ring spreads one drone's error over all of its 2π / gap drones.
    # The estimate may dip under zero, where it rounds to none, or ripple would pump it up.
    me.delay = clip(me.delay + 0.25 * plan.gain * plan.dt * shortfall / me.mean_gap, -plan.dt, _LONGEST)
    me.timed = calm > 50.0
