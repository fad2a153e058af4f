"""Where the drones will be when a setpoint that is sent now reaches them.

Braking for the place and speed that a drone has now would come a latency too late, and start a swing. So the
shield flies each drone through the setpoints that are still on their way, and guards that later state.
"""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from swarm_env.backends.base import VehicleProfile
from swarm_env.backends.shield.airspace import PARKED, STEERED
from swarm_env.backends.shield.response import attainable, latency_of
from swarm_env.backends.shield.vectors import minus, moved, store, vector
from swarm_env.kernels.compiling import kernel
from swarm_env.support.arrays import Floats, Records

# Seconds by which the acceleration trails its demand. This foretells `quadrotor` best over half a second.
_ACCELERATION_LAG = 0.15
_LONGEST_STEP = 0.025  # s


class Foresight:
    """For a vehicle with a latency, whose setpoints come about every `dt` seconds."""

    def __init__(self, traffic: Records, response: Records, vehicle: VehicleProfile, dt: float) -> None:
        self._traffic, self._dt, self._latency = traffic, dt, latency_of(vehicle)
        self._model = response, float(vehicle.position_gain or 0.0), float(vehicle.velocity_gain or 0.0)
        self._now = 0.0
        self._sent: deque[tuple[float, Floats]] = deque([(-math.inf, np.full((*traffic.shape, 3), np.nan))])
        """When each was sent, and where it would bring the drones to rest; NaN for those not steered."""
        self._acceleration: Floats = np.zeros((*traffic.shape, 3))
        """Nobody measures it, so the model's is carried from step to step."""

    @contextmanager
    def looking_ahead(self, elapsed: float) -> Iterator[None]:
        """Inside, the traffic is that of a latency later. After it, its commands are those that act now."""
        traffic, sent = self._traffic, self._sent
        self._now += elapsed
        while len(sent) > 1 and sent[1][0] <= self._now - self._latency:
            sent.popleft()
        measured = {name: traffic[name].copy() for name in ("position", "velocity", "climb")}
        self._fly(traffic, self._acceleration.copy(), self._latency)
        yield
        for name, values in measured.items():
            traffic[name] = values
        aims = np.where((traffic["role"] == STEERED)[..., None], traffic["setpoint"], np.nan)
        aims[..., 2] += traffic["windup"]
        sent.append((self._now, aims))
        next_step = traffic.copy()
        self._fly(next_step, self._acceleration, self._dt)
        gained = next_step["velocity"] - traffic["velocity"]
        traffic["command"] = traffic["velocity"] + gained / self._model[0]["added_speed"]

    def _fly(self, traffic: Records, acceleration: Floats, seconds: float) -> None:
        arrivals = [min(max(time + self._latency - self._now, 0.0), seconds) for time, _ in self._sent]
        for (_, aims), (start, end) in zip(self._sent, pairwise([*arrivals, seconds]), strict=True):
            if end > start:
                _follow(traffic, acceleration, aims, end - start, *self._model)


@kernel
def _follow(
    traffic: Records,
    accelerations: Floats,
    aims: Floats,
    seconds: float,
    responses: Records,
    position_gain: float,
    velocity_gain: float,
) -> None:
    """A drone that is not steered, or was not when its aim was sent, keeps its velocity."""
    steps = max(math.ceil(seconds / _LONGEST_STEP - 1e-6), 1)
    step, zero = seconds / steps, (0.0, 0.0, 0.0)
    share = -math.expm1(-step / _ACCELERATION_LAG)
    for world in range(traffic.shape[0]):
        for index in range(traffic.shape[1]):
            drone, aim = traffic[world, index], vector(aims[world, index])
            steered = drone.role == STEERED and not math.isnan(aim[0])
            position, velocity = vector(drone.position), vector(drone.velocity)
            acceleration = vector(accelerations[world, index]) if steered else zero
            for _ in range(0 if drone.role == PARKED else steps):
                if steered:
                    command = moved(zero, minus(aim, position), position_gain)
                    error = minus(attainable(command, velocity, responses[0]), velocity)
                    demand = moved(zero, error, velocity_gain)
                    acceleration = moved(acceleration, minus(demand, acceleration), share)
                position = moved(moved(position, velocity, step), acceleration, 0.5 * step * step)
                velocity = moved(velocity, acceleration, step)
            if drone.climb:
                drone.climb -= position[2] - drone.position[2]
            store(drone.position, position)
            store(drone.velocity, velocity)
            store(accelerations[world, index], acceleration)
