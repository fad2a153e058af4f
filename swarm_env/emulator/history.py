"""The truth about a software drone, to judge a flight by."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from swarm_env.emulator.bodies import Bodies
from swarm_env.emulator.firmware import Firmware
from swarm_env.emulator.supervisor import Stage
from swarm_env.support.arrays import Bools, Vector


class History(BaseModel):
    name: str
    stage: str
    """Its supervisor's state."""
    position: Vector
    voltage: float
    armed: bool
    motors_on: bool
    airborne: bool
    locked: bool
    crashed: bool
    """Whether it has ever hit the floor hard, touched another drone or tumbled."""
    flights: int
    """How often its motors have started."""
    levelled: bool
    """Whether its setpoints have ever been so late that it levelled out."""
    low: Vector
    high: Vector
    """With `low`, the box that it has stayed in."""
    nearest: float
    """The least distance to another drone while both were in the air."""

    @property
    def outcome(self) -> str:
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
        self._levelled = [False] * len(drones)

    def count_starts(self) -> None:
        """At every tick, so that no twitch of a motor is missed."""
        for index, drone in enumerate(self._drones):
            running = drone.thrusting
            self._flights[index] += running and not self._running[index]
            self._running[index] = running
            self._levelled[index] |= drone.supervisor.stage is Stage.LEVELLING

    def update(self) -> None:
        position, airborne = self._bodies.position, self._airborne()
        self._low, self._high = np.minimum(self._low, position), np.maximum(self._high, position)
        pairs = np.outer(airborne, airborne) & ~np.eye(len(position), dtype=bool)
        distance = np.linalg.norm(position[:, None] - position[None], axis=-1)
        self._nearest = np.minimum(self._nearest, distance.min(axis=1, where=pairs, initial=math.inf))

    def histories(self) -> list[History]:
        crashed, airborne = self._bodies.crashed(), self._airborne()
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
                flights=self._flights[index],
                levelled=self._levelled[index],
                low=tuple(self._low[index]),
                high=tuple(self._high[index]),
                nearest=self._nearest[index],
            )
            for index, drone in enumerate(self._drones)
        ]

    def _airborne(self) -> Bools:
        return self._bodies.position[:, 2] > self._bodies.rest_height + 0.01
