"""The Crazyflies that `vehicle.model` names: each figure, and where it comes from."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Figure(NamedTuple):
    """A value in the units of the `Vehicle` attribute of its name, and its source."""

    value: Any
    source: str


_FIRMWARE = "crazyflie-firmware 2026.08, platform_defaults_cf2.h"
_BRUSHLESS_FIRMWARE = "crazyflie-firmware 2026.08, platform_defaults_cf21bl.h"
_CF2X = "gym-pybullet-drones 2.1.0, the CF2X"
_CF21B = "utiasDSL/drone-models at 35982d3, the cf21B_500"
_VOLTAGE_CURVE = "the firmware's thrust curve at 3.45 V, a battery's usual voltage under load"
_NANOBENCH_FIT = "swarm-bench flights --fit, on 16 of NanoBench's flights"

_CF21_PLUS = {
    "mass": Figure(0.029, _FIRMWARE),
    "inertia": Figure((1.4e-5, 1.4e-5, 2.17e-5), _CF2X),
    "body_radius": Figure(0.06, _CF2X),
    "body_height": Figure(0.025, _CF2X),
    "arm": Figure(0.046, _FIRMWARE),
    "min_thrust": Figure(0.0128, _FIRMWARE),
    "max_thrust": Figure(0.12, _FIRMWARE),
    "peak_thrust": Figure(0.16, _VOLTAGE_CURVE),
    "torque_per_thrust": Figure(0.00699, _FIRMWARE),
    "motor_lag": Figure(0.07, "0.05 to 0.105 s in the logs of NanoBench, IMRCLab, ARPL and Caltech"),
    "drag": Figure(0.0116, "0.4/s of the mass; 0.35 to 0.45 in the logs of NanoBench, IMRCLab and Caltech"),
    "drag_lever": Figure(0.052, "a torque of 0.6 mN m per m/s, as in IMRCLab's logs; 0.76 in NanoBench's"),
    "axial_drag": Figure(0.0062, _CF2X),
    "rotor_radius": Figure(0.0231, _CF2X),
    "ground_effect": Figure(11.37, _CF2X),
    "downwash": Figure(0.44, "fitted to 14 two-drone flights of Neural-Swarm"),
    "located_by": Figure("poses", "what swarm-env fly forwards by default"),
    "estimator_lag": Figure(0.36, "the firmware's noise constants, for 50 fixes a second"),
    "thrust_base": Figure(36000.0, _FIRMWARE),
    "rate_p": Figure(250.0, _FIRMWARE),
    "rate_i": Figure(500.0, _FIRMWARE),
    "needs_arming": Figure(False, _FIRMWARE),
    "idle_command": Figure(0, _FIRMWARE),
    "low_voltage": Figure(3.2, _FIRMWARE),
}

_CF21 = {
    **_CF21_PLUS,
    "peak_thrust": Figure(0.173, _VOLTAGE_CURVE),
    "torque_per_thrust": Figure(0.00735, _FIRMWARE),
}

# No flight of a Brushless has been replayed. Its wake and its estimate are taken to be a brushed drone's.
_BRUSHLESS = {
    **_CF21_PLUS,
    "mass": Figure(0.0393, _BRUSHLESS_FIRMWARE),
    "inertia": Figure((2.26e-5, 2.54e-5, 4.44e-5), f"{_CF21B}, scaled from 43.4 g"),
    "body_radius": Figure(0.065, "the CF2X's, scaled with the arm"),
    "arm": Figure(0.05, _BRUSHLESS_FIRMWARE),
    "min_thrust": Figure(0.0214, _BRUSHLESS_FIRMWARE),
    "max_thrust": Figure(0.2, _BRUSHLESS_FIRMWARE),
    "peak_thrust": Figure(0.239, _VOLTAGE_CURVE),
    "torque_per_thrust": Figure(0.00569, _BRUSHLESS_FIRMWARE),
    "motor_lag": Figure(0.066, _CF21B),
    "drag": Figure(0.0195, f"{_CF21B}, scaled from 43.4 g"),
    "drag_lever": Figure(0.031, "assumed: the brushed drones' drag torque"),
    "axial_drag": Figure(0.0084, "assumed: the brushed drones' drag over mass"),
    "rotor_radius": Figure(0.0275, _CF21B),
    "thrust_base": Figure(30000.0, _BRUSHLESS_FIRMWARE),
    "rate_p": Figure(200.0, _BRUSHLESS_FIRMWARE),
    "rate_i": Figure(400.0, _BRUSHLESS_FIRMWARE),
    "needs_arming": Figure(True, "crazyflie-firmware 2026.08, the cf21bl build"),
    "idle_command": Figure(7000, "crazyflie-firmware 2026.08, platform_defaults.h"),
    "low_voltage": Figure(3.35, _BRUSHLESS_FIRMWARE),
}

# One lab's drone, which hovers as if it weighed 44 g. Weak motors would look the same.
_NANOBENCH = {
    **_CF21_PLUS,
    "mass": Figure(0.0441, _NANOBENCH_FIT),
    "inertia": Figure((2.13e-5, 2.13e-5, 3.3e-5), "the CF2X's, scaled with the mass"),
    "drag": Figure(0.0164, _NANOBENCH_FIT),
    "drag_lever": Figure(0.0189, _NANOBENCH_FIT),
    "axial_drag": Figure(0.00943, "the CF2X's, scaled with the mass"),
    "located_by": Figure("positions", "the tilt errors in NanoBench's logs"),
    "estimator_lag": Figure(0.263, _NANOBENCH_FIT),
}

DEFAULT_MODEL = "cf2.1+"
MODELS: Mapping[str, Mapping[str, Figure]] = {
    DEFAULT_MODEL: _CF21_PLUS,
    "cf2.1": _CF21,
    "brushless": _BRUSHLESS,
    "nanobench": _NANOBENCH,
}
