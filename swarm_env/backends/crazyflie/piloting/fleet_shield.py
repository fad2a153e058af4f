"""The shield around a real fleet: what it is told of drones that climb, land, stand or have gone silent."""

from collections.abc import Sequence

import numpy as np

from swarm_env.backends.crazyflie.fleets.radios import STREAM_RATE
from swarm_env.backends.crazyflie.piloting.drone import AIRBORNE, STEERED, Drone, Phase
from swarm_env.backends.crazyflie.settings import FlightPlan
from swarm_env.backends.shield import airspace
from swarm_env.backends.shield.filtering import Shield
from swarm_env.support.arrays import Floats

# Seconds of silence after which a drone's last velocity says nothing, and one that was stopped has fallen.
_STALE, _FALLEN = 0.5, 1.0


class FleetShield(Shield):
    """Making one compiles or loads its kernels, so that must happen before any motor starts."""

    def __init__(self, plan: FlightPlan) -> None:
        super().__init__(
            (1, len(plan.members)),
            plan.arena,
            plan.profile,
            min(plan.dt, 1.0 / STREAM_RATE),
            plan.safety_radius,
            fence_margin=plan.settings.fence_margin,
            max_jump=plan.settings.max_jump,
        )
        self.filter(np.zeros((1, len(plan.members), 3)), 0.0)

    def setpoints(self, drones: Sequence[Drone], now: float, elapsed: float) -> Floats:
        """(drones, 3) What to send in place of the drones' targets."""
        for entry, drone in zip(self.traffic[0], drones, strict=True):
            state, position, goal = drone.link.state, drone.position(now).copy(), drone.goal_height(now)
            airborne, silence = drone.phase in AIRBORNE, now - state.time
            if not airborne and silence > _FALLEN:
                position[2] = drone.floor
            unsteered = airspace.ADRIFT if airborne else airspace.PARKED
            entry["role"] = airspace.STEERED if drone.phase in STEERED else unsteered
            entry["position"], entry["setpoint"] = position, drone.setpoint
            entry["velocity"] = state.velocity if airborne and silence < _STALE else 0.0
            entry["climb"] = 0.0 if goal is None else goal - position[2]
            entry["unfenced_below"] = drone.phase is not Phase.FLYING
            entry["doubt"] = drone.doubt(now)
        safe: Floats = self.filter(np.array([[drone.target for drone in drones]]), elapsed)[0]
        return safe
