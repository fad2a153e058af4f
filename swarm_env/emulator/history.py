"""The truth about a software drone, to judge a flight by."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from swarm_env.backends.crazyflie.poses.angles import euler_angles
from swarm_env.emulator.bodies import Bodies
from swarm_env.emulator.firmware import Firmware
from swarm_env.emulator.supervisor import LEVEL_AFTER, Stage
from swarm_env.support.arrays import Bools, Vector


class History(BaseModel):
    """What has truly happened to one software drone, as `VirtualFleet.histories` gives it."""

    name: str
    """Its name in the fleet."""
    stage: str
    """Its supervisor's state."""
    position: Vector
    """(3,) Where it is now, in metres."""
    voltage: float
    """Its battery, in volts."""
    armed: bool
    """Whether its firmware would let the motors start."""
    motors_on: bool
    """Whether they run now."""
    airborne: bool
    """Whether it is off the floor now."""
    locked: bool
    """Whether its motors stay off until it is switched off and on."""
    crashed: bool
    """Whether it has ever hit the floor hard, touched another drone or tumbled."""
    collided: bool
    """Whether it has ever touched another drone."""
    impact: float
    """The highest speed at which it has met the floor, in m/s."""
    heading: float
    """Degrees from +x towards +y."""
    flights: int
    """How often its motors have started."""
    levelled: bool
    """Whether its setpoints have ever been so late that it levelled out."""
    deaf_for: float
    """The most seconds that it has flown without a new setpoint, from the link or from its own planner."""
    low: Vector
    """(3,) The least x, y and z that it has reached, in metres."""
    high: Vector
    """(3,) The largest, in metres."""
    nearest: float
    """The least distance to another drone while both were in the air, in metres."""

    @property
    def outcome(self) -> str:
        """`landed`, `never flew`, `in the air`, `crashed`, `locked`, or `crashed and locked`."""
        if self.crashed or self.locked:
            return " and ".join(["crashed"] * self.crashed + ["locked"] * self.locked)
        if self.airborne or self.motors_on:
            return "in the air"
        return "landed" if self.flights else "never flew"


class Logbook:
    def __init__(self, names: Sequence[str], drones: Sequence[Firmware], bodies: Bodies) -> None:
        self._names, self._drones, self._bodies = names, drones, bodies
        self._low, self._high = bodies.position.copy(), bodies.position.copy()
        self._nearest = np.full(len(drones), math.inf)
        self._flights = [0] * len(drones)
        self._running = [False] * len(drones)
        self._deaf_for = [0.0] * len(drones)

    def count_starts(self) -> None:
        """At every tick, so that no twitch of a motor is missed."""
        for index, drone in enumerate(self._drones):
            running = drone.thrusting
            self._flights[index] += running and not self._running[index]
            self._running[index] = running
            if drone.supervisor.flying:
                self._deaf_for[index] = max(self._deaf_for[index], drone.now - drone.commander.stamp)

    def update(self) -> None:
        position, airborne = self._bodies.position, self._airborne()
        self._low, self._high = np.minimum(self._low, position), np.maximum(self._high, position)
        pairs = np.outer(airborne, airborne) & ~np.eye(len(position), dtype=bool)
        distance = np.linalg.norm(position[:, None] - position[None], axis=-1)
        self._nearest = np.minimum(self._nearest, distance.min(axis=1, where=pairs, initial=math.inf))

    def histories(self) -> list[History]:
        bodies, airborne = self._bodies, self._airborne()
        crashed, collided, impacts = bodies.crashed(), bodies.collided(), bodies.impacts()
        return [
            History(
                name=self._names[index],
                stage=drone.supervisor.stage,
                position=drone.position,
                voltage=drone.voltage,
                armed=drone.supervisor.armed,
                motors_on=drone.thrusting,
                airborne=bool(airborne[index]),
                locked=drone.supervisor.stage is Stage.LOCKED,
                crashed=bool(crashed[index]),
                collided=bool(collided[index]),
                impact=impacts[index],
                heading=math.degrees(euler_angles(bodies.truth[index, 6:].tolist())[2]),
                flights=self._flights[index],
                levelled=self._deaf_for[index] > LEVEL_AFTER,
                deaf_for=self._deaf_for[index],
                low=tuple(self._low[index]),
                high=tuple(self._high[index]),
                nearest=self._nearest[index],
            )
            for index, drone in enumerate(self._drones)
        ]

    def _airborne(self) -> Bools:
        return self._bodies.position[:, 2] > self._bodies.rest_height + 0.01
