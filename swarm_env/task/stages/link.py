"""The paper's seven columns: a drone's own position and phase, and two phases that came over a faulty link.

A central sorter names each drone's two neighbours at once, however slow the link is.
"""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.columns import ACTIVE, PHASE, PHASE_AHEAD, PHASE_BEHIND
from swarm_env.errors import InputError
from swarm_env.kernels.compiling import SameTypes, inlined, kernel
from swarm_env.kernels.simd import flat, without_simd
from swarm_env.kernels.streams import uniform
from swarm_env.scenarios.roster import steps_in
from swarm_env.support.arrays import Floats, Floats32, Ints, Keys, Vector
from swarm_env.task.layout import Block, Columns, Told, sensed_range
from swarm_env.task.stages.base import Plan, WorldStage
from swarm_env.task.state import Ring, State

MAX_MESSAGES_IN_FLIGHT = 200_000_000
_LAST_PHASE = float(np.nextafter(np.float32(math.tau), np.float32(0.0)))


class Wiring(NamedTuple):
    loss: float
    fixed_neighbors: bool
    counter_clockwise: bool
    low: Vector
    high: Vector
    neighbors: Ints
    """(worlds, drones, 2) The numbers of the drones ahead and behind, less the drone's own."""
    sent: Floats32
    """(delay + 1, worlds, drones) The phases of the last steps, as a circular buffer."""
    received: Floats32
    """(worlds, drones, 2)"""


class Link(WorldStage[Wiring]):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._sense, self._delay = SameTypes(_sense), steps_in(plan.scenario.faults.delay, plan.scenario.dt)
        if math.prod(plan.shape) * self._delay > MAX_MESSAGES_IN_FLIGHT:
            raise InputError(f"worlds × drones × steps of delay may be at most {MAX_MESSAGES_IN_FLIGHT:,}")
        self._low, self._high = _bounds(plan)

    @classmethod
    def needed(cls, plan: Plan) -> bool:
        return plan.scenario.radio is None

    @classmethod
    def columns(cls, told: Told) -> Columns:
        low, high = sensed_range(told.arena)
        return Columns(observed=[Block("own", [*low, 0.0, 0.0, 0.0, 0.0], [*high, *[math.tau] * 3, 1.0])])

    def begin(self, state: State) -> Wiring:
        scenario, shape = self.plan.scenario, self.plan.shape
        return Wiring(
            loss=scenario.faults.loss,
            fixed_neighbors=scenario.neighbors == "fixed",
            counter_clockwise=scenario.curve.rate > 0.0,
            low=self._low,
            high=self._high,
            neighbors=np.zeros((*shape, 2), dtype=np.int64),
            sent=np.zeros((self._delay + 1, *shape), dtype=np.float32),
            received=np.zeros((*shape, 2), dtype=np.float32),
        )

    def run(self, first: int, stop: int, state: State, memory: Wiring) -> None:
        streams = state.sensor_streams
        self._sense.run(
            first, stop, state.steps, state.measured, state.believed, memory, streams, state.observations
        )


class Alone(WorldStage[None]):
    """The same columns with no sorter: each drone is its own neighbour, until its radio finds others."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._sense, self._bounds = SameTypes(_sense_alone), _bounds(plan)

    @classmethod
    def needed(cls, plan: Plan) -> bool:
        return not Link.needed(plan)

    def run(self, first: int, stop: int, state: State, memory: None) -> None:
        self._sense.run(first, stop, state.measured, state.believed, *self._bounds, state.observations)


def _bounds(plan: Plan) -> tuple[Vector, Vector]:
    """Measured positions saturate far outside the arena."""
    low, high = sensed_range(plan.scenario.moving_bounds)
    return tuple(low.tolist()), tuple(high.tolist())


@inlined
def _write_own(
    row: Floats32, position: Floats, phase: float, flying: bool, low: Vector, high: Vector
) -> None:
    x, y, z = position[0], position[1], position[2]
    row[0], row[1], row[2] = (
        min(max(x, low[0]), high[0]),
        min(max(y, low[1]), high[1]),
        min(max(z, low[2]), high[2]),
    )
    row[PHASE], row[ACTIVE] = phase, 1.0 if flying else 0.0


@kernel
def _sense_alone(
    first: int, stop: int, measured: Floats, believed: Ring, low: Vector, high: Vector, observations: Floats32
) -> None:
    for world in range(first, stop):
        for drone in range(measured.shape[1]):
            row, phase = observations[world, drone], min(believed.phase[world, drone], _LAST_PHASE)
            _write_own(row, measured[world, drone], phase, believed.flying[world, drone], low, high)
            row[PHASE_AHEAD] = row[PHASE_BEHIND] = phase


@inlined
def _assign_neighbors(first: int, stop: int, believed: Ring, wiring: Wiring) -> None:
    ahead = 0 if wiring.counter_clockwise else 1
    for world in range(first, stop):
        reassign = not wiring.fixed_neighbors
        if wiring.fixed_neighbors:
            for drone in range(believed.flying.shape[1]):
                without_simd()
                reassign |= believed.flying[world, drone] != believed.flew_before[world, drone]
        count = believed.in_air[world]
        if reassign and count > 0:
            order, neighbors = believed.order[world], flat(wiring.neighbors, world, world + 1, 2)
            below = order[count - 1]
            for place in range(count):
                above = order[place]
                neighbors[np.uint64(below), ahead], neighbors[np.uint64(above), 1 - ahead] = (
                    above - below,
                    below - above,
                )
                below = above


@kernel
def _sense(
    first: int,
    stop: int,
    step: int,
    measured: Floats,
    believed: Ring,
    wiring: Wiring,
    streams: Keys,
    observations: Floats32,
) -> None:
    _assign_neighbors(first, stop, believed, wiring)
    drones, slots = measured.shape[1], len(wiring.sent)
    position, phase = flat(measured, first, stop, 3), flat(believed.phase, first, stop)
    flying, flew = flat(believed.flying, first, stop), flat(believed.flew_before, first, stop)
    neighbors, received = flat(wiring.neighbors, first, stop, 2), flat(wiring.received, first, stop, 2)
    newest, due = (
        flat(wiring.sent[step % slots], first, stop),
        flat(wiring.sent[(step + 1) % slots], first, stop),
    )
    seen, low, high = flat(observations, first, stop, observations.shape[2]), wiring.low, wiring.high
    for k in range(len(phase)):
        # Rounding to float32 must not carry a phase up to 2π.
        newest[k] = min(phase[k], _LAST_PHASE)
    for k in range(len(phase) if slots > 1 else 0):
        if flying[k] and not flew[k]:
            for slot in range(slots):
                without_simd()
                flat(wiring.sent[slot], first, stop)[k] = newest[k]
    loss = wiring.loss
    for k in range(len(phase)):
        without_simd()
        ahead, behind = neighbors[k, 0], neighbors[k, 1]
        ahead_lost = behind_lost = False
        if loss > 0.0:
            # Every drone draws twice, whatever it does, so each policy meets the same faults.
            ahead_lost = uniform(streams, first + k // drones) < loss
            behind_lost = uniform(streams, first + k // drones) < loss
            behind_lost = ahead_lost if ahead == behind else behind_lost
        own, from_ahead, from_behind = newest[k], due[np.uint64(k + ahead)], due[np.uint64(k + behind)]
        if not flying[k] or ahead == 0:
            from_ahead = from_behind = own
        elif (ahead_lost or behind_lost) and flew[k]:
            from_ahead = received[k, 0] if ahead_lost else from_ahead
            from_behind = received[k, 1] if behind_lost else from_behind
        received[k, 0], received[k, 1] = from_ahead, from_behind
        row = seen[k]
        _write_own(row, position[k], own, flying[k], low, high)
        row[PHASE_AHEAD], row[PHASE_BEHIND] = from_ahead, from_behind
