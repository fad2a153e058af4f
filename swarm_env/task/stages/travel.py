"""What a travelling curve adds to every setpoint, so that the drones keep up with it."""

import numpy as np

from swarm_env.support.arrays import Floats
from swarm_env.task.stages.base import BatchStage, Plan
from swarm_env.task.state import State

# The gains of the stock firmware's height loop, in 1/s and 1/s².
_HEIGHT_GAIN, _HEIGHT_INTEGRAL = 2.0, 0.5


class LeadTravel(BatchStage[Floats]):
    """The curve's displacement, read ahead by the vehicle's lag.

    A Crazyflie's height loop has an integrator, which takes up the lag of a steady climb within seconds.
    There the lead must fade in the same way, or the drones would fly above a rising curve. The stage's memory
    is that integral.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        vehicle = plan.vehicle
        self._ahead = np.array([vehicle.lag])
        if vehicle.kind == "crazyflie" and vehicle.position_gain:
            latency = max(vehicle.lag - 1.0 / vehicle.position_gain, 0.0)
            self._ahead = np.array([vehicle.lag, latency + 1.0 / _HEIGHT_GAIN, latency])

    @classmethod
    def needed(cls, plan: Plan) -> bool:
        return plan.scenario.curve.travel is not None

    def begin(self, state: State) -> Floats:
        state.lead = self.plan.scenario.curve.displacement(0.0)
        return np.zeros(())

    def run(self, state: State, memory: Floats) -> None:
        dt = self.plan.scenario.dt
        moved = self.plan.scenario.curve.displacement(state.steps * dt + dt + self._ahead)
        state.lead = lead = np.array(moved[0])
        if len(moved) > 1:
            led, wanted = moved[1:, 2].tolist()
            lead[2] = led - memory
            memory += dt * _HEIGHT_INTEGRAL / _HEIGHT_GAIN * (lead[2] - wanted)
