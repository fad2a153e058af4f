"""What a travelling curve adds to every setpoint, so that the drones keep up with it."""

import numpy as np

from swarm_env.backends.base import VehicleProfile
from swarm_env.geometry.curve import Curve
from swarm_env.support.arrays import Floats

# The gains of the stock firmware's height loop, in 1/s and 1/s².
_HEIGHT_GAIN, _HEIGHT_INTEGRAL = 2.0, 0.5


class TravelLead:
    """The curve's displacement, read ahead by the vehicle's lag, for one episode.

    A Crazyflie's height loop has an integrator, which takes up the lag of a steady climb within seconds.
    There the lead must fade in the same way, or the drones would fly above a rising curve.
    """

    def __init__(self, curve: Curve, vehicle: VehicleProfile, dt: float) -> None:
        self._curve, self._dt = curve, dt
        self._ahead = np.array([vehicle.lag])
        if vehicle.kind == "crazyflie" and vehicle.position_gain:
            latency = max(vehicle.lag - 1.0 / vehicle.position_gain, 0.0)
            self._ahead = np.array([vehicle.lag, latency + 1.0 / _HEIGHT_GAIN, latency])
        self._integral = 0.0
        self.shift: Floats = curve.displacement(0.0)
        """(3,) Metres to add to a setpoint in the curve's frame."""

    def advance(self, due: float) -> Floats:
        """The next `shift`, for the step that ends at `due` seconds."""
        moved = self._curve.displacement(due + self._ahead)
        self.shift = np.array(moved[0])
        if len(moved) > 1:
            led, wanted = moved[1:, 2].tolist()
            self.shift[2] = led - self._integral
            self._integral += self._dt * _HEIGHT_INTEGRAL / _HEIGHT_GAIN * (self.shift[2] - wanted)
        return self.shift
