"""The numbers of `robust` that were chosen by trial, beside those of the tracking.

Each part of the controller is there because a case is worse without it. These are single trials on 4 to 300
tuning episodes:

| Without | Result |
|---|---|
| Momentum | `scatter-50` settles in 12.7 s, not 4.7 s |
| A lower k for small imbalances | `lossy` has 1.0° of gap error, not 0.5° |
| Smoothing the imbalance | With 0.15 s of unstated latency, two drones swing by 2.6°, not 0.3° |
| Creeping at the start | 4 of 100 labs collide, not 1 |
| Margins that fade | 7 of 100 labs collide, not 1 |
| Queuing | Nine drones on `paper-flight` collide in 7 of 8 episodes, not 2 |
| Coming in from far outside | 4 of 60 crowded labs collide, not 1 |
| Going outward first | A figure of eight has collisions in 3 of 300 episodes, not 0 |
| The turn while waiting | Drones without any news collide in 2 of 4 episodes, not 0 |
"""

from dataclasses import dataclass

from swarm_controllers.tracking.tuning import TrackingTuning


@dataclass(frozen=True, kw_only=True)
class Tuning(TrackingTuning):
    """The defaults were chosen on training labs and the built-in scenarios.

    k is the spacing gain in 1/s, σ the deviation of the position noise, and a clearance two safety radii.
    """

    # Spacing.
    spacing_gain: float = 0.22  #: k × the reaction time. Under 1/4, the ring is stable at any delay.
    momentum_gap: float = 0.6  #: rad. Rings with wider gaps are small enough to settle without momentum.
    momentum_damping: float = 1.8  #: Momentum's leak in k × the mean gap, about critical for a long wave.
    momentum_delay: float = 0.25  #: The k × delay above which momentum would make the ring swing.
    calming: float = 0.55  #: The share of k that a formed ring drops for small imbalances: mostly noise.
    calm_band: float = 5.0  #: What is small there, in deviations of the noise and the tracking error.
    patience: float = 1.5  #: s without news after which trust in a phase fades. At twice that it is gone.
    slip_time: float = 1.5  #: s over which the measured phase's distance from the reference is smoothed.

    # The ring's speed.
    longest_hold: float = 6.0  #: s for which a crowd may loosen before the ring turns.
    creep: float = 0.02  #: The share of the rate meanwhile. It makes each fresh phase differ from the last.
    spin_up: float = 5.0  #: The least seconds over which the ring then gathers speed.
    sprint_share: float = 0.98  #: The same for a drone that catches up.
    thrust_share: float = 0.3  #: Of the vehicle's acceleration, for manoeuvres. The curve needs the rest.
    braking: float = 0.7  #: Closing speed² over that acceleration × the spare gap. Up to 1, both can stop.

    # The estimate of the delay.
    doubt_time: float = 16.0  #: s after the spin-up at which the ring corrects for most of the delay.
    delay_gain: float = 0.4  #: 1/s at which the estimate follows the ring until then.
    lasting_delay_gain: float = 0.06  #: 1/s ever after. It is low so that newcomers mend their own errors.
    centring: float = 0.8  #: The pull to a whole step. From 2 it would hold a drone that is one step off.
    steady_gaps: float = 0.012  #: The relative change of the mean gap at which it learns at half speed.
    steady_noise: float = 0.3  #: σ that are added to that.

    # Joining.
    some_room: float = 1.12  #: The gap, in clearances, from which a drone moves towards the curve.
    defended: float = 1.25  #: The gap under which it does not close on a neighbour.
    full_room: float = 1.38  #: The gap from which it moves towards the curve at full speed.
    crowded: float = 1.1  #: The multiple of full room under which it queues, and its margins fade.
    margin_fade: float = 0.2  #: 1/s at which they fade, so that a full ring can close.
    least_margin: float = 0.2  #: The share of each margin that never fades.
    standoff: float = 1.0  #: Clearances outside the curve at which a drone waits for room.
    approach_gain: float = 1.2  #: Speed towards the curve per metre of offset, in k.
    most_approach_gain: float = 1.5  #: 1/s, the most k that counts for it.
    approach_share: float = 0.85  #: The most of the vehicle's speed that the approach takes.
    #: Radii from the axis between which a drone starts to give up height: on a sphere, and on a loop.
    levels: tuple[tuple[float, float], ...] = ((0.5, 0.7), (0.92, 0.99))
    #: The least share of the radius at which a drone inside reckons its gaps: likewise.
    lever_shares: tuple[float, float] = (0.6, 0.9)
    queue_slack: float = 0.015  #: The share of the rate by which a leader must be slow to be queued behind.
    queue_noise: float = 8.0  #: σ per second that are added to that.
    queue_limit: float = 2.3  #: Least gaps flown in 1 / k, above which braking would grow into a pile-up.
