"""What each drone knows: its own noisy position and phase, and two phases that came over a faulty link."""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.columns import ACTIVE, PHASE, PHASE_AHEAD, PHASE_BEHIND
from swarm_env.errors import InputError
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.simd import flat, without_simd
from swarm_env.kernels.streams import normal_pair, uniform
from swarm_env.scenarios.roster import steps_in
from swarm_env.scenarios.scenario import Scenario
from swarm_env.scenarios.sections import Box
from swarm_env.support.arrays import Floats, Floats32, Ints, Keys, Vector
from swarm_env.task.ground_truth import GroundTruth

MAX_MESSAGES_IN_FLIGHT = 200_000_000
_LAST_PHASE = float(np.nextafter(np.float32(math.tau), np.float32(0.0)))


class Sensors(NamedTuple):
    noise: float
    loss: float
    fixed_neighbors: bool
    counter_clockwise: bool
    low: Vector
    """Measured positions saturate at `low` and `high`, far outside the arena."""
    high: Vector
    streams: Keys
    position: Floats
    """(worlds, drones, 3) Measured, as are `phase` and `order`."""
    phase: Floats
    order: Ints
    neighbors: Ints
    """(worlds, drones, 2) The numbers of the drones ahead and behind, less the drone's own."""
    sent: Floats32
    """(delay + 1, worlds, drones) The phases of the last steps, as a circular buffer."""
    received: Floats32
    """(worlds, drones, 2)"""


def sensed_range(arena: Box) -> tuple[Floats32, Floats32]:
    """The bounds of a measured position: the arena, widened on each side by its longest edge."""
    low, high = np.array(arena.low), np.array(arena.high)
    margin = (high - low).max()
    return (low - margin).astype(np.float32), (high + margin).astype(np.float32)


def check_link_size(scenario: Scenario, worlds: int) -> None:
    messages = worlds * scenario.roster_size * steps_in(scenario.faults.delay, scenario.dt)
    if messages > MAX_MESSAGES_IN_FLIGHT:
        raise InputError(f"worlds × drones × steps of delay may be at most {MAX_MESSAGES_IN_FLIGHT:,}")


def make_sensors(scenario: Scenario, believed: GroundTruth, streams: Keys) -> Sensors:
    """`believed` is what is worked out from the measured positions. Without noise, it is the truth itself."""
    worlds, drones = believed.phase.shape
    faults = scenario.faults
    low, high = sensed_range(scenario.moving_bounds)
    noisy = faults.position_noise > 0.0
    return Sensors(
        noise=faults.position_noise,
        loss=faults.loss,
        fixed_neighbors=scenario.neighbors == "fixed",
        counter_clockwise=scenario.curve.rate > 0.0,
        low=tuple(low.tolist()),
        high=tuple(high.tolist()),
        streams=streams,
        position=np.zeros((worlds, drones if noisy else 0, 3)),
        phase=believed.phase,
        order=believed.order,
        neighbors=np.zeros((worlds, drones, 2), dtype=np.int64),
        sent=np.zeros((steps_in(faults.delay, scenario.dt) + 1, worlds, drones), dtype=np.float32),
        received=np.zeros((worlds, drones, 2), dtype=np.float32),
    )


@kernel
def add_noise(first: int, stop: int, true: Floats, noise: float, streams: Keys, measured: Floats) -> None:
    """Write the `measured` positions."""
    for world in range(first, stop):
        spare = 0.0
        for drone in range(true.shape[1]):
            dx, dy = normal_pair(streams, world)
            dz = spare
            if drone % 2 == 0:
                dz, spare = normal_pair(streams, world)
            for axis, error in enumerate((dx, dy, dz)):
                measured[world, drone, axis] = true[world, drone, axis] + noise * error


@inlined
def _assign_neighbors(first: int, stop: int, truth: GroundTruth, sensors: Sensors) -> None:
    ahead = 0 if sensors.counter_clockwise else 1
    for world in range(first, stop):
        reassign = not sensors.fixed_neighbors
        if sensors.fixed_neighbors:
            for drone in range(truth.flying.shape[1]):
                without_simd()
                reassign |= truth.flying[world, drone] != truth.flew_before[world, drone]
        count = truth.in_air[world]
        if reassign and count > 0:
            order, neighbors = sensors.order[world], flat(sensors.neighbors, world, world + 1, 2)
            below = order[count - 1]
            for place in range(count):
                above = order[place]
                neighbors[np.uint64(below), ahead], neighbors[np.uint64(above), 1 - ahead] = (
                    above - below,
                    below - above,
                )
                below = above


@kernel
def sense(
    first: int,
    stop: int,
    step: int,
    measured: Floats,
    truth: GroundTruth,
    sensors: Sensors,
    observations: Floats32,
) -> None:
    """Write the observations, for a ground truth and `measured` positions that are up to date."""
    _assign_neighbors(first, stop, truth, sensors)
    drones, slots = measured.shape[1], len(sensors.sent)
    position, phase = flat(measured, first, stop, 3), flat(sensors.phase, first, stop)
    flying, flew = flat(truth.flying, first, stop), flat(truth.flew_before, first, stop)
    neighbors, received = flat(sensors.neighbors, first, stop, 2), flat(sensors.received, first, stop, 2)
    newest, due = (
        flat(sensors.sent[step % slots], first, stop),
        flat(sensors.sent[(step + 1) % slots], first, stop),
    )
    seen, low, high = flat(observations, first, stop, observations.shape[2]), sensors.low, sensors.high
    for k in range(len(phase)):
        # Rounding to float32 must not carry a phase up to 2π.
        newest[k] = min(phase[k], _LAST_PHASE)
    for k in range(len(phase) if slots > 1 else 0):
        if flying[k] and not flew[k]:
            for slot in range(slots):
                without_simd()
                flat(sensors.sent[slot], first, stop)[k] = newest[k]
    loss = sensors.loss
    for k in range(len(phase)):
        without_simd()
        ahead, behind = neighbors[k, 0], neighbors[k, 1]
        ahead_lost = behind_lost = False
        if loss > 0.0:
            # Every drone draws twice, whatever it does, so each policy meets the same faults.
            ahead_lost = uniform(sensors.streams, first + k // drones) < loss
            behind_lost = uniform(sensors.streams, first + k // drones) < loss
            behind_lost = ahead_lost if ahead == behind else behind_lost
        own, from_ahead, from_behind = newest[k], due[np.uint64(k + ahead)], due[np.uint64(k + behind)]
        if not flying[k] or ahead == 0:
            from_ahead = from_behind = own
        elif (ahead_lost or behind_lost) and flew[k]:
            from_ahead = received[k, 0] if ahead_lost else from_ahead
            from_behind = received[k, 1] if behind_lost else from_behind
        received[k, 0], received[k, 1] = from_ahead, from_behind
        x, y, z, row = position[k, 0], position[k, 1], position[k, 2], seen[k]
        row[0], row[1], row[2] = (
            min(max(x, low[0]), high[0]),
            min(max(y, low[1]), high[1]),
            min(max(z, low[2]), high[2]),
        )
        row[PHASE], row[PHASE_AHEAD], row[PHASE_BEHIND] = own, from_ahead, from_behind
        row[ACTIVE] = 1.0 if flying[k] else 0.0
