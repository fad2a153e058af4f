"""How far the onboard estimate strays from the truth.

In flight, the stock Kalman filter predicts from the force along the rotors' axis alone, so it misses the
rotors' sideways drag D (as an acceleration). Motion capture then pulls the estimated position, velocity and
tilt along, until the filter has mistaken all of D for a tilt. A settled filter of these three states has
Butterworth poles; with w its bandwidth, the errors on each horizontal axis obey

    p' = v − 2w p        v' = a − D − 2w² p        a' = −w³ p

where a is the acceleration that the error in tilt implies. Without drag the estimate is exact.
"""

from swarm_env.backends.quadrotor.blocks import LANES
from swarm_env.support.arrays import Record
from swarm_env.support.kernels import kernel


@kernel
def estimate(block: Record, model: Record) -> None:
    """Advance the errors by one beat."""
    period, w, per_mass = model.beat, 1.0 / model.estimator_lag, 1.0 / model.mass
    p, v, a = block.position_error, block.velocity_error, block.tilt_error
    for axis in range(2):
        for lane in range(LANES):
            # The tiny term stops the errors' decay short of subnormal numbers, which are slow.
            unmodelled = per_mass * block.drag[axis, lane] / block.heaviness[lane] + 1e-30
            v[axis, lane] += period * (a[axis, lane] - unmodelled - 2.0 * w * w * p[axis, lane])
            p[axis, lane] += period * (v[axis, lane] - 2.0 * w * p[axis, lane])
            a[axis, lane] -= period * w * w * w * p[axis, lane]
