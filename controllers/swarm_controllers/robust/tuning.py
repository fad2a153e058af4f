"""Every number of `robust` that was chosen by trial. All else follows from the curve and the vehicle."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The defaults were chosen on training labs and the built-in scenarios. k is the spacing gain in 1/s."""

    spacing_gain: float = 0.22
    """k × the reaction time. The ring is stable at any delay while this is under 1/4."""
    lag_share: float = 0.4
    """The share of the vehicle's lag that counts as reaction time, and over which imbalances are smoothed."""
    momentum_gap: float = 0.6
    """rad. Rings with wider gaps are small enough to settle without momentum."""
    momentum_damping: float = 1.8
    """Momentum's leak, in k × the mean gap: about critical for the longest wave."""
    momentum_delay: float = 0.25
    """The k × delay above which momentum would make the ring swing, and is off."""
    calming: float = 0.55
    """The share of k that a formed ring gives up for small imbalances, so that it chases less noise."""
    calm_band: float = 5.0
    """What is small there, in deviations of the noise and the tracking error."""
    patience: float = 1.5
    """s without news after which trust in the neighbours' phases fades. At twice that it is gone."""
    outlier: float = 6.0
    """Deviations of the noise beyond which a jump is real."""

    longest_hold: float = 6.0
    """s for which a crowd may loosen before the ring turns."""
    creep: float = 0.02
    """The share of the rate meanwhile. It makes every fresh phase differ from the last."""
    spin_up: float = 5.0
    """The least seconds over which the ring then gathers speed."""
    cruise_share: float = 0.93
    """The most of the vehicle's top rate that the ring cruises at."""
    sprint_share: float = 0.98
    """The same for a drone that catches up."""
    thrust_share: float = 0.3
    """The share of the vehicle's acceleration for manoeuvres. The rest is for the curve and for gusts."""
    braking: float = 0.7
    """The most closing speed², over that acceleration × the spare gap. Up to 1 lets two drones stop."""

    doubt_time: float = 16.0
    """s after the spin-up at which the ring corrects for most of the delay."""
    delay_gain: float = 0.4
    """1/s at which the estimate of the delay follows the ring until then."""
    lasting_delay_gain: float = 0.06
    """1/s ever after. It is low so that a newcomer, which learns at k, removes its own error."""
    centring: float = 0.8
    """The pull of the estimate to a whole step. From 2 it would hold a drone that is one step off."""
    steady_gaps: float = 0.012
    """The change of the mean gap, as a share of it, at which the estimate learns at half speed."""
    steady_noise: float = 0.3
    """Deviations of the noise that are added to that."""

    some_room: float = 1.12
    """The gap, in clearances (two safety radii), from which a drone moves towards the curve."""
    defended: float = 1.25
    """The gap under which it does not close on a neighbour."""
    full_room: float = 1.38
    """The gap from which it moves towards the curve at full speed."""
    crowded: float = 1.1
    """The multiple of full room under which it queues, and its margins fade."""
    margin_fade: float = 0.2
    """1/s at which they fade, so that a full ring can close."""
    least_margin: float = 0.2
    """The share of each margin that never fades."""
    standoff: float = 1.0
    """Clearances outside the curve at which a drone waits for room."""
    approach_gain: float = 1.2
    """Speed towards the curve per metre of offset, in k."""
    most_approach_gain: float = 1.5
    """1/s, the most k that counts for it."""
    approach_share: float = 0.85
    """The most of the vehicle's speed that the approach takes."""
    levels: tuple[tuple[float, float], ...] = ((0.5, 0.7), (0.92, 0.99))
    """Radii from the axis between which a drone starts to give up height: on a sphere, and on a loop."""
    lever_shares: tuple[float, float] = (0.6, 0.9)
    """The least share of the radius at which a drone inside reckons its gaps: likewise."""
    queue_slack: float = 0.015
    """The share of the rate by which a leader must be slow to be queued behind."""
    queue_noise: float = 8.0
    """Deviations of the noise per second that are added to that."""
    queue_limit: float = 2.3
    """Least gaps flown in 1 / k, above which braking for a leader would grow into a pile-up."""

    integral_gain: float = 0.2
    """1/s at which a vehicle that lags takes out a steady push, such as wind."""
    ripple_gain: float = 0.15
    """How much of the error that repeats on each lap is learned per radian flown."""
    most_ripple_gain: float = 0.1
    """1/s, the most of that."""
    ripple_band: float = 1.1
    """Radians of a harmonic per reaction time above which the vehicle cannot follow it."""
    ripple_floor: float = 1.5
    """The mean square error, in variances of the noise, that is learned at half speed."""
    ripple_forgetting: float = 0.03
    """As a share of the learning. It bounds what an error that cannot be removed builds up."""
    stiffness: float = 2.1
    """Metres of setpoint per metre that a Crazyflie is off its model. It trades gusts against latency."""
    notch: tuple[float, float] = (4.4, 0.27)
    """(rad/s, damping) of that feedback's notch, just under the firmware's resonance."""
    roll_off: tuple[float, float] = (10.0, 0.6)
    """(rad/s, damping) of its low-pass."""
    softening_noise: float = 0.005
    """m of noise at which the stiffness is halved."""
    softening_miss: float = 0.1
    """m of lasting error at which it is halved."""
    slip_time: float = 1.5
    """s over which a drone smooths how far its measured phase is from its reference."""
    astray: float = 0.4
    """m from its model at which a drone counts as held or pushed, and joins anew."""
