"""What each drone knows: its own noisy position and phase, and two phases that came over a faulty link."""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.columns import ACTIVE, PHASE, PHASE_AHEAD, PHASE_BEHIND
from swarm_env.errors import InputError
from swarm_env.geometry.coordinates import locate
from swarm_env.scenarios.roster import steps_in
from swarm_env.scenarios.scenario import Scenario
from swarm_env.scenarios.sections import Box
from swarm_env.support.arrays import Floats, Floats32, Ints, Keys, Vector
from swarm_env.support.kernels import inlined, kernel
from swarm_env.support.streams import normal_pair, uniform
from swarm_env.task.curve_table import CurveTable
from swarm_env.task.ground_truth import GroundTruth, Swarm
from swarm_env.task.phase_order import sort_ring

MAX_MESSAGES_IN_FLIGHT = 200_000_000
_LAST_PHASE = float(np.nextafter(np.float32(math.tau), np.float32(0.0)))


class Sensors(NamedTuple):
    noise: float
    loss: float
    fixed_neighbors: bool
    low: Vector
    """Measured positions saturate at `low` and `high`, far outside the arena."""
    high: Vector
    streams: Keys
    position: Floats
    """(worlds, drones, 3) Measured, as are `phase` and `order`."""
    phase: Floats
    order: Ints
    neighbors: Ints
    """(worlds, drones, 2) Who is ahead and who is behind."""
    sent: Floats32
    """(worlds, delay + 1, drones) The phases of the last steps, as a circular buffer."""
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


def make_sensors(scenario: Scenario, truth: GroundTruth, streams: Keys) -> Sensors:
    worlds, drones = truth.phase.shape
    faults = scenario.faults
    low, high = sensed_range(scenario.moving_bounds)
    noisy = faults.position_noise > 0.0
    return Sensors(
        noise=faults.position_noise,
        loss=faults.loss,
        fixed_neighbors=scenario.neighbors == "fixed",
        low=tuple(low.tolist()),
        high=tuple(high.tolist()),
        streams=streams,
        # Without noise the truth is the measurement, and is not worked out twice.
        position=np.zeros((worlds, drones if noisy else 0, 3)),
        phase=truth.phase.copy() if noisy else truth.phase,
        order=truth.order.copy() if noisy else truth.order,
        neighbors=np.zeros((worlds, drones, 2), dtype=np.int64),
        sent=np.zeros((worlds, steps_in(faults.delay, scenario.dt) + 1, drones), dtype=np.float32),
        received=np.zeros((worlds, drones, 2), dtype=np.float32),
    )


@inlined
def _add_noise(world: int, curve_table: CurveTable, swarm: Swarm, sensors: Sensors) -> None:
    true, measured, phase = swarm.position[world], sensors.position[world], sensors.phase[world]
    spare = 0.0
    for drone in range(len(true)):
        dx, dy = normal_pair(sensors.streams, world)
        dz = spare
        if drone % 2 == 0:
            dz, spare = normal_pair(sensors.streams, world)
        for axis, error in enumerate((dx, dy, dz)):
            measured[drone, axis] = true[drone, axis] + sensors.noise * error
    locate(
        curve_table.table,
        curve_table.guesses,
        curve_table.center,
        curve_table.radius,
        measured,
        phase,
        phase[:0],
    )


@inlined
def _report(world: int, position: Floats, sensors: Sensors, observations: Floats32) -> None:
    for drone in range(len(position)):
        observation = observations[world, drone]
        observation[0] = min(max(position[drone, 0], sensors.low[0]), sensors.high[0])
        observation[1] = min(max(position[drone, 1], sensors.low[1]), sensors.high[1])
        observation[2] = min(max(position[drone, 2], sensors.low[2]), sensors.high[2])
        # Rounding to float32 must not carry a phase up to 2π.
        observation[PHASE] = min(sensors.phase[world, drone], _LAST_PHASE)


@inlined
def _assign_neighbors(world: int, curve_table: CurveTable, truth: GroundTruth, sensors: Sensors) -> None:
    order, count = sensors.order[world], truth.in_air[world]
    ahead = 0 if curve_table.rate > 0.0 else 1
    for place in range(count):
        above = order[place + 1 if place + 1 < count else 0]
        sensors.neighbors[world, order[place], ahead] = above
        sensors.neighbors[world, above, 1 - ahead] = order[place]


@inlined
def _exchange(world: int, step: int, truth: GroundTruth, sensors: Sensors, observations: Floats32) -> None:
    sent, slots = sensors.sent[world], sensors.sent.shape[1]
    newest, due = (step % slots, (step + 1) % slots) if slots > 1 else (0, 0)
    for drone in range(sent.shape[1]):
        sent[newest, drone] = observations[world, drone, PHASE]
        if truth.flying[world, drone] and not truth.flew_before[world, drone]:
            for slot in range(slots):
                sent[slot, drone] = observations[world, drone, PHASE]
    for drone in range(sent.shape[1]):
        observation, received = observations[world, drone], sensors.received[world, drone]
        ahead, behind = sensors.neighbors[world, drone, 0], sensors.neighbors[world, drone, 1]
        ahead_lost = behind_lost = False
        if sensors.loss > 0.0:
            # Every drone draws twice, whatever it does, so each policy meets the same faults.
            ahead_lost = uniform(sensors.streams, world) < sensors.loss
            behind_lost = uniform(sensors.streams, world) < sensors.loss
            behind_lost = ahead_lost if ahead == behind else behind_lost
        flying = truth.flying[world, drone]
        if not flying or ahead == drone:
            received[0] = received[1] = observation[PHASE]
        else:
            first_contact = not truth.flew_before[world, drone]
            if first_contact or not ahead_lost:
                received[0] = sent[due, ahead]
            if first_contact or not behind_lost:
                received[1] = sent[due, behind]
        observation[PHASE_AHEAD], observation[PHASE_BEHIND] = received[0], received[1]
        observation[ACTIVE] = flying


@kernel
def sense(
    first: int,
    stop: int,
    step: int,
    curve_table: CurveTable,
    swarm: Swarm,
    truth: GroundTruth,
    sensors: Sensors,
    keys: Floats,
    observations: Floats32,
) -> None:
    """Write the observations for a ground truth that is up to date. `keys` is scratch space."""
    for world in range(first, stop):
        noisy = sensors.noise > 0.0
        if noisy:
            _add_noise(world, curve_table, swarm, sensors)
        _report(world, sensors.position[world] if noisy else swarm.position[world], sensors, observations)
        reassign = not sensors.fixed_neighbors
        if sensors.fixed_neighbors:
            for drone in range(swarm.status.shape[1]):
                reassign |= truth.flying[world, drone] != truth.flew_before[world, drone]
        if reassign:
            if noisy:
                sort_ring(sensors.order[world], sensors.phase[world], swarm.status[world], keys)
            _assign_neighbors(world, curve_table, truth, sensors)
        _exchange(world, step, truth, sensors, observations)
