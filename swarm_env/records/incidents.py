"""Who collided first, and who crashed, and when."""

import math
from typing import Literal

import numpy as np
from pydantic import BaseModel

from swarm_env.backends.base import CRASHED
from swarm_env.task.state import State


class Incident(BaseModel, frozen=True):
    kind: Literal["collision", "crash"]
    time: float
    """Seconds, at the end of the step in which it happened."""
    drones: tuple[int, ...]


class IncidentLog:
    """Is shown an episode of one world, which keeps metrics, after its reset and after every step."""

    def __init__(self, dt: float) -> None:
        self.incidents: list[Incident] = []
        self._dt, self._collided, self._crashed = dt, False, set[int]()

    def note(self, state: State) -> None:
        time = round(state.steps * self._dt, 9)
        if state.contacts.collisions[0] and not self._collided:
            self._collided = True
            self.incidents.append(Incident(kind="collision", time=time, drones=_counted_pair(state)))
        if new := {*np.flatnonzero(state.swarm.status[0] == CRASHED).tolist()} - self._crashed:
            self._crashed |= new
            self.incidents.append(Incident(kind="crash", time=time, drones=tuple(sorted(new))))


def _counted_pair(state: State) -> tuple[int, int]:
    """The lowest-numbered of those that have collided. Drones a < b have the bit b (b − 1) / 2 + a."""
    counted = state.contacts.counted[0]
    byte = int(np.flatnonzero(counted)[0])
    bit = 8 * byte + int(np.unpackbits(counted[byte], bitorder="little").argmax())
    second = (1 + math.isqrt(1 + 8 * bit)) // 2
    return bit - second * (second - 1) // 2, second
