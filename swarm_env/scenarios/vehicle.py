"""The scenario's `[vehicle]` table. Each backend reads the part that describes its kind of vehicle."""

import math

from pydantic import Field

from swarm_env.support.tables import Number, Table


class Vehicle(Table):
    # The double integrator; the gains are the paper's.
    position_gain: Number = Field(default=6.0, gt=0.0)
    """k_x, in 1/s²."""
    velocity_gain: Number = Field(default=6.5 * math.sqrt(2.0), gt=0.0)
    """k_v, in 1/s."""
    max_acceleration: Number | None = Field(default=None, gt=0.0)
    """m/s², on the vector's length."""
    max_speed: Number | None = Field(default=None, gt=0.0)
    """m/s, on the vector's length."""
