"""The `robust` policy: its law, and why it is stable. Each drone makes its vehicle follow a reference point.

**Spacing.** A drone's imbalance is its gap ahead less its gap behind. With τ the delay of its neighbours'
messages, the reference's phase moves at

    Ω + k e + m      e = imbalance + 2 Ω τ      k = 0.22 / (max(dt, 0.1 s) + 0.4 lag + 0.5 latency + 0.22 τ)

- Ω is the nominal rate, or 93% of what the vehicle can do if that is less. Drones creep for up to 6 s while
  they spread, and then speed up together.
- The imbalance is smoothed over 0.4 lag, or it would ring with a Crazyflie.
- m is momentum, for mean gaps g under 0.6 rad: m' = k² (1 − g / 0.6) e − 1.8 k g m. It damps the ring's
  longest wave about critically at any size.
- A repeated phase is stale, and is carried forward at that neighbour's speed. After 3 s without news, a drone
  just flies at Ω.
- A neighbour that has slipped past has a negative gap, of a quarter of a turn at most.

**The delay.** The silence before the neighbours' second messages is a first estimate of τ and an upper bound;
a later arrival starts from 0, with a bound of 3 s. True imbalances sum to zero around the ring, so the
estimate then integrates whatever imbalance remains. One drone cannot tell its own error from another's, so
the ring first evens out uncorrected, where every drone sees τ itself.

**Joining.** All points of one phase lie in one plane, so a gap is a distance from the neighbour's plane. With
D two safety radii:

1. A drone closes on a neighbour no faster than k × (gap − 1.25 D).
2. It moves within its plane, towards the curve, only when both gaps exceed 1.12 D, or it is alone. Near the
   axis it goes outward first.
3. While it has no room, these margins fade over 5 s to the least gap that is safe on the curve.
4. Close behind a slower drone it takes that one's pace, so a ring waits for a straggler.

**Tracking.** A model of the vehicle is steered onto the reference, and its setpoint is sent, so noise never
enters. An integral removes steady wind. Four harmonics of the phase learn the errors that repeat each lap. On
a Crazyflie, notched feedback fights gusts. A drone that is pushed 0.4 m from its model joins anew.

**Stability.** In an even ring with no limit active, each drone follows the mean of its neighbours' delayed
phases through H = L / (1 + L). With τ learned at γ per second and the smoothing time T,
L(s) = 2 k exp(−s dt) / ((s + γ) (1 + s T)). At every frequency, Re L ≥ −2 k (dt + T) ≥ −0.44, so |H| < 1. A
delay changes no gain, so by the small-gain theorem spacing and estimate are stable for any constant delay and
any number of drones. Only the common rotation is neutral, and errors of τ that cancel around the ring, which
cost gap error.

With momentum and no delay, a wave of j periods around n drones obeys s² + (λ + k μ) s + (k λ + κ) μ = 0,
where μ = 2 − 2 cos(2π j / n), and κ and λ are m's two gains. All coefficients are positive, so it decays.
That does not hold for every delay, so momentum is off when k τ > 1/4.

The argument is linear, and takes γ as constant and τ as unrounded. The joining rules are no proof against
collision. A subclass may set another `Tuning`, though its fields may change between releases.
"""

from swarm_controllers.robust.policy import RobustPolicy
from swarm_controllers.robust.tuning import Tuning

__all__ = ["RobustPolicy", "Tuning"]
