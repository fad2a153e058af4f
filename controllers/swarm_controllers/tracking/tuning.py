"""The numbers of the tracking that were chosen by trial. All else follows from the curve and the vehicle.

Each part is there because `robust` flies a case worse without it:

| Without | Result |
|---|---|
| The integral | `gusty` has 16° of gap error, not 2.7°. In still air it changes nothing |
| The ripple | `lossy` has 0.015 m of path error, not 0.005 m |
| The feedback with its notch | `gusty` has 5.7° of gap error, not 2.7° |
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class TrackingTuning:
    """σ is the deviation of the position noise."""

    lag_share: float = 0.4  #: Of the vehicle's lag, which counts as reaction time.
    outlier: float = 6.0  #: σ beyond which a jump is real.
    cruise_share: float = 0.93  #: The most of the vehicle's top rate that the ring cruises at.
    integral_gain: float = 0.2  #: 1/s at which a steady push, such as wind, is taken out.
    ripple_gain: float = 0.15  #: How much of the error that repeats on each lap is learned per radian.
    most_ripple_gain: float = 0.1  #: 1/s, the most of that.
    ripple_band: float = 1.1  #: Radians of a harmonic per reaction time that the vehicle can follow.
    ripple_floor: float = 1.5  #: The mean square error, in σ², that is learned at half speed.
    ripple_forgetting: float = 0.03  #: Of the learning. It bounds what a stubborn error builds up.
    stiffness: float = 2.1  #: Setpoint per metre that a Crazyflie is off its model: gusts against latency.
    notch: tuple[float, float] = (4.4, 0.27)  #: Its notch (rad/s, damping), under the firmware's resonance.
    roll_off: tuple[float, float] = (10.0, 0.6)  #: Its low-pass (rad/s, damping).
    softening_noise: float = 0.005  #: m of noise at which the stiffness is halved.
    softening_miss: float = 0.1  #: m of lasting error at which it is halved.
    astray: float = 0.4  #: m from its model at which a drone counts as held or pushed, and joins anew.
