"""How far the onboard estimate strays from the truth.

In flight, the stock Kalman filter predicts from the force along the rotors' axis alone, so it misses the
rotors' sideways drag D (as an acceleration). Once it has settled, its errors on each horizontal axis obey

    p' = v − k₁ p        v' = a − D − k₂ p        a' = −k₃ p

where a is the acceleration that the error in tilt implies. Without drag the estimate is exact.

- Given positions only, the filter ends up mistaking all of D for a tilt. Its three poles are Butterworth's,
  with the bandwidth w = 1 / estimator_lag.
- Given poses, it knows its tilt, so k₃ = 0 and a = 0. D then leaves lasting errors in position and velocity:
  the drone believes that it is further on and faster than it is. The two poles are Butterworth's again.
"""

import math

from swarm_env.backends.quadrotor.blocks import LANES
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.scenarios.vehicle import GRAVITY, Vehicle
from swarm_env.support.arrays import Record, Vector

# The densities of the firmware's process noise. That of velocity, in m²/s³, includes the 12% which the
# measured tilt's noise adds; that of tilt is for the acceleration that it implies, in m²/s⁵.
VELOCITY_NOISE, TILT_NOISE = 2.8e-4, 1e-5 * GRAVITY**2


def estimator_gains(vehicle: Vehicle) -> Vector:
    return gains_of(vehicle.located_by, vehicle.estimator_lag)


def gains_of(located_by: str, estimator_lag: float) -> Vector:
    """k₁, k₂ and k₃, in 1/s, 1/s² and 1/s³."""
    w = 1.0 / estimator_lag
    if located_by == "positions":
        return 2.0 * w, 2.0 * w * w, w * w * w
    # The same fixes serve both filters, and w tells how noisy they are.
    position_noise = TILT_NOISE / w**6
    k2 = math.sqrt(VELOCITY_NOISE / position_noise)
    return math.sqrt(2.0 * k2), k2, 0.0


def steady_errors(vehicle: Vehicle) -> tuple[float, float]:
    """In straight flight, the estimate's lead in seconds, and the share by which it overstates the speed."""
    k1, k2, k3 = estimator_gains(vehicle)
    lead = 0.0 if k3 else vehicle.drag / vehicle.mass / k2
    return lead, k1 * lead


@inlined
def _advance_axis(block: Record, axis: int, lane: int, period: float, per_mass: float, k: Vector) -> None:
    p, v, a = block.position_error, block.velocity_error, block.tilt_error
    # The tiny term stops the errors' decay short of subnormal numbers, which are slow.
    unmodelled = per_mass * block.drag[axis, lane] / block.heaviness[lane] + 1e-30
    v[axis, lane] += period * (a[axis, lane] - unmodelled - k[1] * p[axis, lane])
    p[axis, lane] += period * (v[axis, lane] - k[0] * p[axis, lane])
    a[axis, lane] -= period * k[2] * p[axis, lane]


@kernel
def estimate(block: Record, model: Record) -> None:
    """Advance the errors by one beat."""
    period, per_mass, gains = model.beat, 1.0 / model.mass, model.estimator_gains
    k = gains[0], gains[1], gains[2]
    for lane in range(LANES):
        _advance_axis(block, 0, lane, period, per_mass, k)
        _advance_axis(block, 1, lane, period, per_mass, k)
