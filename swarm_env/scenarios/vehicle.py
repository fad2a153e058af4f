"""The scenario's `[vehicle]` table. Each backend reads the part that describes its kind of vehicle."""

import math
from typing import Self

from pydantic import Field, model_validator

from swarm_env.support.validation import Number, Point, Table

GRAVITY = 9.81


class Vehicle(Table):
    """A point mass's gains, and a stock Crazyflie 2.1.

    Sources: "firmware" is the default build of crazyflie-firmware 2026.08; "CF2X" is the model of
    gym-pybullet-drones 2.1.0; "fitted" is `swarm-bench flights --fit` on three NanoBench flights.
    """

    # The double integrator; the gains are the paper's.
    position_gain: Number = Field(default=6.0, gt=0.0)
    """k_x, in 1/s²."""
    velocity_gain: Number = Field(default=6.5 * math.sqrt(2.0), gt=0.0)
    """k_v, in 1/s."""
    max_acceleration: Number | None = Field(default=None, gt=0.0)
    """m/s², on the vector's length."""
    max_speed: Number | None = Field(default=None, gt=0.0)
    """m/s, on the vector's length."""

    # The quadrotor's body.
    mass: Number = Field(default=0.029, ge=0.005, le=1.0)
    """kg, with battery and without decks or markers. Firmware."""
    inertia: Point = (1.4e-5, 1.4e-5, 2.17e-5)
    """kg m² about the body's x (forward), y (left) and z (up). CF2X."""
    body_radius: Number = Field(default=0.06, gt=0.0, le=0.5)
    """m, of the cylinder that collides. CF2X."""
    body_height: Number = Field(default=0.025, ge=0.01, le=0.5)
    """m, of that cylinder. CF2X."""

    # Its motors.
    arm: Number = Field(default=0.046, gt=0.0, le=0.5)
    """m, from the centre to each rotor of the X. Firmware."""
    max_thrust: Number = Field(default=0.12, gt=0.0, le=10.0)
    """N per motor at full command; thrust is linear in the command. Firmware."""
    torque_per_thrust: Number = Field(default=0.00699, gt=0.0, le=0.1)
    """m: a rotor's torque about its axis for each newton of thrust. Firmware."""
    motor_lag: Number = Field(default=0.03, ge=0.0, le=1.0)
    """s, the time constant of a motor's thrust. Assumed."""

    # The air.
    drag: Number = Field(default=0.0125, ge=0.0, le=0.2)
    """N per m/s of airspeed in the rotors' plane, at hover thrust; it grows with rotor speed. Fitted."""
    drag_lever: Number = Field(default=0.0102, ge=-0.2, le=0.2)
    """m above the centre of mass at which that drag acts, as it pitches a moving drone back. Fitted."""
    axial_drag: Number = Field(default=0.0062, ge=0.0, le=0.2)
    """N per m/s along the rotors' axis. CF2X."""
    rotor_radius: Number = Field(default=0.0231, gt=0.0, le=0.25)
    """m. CF2X."""
    ground_effect: Number = Field(default=11.37, ge=0.0, le=100.0)
    """At height h, thrust gains the share ground_effect × (rotor_radius / 4h)². CF2X."""
    downwash: Number = Field(default=0.5, ge=0.0, le=1.0)
    """The most that a drone is pushed down by one above it, as a share of that one's thrust. Assumed."""

    # Its lags.
    estimator_lag: Number = Field(default=0.337, ge=0.05, le=1.0)
    """s, one over the bandwidth with which the onboard estimate follows motion capture. Fitted."""
    latency: Number = Field(default=0.0, ge=0.0, le=1.0)
    """s, from an action to its arrival on board. It depends on the lab's radio and host."""

    # Each world draws these anew at every reset, uniformly.
    mass_spread: Number = Field(default=0.0, ge=0.0, le=0.5)
    """Mass and inertia are scaled by 1 ± this."""
    thrust_spread: Number = Field(default=0.0, ge=0.0, le=0.5)
    """Thrust is scaled by 1 ± this."""
    latency_spread: Number = Field(default=0.0, ge=0.0, le=1.0)
    """s. Up to this much is added to the latency."""

    @model_validator(mode="after")
    def _check_quadrotor(self) -> Self:
        if not all(1e-7 <= moment <= 1.0 for moment in self.inertia):
            raise ValueError(f"inertia must be from 1e-07 to 1 kg m² on each axis, not {list(self.inertia)}")
        weight = GRAVITY * self.mass * (1.0 + self.mass_spread)
        thrust = 4.0 * self.max_thrust * (1.0 - self.thrust_spread)
        if thrust <= weight:
            raise ValueError(
                f"the drone cannot hover: it may weigh {weight:.3g} N, and its four motors may give only "
                f"{thrust:.3g} N. Lower mass (in kg) or the spreads, or raise max_thrust."
            )
        return self
