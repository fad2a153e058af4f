"""What the kernels of the tracking are told: the tuning, and what follows from the curve and the vehicle."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from swarm_controllers.tracking.response import notch_filter, response_of
from swarm_controllers.tracking.steering import HARMONICS
from swarm_controllers.tracking.tuning import TrackingTuning
from swarm_env import PolicyContext
from swarm_env.support.arrays import Floats, Records

_ASTRAY_TIME = 0.2  # s of flight that are added to `TrackingTuning.astray`
_QUICKEST = 0.1  # s. A shorter step makes no vehicle react sooner.


def constants_for(context: PolicyContext, tangents: Floats, tuning: TrackingTuning) -> dict[str, Any]:
    """In metres, seconds and radians. `tangents` (n, 3) are at even phases, from 0 to 2π inclusive."""
    curve, vehicle, dt = context.curve, context.vehicle, context.dt
    response = response_of(vehicle, dt, tuning)
    norm = math.inf if vehicle.limits_per_axis else 2
    stretch = np.linalg.norm(tangents, norm, axis=1).max()
    bend = np.linalg.norm(np.diff(tangents, axis=0), norm, axis=1).max() / (math.tau / (len(tangents) - 1))
    max_speed, max_acceleration = vehicle.max_speed or math.inf, vehicle.max_acceleration or math.inf
    cruise = tuning.cruise_share * min(max_speed / stretch, math.sqrt(max_acceleration / bend))
    rate = min(abs(curve.rate), cruise)
    # A vehicle with no stated limits is asked for twice the curve's rate, or a radius in its settling time.
    settling = 1.0 + 4.0 * vehicle.lag
    top_speed = vehicle.max_speed or max(2.0 * rate * stretch, 1.5 * curve.radius / settling, 1.0)
    reaction = max(dt, _QUICKEST) + tuning.lag_share * vehicle.lag + 0.5 * response.latency
    # Damping calls for a gentler gain, but takes nothing from what the vehicle can follow.
    undamped = reaction - tuning.lag_share * response.damping
    # Whatever the setpoint, x⁺ − x is a multiple of v plus lift × (v⁺ − v).
    step, lift = response.step, response.step[:, 0, 0] / response.step[:, 1, 0]
    return {
        **asdict(tuning),
        **response._asdict(),
        "dt": dt,
        "low": context.arena.low,
        "high": context.arena.high,
        "max_speed": max_speed,
        "max_acceleration": max_acceleration,
        "per_axis": vehicle.limits_per_axis,
        "stretch": stretch,  # the curve's greatest speed and acceleration at 1 rad/s
        "bend": bend,
        "rate": rate,
        "top_speed": top_speed,
        "top_acceleration": vehicle.max_acceleration or 4.0 * max(rate**2 * bend, top_speed / settling),
        "reaction": reaction,
        "undamped": undamped,
        "astray": tuning.astray + _ASTRAY_TIME * rate * curve.radius,
        "coast": step[:, 0, 1] + lift * (1.0 - step[:, 1, 1]) + response.horizon,
        "lift": lift + response.horizon,
        "notch": notch_filter(dt, tuning),
        "decay": math.exp(-dt / undamped),
        "learning": min(tuning.ripple_gain * rate, tuning.most_ripple_gain)
        * (rate * undamped * np.arange(1, HARMONICS + 1) < tuning.ripple_band),
    }


def as_record(constants: Mapping[str, Any]) -> Records:
    """An array of one record, which costs a kernel a single argument."""
    layout = np.dtype([(name, "f8", np.shape(value)) for name, value in constants.items()])
    return np.array([tuple(constants.values())], dtype=layout)
