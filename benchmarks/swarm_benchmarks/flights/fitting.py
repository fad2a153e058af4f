"""Fitting the vehicle's drag and its estimator's lag to flights."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from swarm_benchmarks.flights.replay import Stretch, replay
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Floats

DEFAULTS_FITTED_ON = ("B2_circle_medium_rep2", "B3_figure8_fast_rep2", "B5_helix_medium_rep1")
"""The NanoBench flights behind the defaults of `Vehicle`."""

# A first guess and the limits. Mass is left out: positions show only drag per mass. Weigh the drone.
_PARAMETERS = {
    "drag": (0.01, 0.0, 0.1),
    "drag_lever": (0.02, 0.0, 0.1),
    "estimator_lag": (0.3, 0.05, 1.0),
}


def fit(stretches: Sequence[Stretch], vehicle: Vehicle) -> dict[str, float]:
    """The values, to three digits, with which `quadrotor` has the least squared error over these flights."""

    def residuals(values: Floats) -> Floats:
        trial = vehicle.model_copy(update=dict(zip(_PARAMETERS, values.tolist(), strict=True)))
        misses = [
            (replay(each, "quadrotor", trial).position - each.position)[each.counted] for each in stretches
        ]
        return np.concatenate(misses).ravel()

    guess, low, high = np.array(list(_PARAMETERS.values())).T
    best = least_squares(
        residuals,
        guess,
        bounds=(low, high),
        x_scale=guess,
        diff_step=[1e-3] * len(guess),
        ftol=1e-6,
        max_nfev=30,
    )
    return {name: float(f"{value:.3g}") for name, value in zip(_PARAMETERS, best.x, strict=True)}
