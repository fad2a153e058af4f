"""Fitting a vehicle to flights."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from swarm_benchmarks.flights.replay import replay, unwinding
from swarm_benchmarks.flights.stretches import DT, SETTLING, Stretch
from swarm_env.scenarios.vehicle import GRAVITY, Vehicle
from swarm_env.support.arrays import Floats

NANOBENCH_FITTED_ON = (
    "B10_lissajous_fast_rep1",
    "B2_circle_fast_rep3",
    "B2_circle_slow_rep3",
    "B3_figure8_slow_rep1",
    "B5_helix_fast_rep1",
    "B5_helix_medium_rep2",
    "B5_helix_slow_rep1",
    "B6_linear_ramp_rep3",
    "B7_oval_fast_rep3",
    "B7_oval_medium_rep3",
    "B8_star_fast_rep1",
    "B9_trefoil_fast_rep1",
    "B9_trefoil_medium_rep13",
    "B9_trefoil_slow_rep1",
    "B9_trefoil_slow_rep15",
    "B9_trefoil_slow_rep18",
)
"""The flights behind the model `nanobench`: every third usable one by name, six set aside for the tests."""


class Span(NamedTuple):
    """A key's limits, and by how much it usually differs from its model's figure."""

    low: float
    high: float
    usual: float


SPANS = {
    "mass": Span(0.005, 1.0, 0.01),
    "latency": Span(0.0, 0.99, 0.1),
    "drag": Span(0.0, 0.5, 0.002),
    "drag_lever": Span(0.0, 0.2, 0.02),
    "estimator_lag": Span(0.05, 1.0, 0.1),
}
"""The keys that are fitted."""

# Metres. No log is trusted to be finer than this.
_LEAST_ERROR = 0.001
_ROUNDS = 3
# Metres of standard deviation in height, under which a flight is level.
_LEVEL = 0.02
# The first guesses: shares of full thrust that a hover takes, and seconds. No heavier drone is tried.
_HOVER_SHARES, _LATENCIES = (0.45, 0.6, 0.75, 0.88, 0.98), (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5)


class Fitted(NamedTuple):
    value: float
    spread: float
    """A rough standard error. Where it is near the key's usual difference, the flights have told little."""


def fit(stretches: Sequence[Stretch], vehicle: Vehicle, held: Collection[str] = ()) -> dict[str, Fitted]:
    """The most likely values of the keys of `SPANS`, but the `held` ones, for these flights on `quadrotor`.

    Drag, its lever and the estimate's lag can stand in for each other. So each key is drawn towards the
    vehicle's own value, the more strongly the shorter and the noisier the flights are.
    """
    keys = [key for key in SPANS if key not in held]
    low, high, usual = np.array([SPANS[key] for key in keys]).T
    if "mass" in keys:
        high[keys.index("mass")] = _masses(vehicle)[-1]
    samples = sum(int(each.counted.sum()) for each in stretches)
    # Errors last for seconds, so a flight holds far fewer independent ones than samples.
    independent = max(samples * DT / SETTLING, 1.0)

    # SciPy's steps are in proportion to each value, so it is given none that is near zero.
    def values_at(point: Floats) -> dict[str, float]:
        return dict(zip(keys, ((point - 1.0) * usual).tolist(), strict=True))

    def residuals(point: Floats, error: float) -> Floats:
        values = values_at(point)
        plain = with_values(vehicle, {key: values[key] for key in values.keys() & {"mass"}})
        pulls = [(values[key] - getattr(plain, key)) / SPANS[key].usual for key in keys]
        misses = _misses(stretches, with_values(vehicle, values))
        return np.concatenate([misses * math.sqrt(independent / samples) / error, pulls])

    nearest = _nearest(stretches, vehicle, keys)
    guess = np.clip([getattr(nearest, key) for key in keys], low, high)
    point, *bounds = (each / usual + 1.0 for each in (guess, low, high))
    # Each round weighs the flights by the error that the round before could not explain.
    error = max(float(np.linalg.norm(_misses(stretches, nearest))) / math.sqrt(samples), _LEAST_ERROR)
    for _ in range(_ROUNDS):
        best = least_squares(
            residuals,
            point,
            bounds=tuple(bounds),
            diff_step=[1e-3] * len(keys),
            ftol=1e-4,
            max_nfev=30,
            args=(error,),
        )
        point = best.x
        error = max(
            error * float(np.linalg.norm(best.fun[: -len(keys)])) / math.sqrt(independent), _LEAST_ERROR
        )
    slopes = np.asarray(best.jac, dtype=float)
    spreads = usual * np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)))
    return {
        key: Fitted(round(value, 3) if key == "latency" else float(f"{value:.3g}"), spread)
        for (key, value), spread in zip(values_at(point).items(), spreads.tolist(), strict=True)
    }


def shows_mass(stretches: Sequence[Stretch]) -> bool:
    """Mass shows only in how a drone climbs and sinks. In level flight it would stand in for other errors."""
    return any(each.take_off or each.setpoint[each.counted, 2].std() > _LEVEL for each in stretches)


def with_values(vehicle: Vehicle, values: Mapping[str, float]) -> Vehicle:
    """The vehicle with these keys. It stays the same model, located in the same way."""
    return Vehicle(**vehicle.keys_with({"model": vehicle.model, "located_by": vehicle.located_by, **values}))


def _masses(vehicle: Vehicle) -> list[float]:
    thrust = 4.0 * min(vehicle.max_thrust, vehicle.peak_thrust) * (1.0 - vehicle.thrust_spread)
    masses = np.array(_HOVER_SHARES) * thrust / (GRAVITY * (1.0 + vehicle.mass_spread))
    return [float(mass) for mass in masses.clip(SPANS["mass"].low, SPANS["mass"].high)]


def _nearest(stretches: Sequence[Stretch], vehicle: Vehicle, keys: Collection[str]) -> Vehicle:
    """The best of a coarse grid. From a wrong latency, a fit can slide to a wrong mass and stay there."""
    grid = {
        key: values for key, values in (("mass", _masses(vehicle)), ("latency", _LATENCIES)) if key in keys
    }
    trials = (with_values(vehicle, dict(zip(grid, each, strict=True))) for each in product(*grid.values()))
    return min(trials, key=lambda trial: float(np.linalg.norm(_misses(stretches, trial))))


def _misses(stretches: Sequence[Stretch], vehicle: Vehicle) -> Floats:
    misses = []
    for stretch, flown in zip(stretches, replay(stretches, "quadrotor", vehicle), strict=True):
        miss = (flown.position - stretch.position)[stretch.counted]
        if stretch.take_off is None:
            # What an unlogged take-off left in the height loop says nothing of the vehicle.
            miss[:, 2] -= unwinding(stretch.time[stretch.counted], miss[:, 2])
        misses.append(miss.ravel())
    return np.concatenate(misses)
