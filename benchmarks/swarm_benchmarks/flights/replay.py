"""Feeding a flight's setpoints to a backend, and measuring how far it strays from the real drone."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from swarm_benchmarks.flights.logs import FlightLog
from swarm_env.backends.base import CRASHED, BackendSetup
from swarm_env.backends.registry import backend_class, make_backend
from swarm_env.errors import InputError
from swarm_env.scenarios.sections import Box
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Bools, Floats

DT = 0.02
# The replay starts from a hover, where the real drone had a past; the first seconds do not count.
SETTLING = 3.0
_LEAST_COUNTED = 2.0
# Metres. Lower than this, the real drone is landing or down.
_AIRBORNE = 0.15


class UnusableFlight(InputError):
    """A sound log that holds too little flight to replay."""


@dataclass(frozen=True)
class Stretch:
    """The part of a flight that is replayed, on the replay's clock."""

    name: str
    time: Floats
    setpoint: Floats
    """(steps, 3) In force from each time to the next."""
    position: Floats

    @property
    def counted(self) -> Bools:
        return self.time > float(self.time[0]) + SETTLING + 0.5 * DT

    def error(self, positions: Floats) -> float:
        """The RMS distance in metres between `positions` (steps, 3) and the real drone's."""
        return float(np.sqrt(np.square(positions - self.position)[self.counted].sum(axis=-1).mean()))


@dataclass(frozen=True)
class Replay:
    position: Floats
    crashed: bool


def cut(flight: FlightLog, start: float, end: float) -> Stretch:
    """From `start` to `end`, or to where the log ends or the drone comes down."""
    time = np.arange(start, max(start, min(end, flight.time[-1])) - 1e-9, DT)
    setpoint, position = flight.setpoint_at(time + 0.5 * DT), flight.position_at(time)
    low = np.minimum(setpoint[:, 2], position[:, 2]) < _AIRBORNE
    steps = int(np.argmax(low)) if low.any() else len(time)
    if steps * DT < SETTLING + _LEAST_COUNTED:
        raise UnusableFlight(
            f"{flight.name} is airborne for {steps * DT:.1f} s from t = {start:g} s, and a replay needs "
            f"{SETTLING + _LEAST_COUNTED:g} s"
        )
    return Stretch(flight.name, time[:steps], setpoint[:steps], position[:steps])


def replay(
    stretch: Stretch, backend: str, vehicle: Vehicle, options: Mapping[str, Any] | None = None
) -> Replay:
    """Start one drone hovering where the real one was, and give it the same setpoints."""
    if backend_class(backend).real_time:
        raise InputError(f"the backend {backend!r} flies real drones, and a replay is for simulators only")
    points = np.concatenate([stretch.setpoint, stretch.position])
    (west, south, _), high = points.min(axis=0) - 2.0, points.max(axis=0) + 2.0
    arena = Box(low=(west, south, 0.0), high=tuple(high))
    setup = BackendSetup(num_worlds=1, num_drones=1, dt=DT, arena=arena, vehicle=vehicle)
    positions = np.empty_like(stretch.position)
    with closing(make_backend(backend, setup, options)) as drone:
        drone.reset(stretch.position[None, :1].copy(), np.ones(1, dtype=bool), np.zeros(1, dtype=np.uint64))
        for step, setpoint in enumerate(stretch.setpoint):
            positions[step] = drone.position[0, 0]
            drone.step(setpoint.reshape(1, 1, 3))
        return Replay(positions, bool(drone.status[0, 0] == CRASHED))
