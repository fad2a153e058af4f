"""The scenario's `[vehicle]` table. Each backend reads the part that describes its kind of vehicle."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from swarm_env.scenarios.vehicle_models import DEFAULT_MODEL, MODELS
from swarm_env.support.names import unknown_name
from swarm_env.support.validation import Number, Point, Table

GRAVITY = 9.81

_STOCK = {key: figure.value for key, figure in MODELS[DEFAULT_MODEL].items()}
_LONGEST_LEVER = 0.2
# What swarm-env 0.1 filled in, and stored with every run, where that is not the default model's.
_FORMER_DEFAULTS = {
    "motor_lag": 0.03,
    "drag": 0.0125,
    "drag_lever": 0.0102,
    "downwash": 0.5,
    "estimator_lag": 0.337,
    "located_by": "positions",
}
# A table that names all of these was written out by a program, and not by hand.
_ALWAYS_STORED = {"position_gain", "mass", "inertia", "body_height", "ground_effect", "latency_spread"}


class Vehicle(Table):
    """A point mass's gains, and a Crazyflie under its stock firmware.

    A key that is left out takes the figure of `model`, and follows the keys that are set, so that one key
    alone gives a consistent vehicle. That holds in an override of a loaded scenario too.

    - `inertia`, `drag` and `axial_drag` are in proportion to `mass`. `drag_lever` shrinks with it, which
      keeps the drag's torque.
    - `min_thrust` and `peak_thrust` are in proportion to `max_thrust`.
    - A table that names `estimator_lag` and no `model` is located by positions, unless it says otherwise.
      That is what the key means in the scenarios and runs of swarm-env 0.1, which so keep their estimate.
    - A stored run names every key. Under an override, those that equal their model's figure count as left
      out.
    """

    model: str = DEFAULT_MODEL
    """The type of Crazyflie: `cf2.1+`, `cf2.1`, `brushless` or `nanobench`. Other keys go over it."""

    # The double integrator; the gains are the paper's.
    position_gain: Number = Field(default=6.0, gt=0.0)
    """The double integrator's k_x, in 1/s²."""
    velocity_gain: Number = Field(default=6.5 * math.sqrt(2.0), gt=0.0)
    """The double integrator's k_v, in 1/s."""
    max_acceleration: Number | None = Field(default=None, gt=0.0)
    """The double integrator's limit on the length of its acceleration, in m/s²."""
    max_speed: Number | None = Field(default=None, gt=0.0)
    """The double integrator's limit on its speed, in m/s."""

    # The quadrotor's body.
    mass: Number = Field(default=_STOCK["mass"], ge=0.005, le=1.0)
    """kg, as it flies."""
    inertia: Point = _STOCK["inertia"]
    """kg m² about the body's x (forward), y (left) and z (up)."""
    body_radius: Number = Field(default=_STOCK["body_radius"], gt=0.0, le=0.5)
    """m, of the cylinder that collides."""
    body_height: Number = Field(default=_STOCK["body_height"], ge=0.01, le=0.5)
    """m, of that cylinder."""

    # Its motors.
    arm: Number = Field(default=_STOCK["arm"], gt=0.0, le=0.5)
    """m, from the centre to each rotor of the X."""
    max_thrust: Number = Field(default=_STOCK["max_thrust"], gt=0.0, le=10.0)
    """N per motor at full command; thrust is linear in the command."""
    min_thrust: Number = Field(default=_STOCK["min_thrust"], ge=0.0, le=10.0)
    """N. A motor that is asked for less stops."""
    peak_thrust: Number = Field(default=_STOCK["peak_thrust"], gt=0.0, le=20.0)
    """N from a motor at the battery's whole voltage. Steering may take one past full command, up to this."""
    torque_per_thrust: Number = Field(default=_STOCK["torque_per_thrust"], gt=0.0, le=0.1)
    """m: a rotor's torque about its axis for each newton of thrust."""
    motor_lag: Number = Field(default=_STOCK["motor_lag"], ge=0.0, le=1.0)
    """s, the time constant of a motor's thrust."""

    # The air.
    drag: Number = Field(default=_STOCK["drag"], ge=0.0, le=0.5)
    """N per m/s of airspeed in the rotors' plane, at hover thrust; it grows with rotor speed."""
    drag_lever: Number = Field(default=_STOCK["drag_lever"], ge=-_LONGEST_LEVER, le=_LONGEST_LEVER)
    """m above the centre of mass at which that drag acts, as it pitches a moving drone back."""
    axial_drag: Number = Field(default=_STOCK["axial_drag"], ge=0.0, le=0.5)
    """N per m/s along the rotors' axis."""
    rotor_radius: Number = Field(default=_STOCK["rotor_radius"], gt=0.0, le=0.25)
    """m, from a rotor's axis to its tip."""
    ground_effect: Number = Field(default=_STOCK["ground_effect"], ge=0.0, le=100.0)
    """At height h, thrust gains the share `ground_effect` × (`rotor_radius` / 4h)², up to 27%."""
    downwash: Number = Field(default=_STOCK["downwash"], ge=0.0, le=1.0)
    """The most that a drone is pushed down by one above it, as a share of that one's thrust."""

    # Its firmware.
    thrust_base: Number = Field(default=_STOCK["thrust_base"], ge=0.0, le=65535.0)
    """The thrust command, out of 65,535, to which the height loop adds."""
    rate_p: Number = Field(default=_STOCK["rate_p"], gt=0.0, le=1e4)
    """Command per degree per second of error in the roll or pitch rate."""
    rate_i: Number = Field(default=_STOCK["rate_i"], ge=0.0, le=1e4)
    """Command per degree of that error's integral."""
    located_by: Literal["poses", "positions"] = _STOCK["located_by"]
    """What the onboard estimate is given: `"positions"`, or `"poses"`, which hold orientations too."""
    estimator_lag: Number = Field(default=_STOCK["estimator_lag"], ge=0.05, le=1.0)
    """s, one over the bandwidth with which the onboard estimate follows positions alone.

    It stands for the quality of the fixes: 0.36 for 50 a second at the firmware's default
    `locSrv.extPosStdDev` of 1 cm, 0.26 with that parameter at 1 mm, and 0.28 for a deck. `swarm-env check`
    gives it for a fleet. Software drones ignore it, since they run the filter itself.
    """

    # Its link.
    latency: Number = Field(default=0.0, ge=0.0, le=1.0)
    """s, from an action to its arrival on board. It depends on the laboratory's radio and host."""

    # Each world draws these anew at every reset, uniformly.
    mass_spread: Number = Field(default=0.0, ge=0.0, le=0.5)
    """At each reset, each world scales its drones' mass and inertia by a uniform draw from 1 ± this."""
    thrust_spread: Number = Field(default=0.0, ge=0.0, le=0.5)
    """The same for thrust."""
    latency_spread: Number = Field(default=0.0, ge=0.0, le=1.0)
    """s. At each reset, each world adds up to this much to the latency."""

    @property
    def needs_arming(self) -> bool:
        """Whether the firmware waits for an arming request before it starts a motor."""
        return bool(MODELS[self.model]["needs_arming"].value)

    @property
    def idle_command(self) -> int:
        """The share of the battery's voltage, out of 65,535, at which an armed drone's motors idle."""
        return int(MODELS[self.model]["idle_command"].value)

    @property
    def low_voltage(self) -> float:
        """Volts under which the firmware reports a low battery."""
        return float(MODELS[self.model]["low_voltage"].value)

    def keys_with(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """The keys that were chosen for this vehicle, with `overrides` over them, to make another from.

        What a model filled in is left out, so that it follows a new `model`, `mass` or `max_thrust`. A stored
        vehicle names every key; there, the chosen ones are those that differ from its model's.
        """
        named = self.model_fields_set
        if not named >= _ALWAYS_STORED:
            return {key: getattr(self, key) for key in named} | dict(overrides)
        model = MODELS[self.model]
        filled = dict(Vehicle()) | _figures(self.model, self.mass, self.max_thrust)
        filled |= {key: model[key].value for key in ("mass", "max_thrust")}
        if "model" in overrides and "model" not in named:
            filled = dict(Vehicle()) | _FORMER_DEFAULTS
        chosen = {key: value for key, value in self if value != filled[key]}
        return {**chosen, "model": self.model, **overrides}

    @field_validator("model")
    @classmethod
    def _check_model(cls, name: str) -> str:
        if name not in MODELS:
            raise ValueError(unknown_name("model", name, MODELS))
        return name

    def model_post_init(self, context: Any, /) -> None:
        named, model = self.model_fields_set, MODELS[self.model]
        mass, thrust = (getattr(self, k) if k in named else model[k].value for k in ("mass", "max_thrust"))
        figures = _figures(self.model, mass, thrust)
        # Before there were models, the only estimate that had a lag was the one from positions.
        if "estimator_lag" in named and "model" not in named:
            figures["located_by"] = "positions"
        self.__dict__.update({key: figures[key] for key in figures.keys() & self.__dict__.keys() - named})

    @model_validator(mode="after")
    def _check_quadrotor(self) -> Self:
        if not all(1e-7 <= moment <= 1.0 for moment in self.inertia):
            raise ValueError(f"inertia must be from 1e-07 to 1 kg m² on each axis, not {list(self.inertia)}")
        weight = GRAVITY * self.mass * (1.0 + self.mass_spread)
        thrust = 4.0 * min(self.max_thrust, self.peak_thrust) * (1.0 - self.thrust_spread)
        if thrust <= weight:
            weakest = "peak_thrust" if self.peak_thrust < self.max_thrust else "max_thrust"
            raise ValueError(
                f"the drone cannot hover: it may weigh {weight:.3g} N, and its four motors may give only "
                f"{thrust:.3g} N. Lower mass (in kg) or the spreads, or raise {weakest}."
            )
        if self.min_thrust >= self.max_thrust:
            raise ValueError(f"min_thrust must be under max_thrust, which is {self.max_thrust:g} N")
        return self


def _figures(model: str, mass: float, max_thrust: float) -> dict[str, Any]:
    """A model's figures, for a drone of this mass and thrust."""
    figures = {key: figure.value for key, figure in MODELS[model].items()}
    heavier, stronger = mass / figures["mass"], max_thrust / figures["max_thrust"]

    def scaled(value: float, factor: float) -> float:
        return float(f"{value * factor:.6g}")

    return figures | {
        "mass": mass,
        "inertia": tuple(scaled(moment, heavier) for moment in figures["inertia"]),
        # Labs' drones of different masses share their drag over mass, and roughly their drag's torque.
        "drag": scaled(figures["drag"], heavier),
        "axial_drag": scaled(figures["axial_drag"], heavier),
        "drag_lever": min(scaled(figures["drag_lever"], 1.0 / heavier), _LONGEST_LEVER),
        "max_thrust": max_thrust,
        "min_thrust": scaled(figures["min_thrust"], stronger),
        "peak_thrust": scaled(figures["peak_thrust"], stronger),
    }
