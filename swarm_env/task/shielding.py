"""The shield in a simulator: what it knows of the drones, and when a drone may join."""

import math

import numpy as np

from swarm_env.backends.base import FLYING, LEFT, WAITING, Backend, VehicleProfile
from swarm_env.backends.shield.airspace import ABSENT, ADRIFT, PARKED, STEERED
from swarm_env.backends.shield.clearances import FENCE_MARGIN
from swarm_env.backends.shield.filtering import Shield
from swarm_env.backends.shield.vectors import store, vector
from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.maths import clip
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Bools, Floats, Records, Statuses

# Deviations of the position noise that are added to the clearance between drones.
_NOISE_MARGIN = 2.0
# The place where a drone will appear is kept free from this many seconds before. Until then, the clearance
# around it is shorter by this many metres for each further second, so that others are eased out of it.
_CLEARED_AHEAD, _CLEARING_SPEED = 1.0, 0.4
_CLEARING_TIME = 6.0


class Shielding:
    """One episode of a `Shield`, which sees nothing of the drones but measured positions and statuses.

    It estimates velocities with an alpha-beta filter, which predicts from the commands that it let through.
    """

    def __init__(self, scenario: Scenario, backend: Backend, vehicle: VehicleProfile) -> None:
        self._backend, self._dt = backend, scenario.dt
        arena, noise = backend.setup.arena, scenario.faults.position_noise
        self._low, self._high = np.array(arena.low), np.array(arena.high)
        self._shield = Shield(
            (backend.setup.num_worlds, backend.setup.num_drones),
            arena,
            vehicle,
            scenario.dt,
            scenario.safety_radius,
            further=_NOISE_MARGIN * noise,
            fence_margin=min(FENCE_MARGIN, 0.25 * float((self._high - self._low).min())),
        )
        self._traffic = self._shield.traffic
        # The drones start where they were told to, so that takes no measurement.
        self._traffic["position"] = self._traffic["setpoint"] = backend.position
        self._gains = _filter_gains(float(self._shield.response["surprise"][0]), noise, scenario.dt)
        self._free_air = 0.5 * (self._shield.spacing + 2.0 * scenario.safety_radius)
        """Half of the margin will do, so that a drone which leans on the clearance holds nobody back."""
        self._join_times = np.full(backend.setup.num_drones, math.inf)
        for change in scenario.changes:
            if change.joins:
                self._join_times[change.drone] = change.step * scenario.dt
        self._due: list[int] = []

    def corrections(self) -> Floats:
        """(worlds, drones) Metres by which the last setpoints were moved."""
        return np.array(self._traffic["correction"])

    def filter(self, wanted: Floats, measured: Floats, time: float) -> Floats:
        """Safe setpoints for the step that begins at `time`. All arrays are (worlds, drones, 3)."""
        backend = self._backend
        arrival = time + self._shield.latency
        _assign_roles(self._traffic, backend.status, backend.position, self._join_times, arrival)
        _track(self._traffic, measured, self._dt, *self._gains, self._shield.response)
        setpoints = self._shield.filter(wanted, self._dt)
        np.minimum(np.maximum(setpoints, self._low, out=setpoints), self._high, out=setpoints)
        return setpoints

    def join(self, drone: int) -> None:
        """From now on, `admit` lets this drone in."""
        self._due.append(drone)

    def admit(self) -> None:
        """After a step, let in the drones that are due, in the worlds where the air is free for them."""
        for drone in list(self._due):
            waiting = self._backend.status[:, drone] == WAITING
            free = waiting & self._is_free(drone)
            if free.any():
                self._backend.join_in(drone, free)
            if (free == waiting).all():
                self._due.remove(drone)

    def _is_free(self, drone: int) -> Bools:
        traffic = self._traffic
        place = traffic["position"] + self._dt * traffic["velocity"]
        place += self._shield.response["added_way"] * (traffic["command"] - traffic["velocity"])
        near = np.linalg.norm(place - place[:, drone, None], axis=-1) < self._free_air
        return np.asarray(~(near & (self._backend.status == FLYING)).any(axis=1))


def _filter_gains(surprise: float, noise: float, dt: float) -> tuple[float, float]:
    """The steady Kalman gains for position and velocity, by Kalata's tracking index."""
    index = surprise * dt * dt / max(noise, 1e-12)
    root = 4.0 / (4.0 + index + math.sqrt(index * (8.0 + index)))
    # Past 1 the velocity's error would ring from step to step.
    return 1.0 - root * root, min(2.0 * (1.0 - root) ** 2, 1.0)


@kernel
def _assign_roles(
    traffic: Records, status: Statuses, places: Floats, join_times: Floats, time: float
) -> None:
    """A drone that is about to join is an obstacle at the place where it will appear."""
    for world in range(status.shape[0]):
        for index in range(status.shape[1]):
            drone, state = traffic[world, index], status[world, index]
            if state == WAITING:
                wait = join_times[index] - time
                drone.role = ADRIFT if wait < _CLEARING_TIME else ABSENT
                drone.doubt = -_CLEARING_SPEED * clip(wait - _CLEARED_AHEAD, 0.0, _CLEARING_TIME)
                store(drone.position, vector(places[world, index]))
            else:
                drone.role = STEERED if state == FLYING else ABSENT if state == LEFT else PARKED
                drone.doubt = 0.0


@kernel
def _track(
    traffic: Records, measured: Floats, dt: float, alpha: float, beta: float, responses: Records
) -> None:
    response = responses[0]
    for world in range(traffic.shape[0]):
        for index in range(traffic.shape[1]):
            drone = traffic[world, index]
            if drone.role != STEERED and drone.role != PARKED:
                continue
            for axis in range(3):
                velocity = drone.velocity[axis]
                change = drone.command[axis] - velocity
                expected = drone.position[axis] + dt * velocity + response.added_way * change
                news = measured[world, index, axis] - expected
                drone.position[axis] = expected + alpha * news
                drone.velocity[axis] = velocity + response.added_speed * change + beta / dt * news
