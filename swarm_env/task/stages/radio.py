"""`[radio]`: every drone broadcasts, and keeps its own table of what it has heard.

Whether a message is lost follows from a hash of its sender, its receiver and its time. So nothing is kept for
each pair of drones, and a receiver need look only at the senders that are near enough to enter its table.
"""

import math
from typing import NamedTuple

import numpy as np

from swarm_env import columns
from swarm_env.columns import (
    ACTIVE,
    PER_SLOT,
    PHASE,
    PHASE_AHEAD,
    PHASE_BEHIND,
    SLOT_AGE,
    SLOT_HEARD,
    SLOT_ID,
    SLOT_PHASE,
)
from swarm_env.errors import InputError
from swarm_env.kernels.compiling import SameTypes, inlined, kernel
from swarm_env.kernels.maths import within
from swarm_env.kernels.neighbour_search import POINT, Tree, build, make_tree, next_cell, rank
from swarm_env.kernels.simd import flat
from swarm_env.kernels.streams import derive, uniform_at
from swarm_env.scenarios.roster import steps_in
from swarm_env.scenarios.scenario import MAX_DRONES
from swarm_env.support.arrays import Bools, Floats, Floats32, Ints, Keys
from swarm_env.task.layout import Block, Columns, Told, sensed_range
from swarm_env.task.seeds import RADIO
from swarm_env.task.stages.base import Plan, WorldStage
from swarm_env.task.state import State

MAX_WORD = 1e9
"""Words are clipped to this size. It holds any coordinate, and no square of it overflows a float32."""
MAX_ENTRIES = 50_000_000
"""Of all tables and of all messages on their way, at 60 bytes each."""

_X, _WORDS = columns.SLOT_POSITION.start, columns.SLOT_WORDS.start
_WORD_COUNT = PER_SLOT - _WORDS


class _Air(NamedTuple):
    """What becomes of messages. Times are in steps."""

    dt: float
    delay: int
    timeout: int
    range: float
    loss: float
    spell: float
    """For how long a link stays as it is, good or bad, before its luck is drawn anew."""
    direction: float
    words: int
    """Where they begin in an action."""
    own_id: int
    """Its column in an observation. The table follows it."""


class Ether(NamedTuple):
    keys: Keys
    sent: Floats32
    """(delay + 1, worlds, drones, PER_SLOT) The messages of the last steps, as a circular buffer."""
    places: Floats
    """(delay + 1, worlds, drones, 3) Where the drones truly were then."""
    tables: Floats32
    """(worlds, drones, slots, PER_SLOT)"""


class _Scratch(NamedTuple):
    tree: Tree
    senders: Ints
    slot_of: Ints
    """(drones,) Where the receiver at hand has each drone in its last table, or −1."""
    ages: Ints
    """(drones,) The age of each drone's message, if that has just arrived, or −1."""
    nearest: Ints
    squares: Floats


class Radio(WorldStage[Ether]):
    drone_ns = 1000.0

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        scenario, radio = plan.scenario, plan.scenario.radio
        assert radio is not None
        loss, dt = scenario.faults.loss, scenario.dt
        self._air = _Air(
            dt=dt,
            delay=steps_in(scenario.faults.delay, dt),
            timeout=math.floor(radio.timeout / dt + 1e-6),
            range=radio.range or math.inf,
            loss=loss,
            # A fade is a run of bad spells, so it lasts spell / (1 − loss) on average.
            spell=max(1.0, radio.burst / dt * (1.0 - loss)),
            direction=math.copysign(1.0, scenario.curve.rate),
            words=plan.layout.action["words"].start,
            own_id=plan.layout.observation["id"].start,
        )
        self._slots, self._scratch = radio.slots, dict[int, _Scratch]()
        if math.prod(plan.shape) * (self._slots + self._air.delay + 1) > MAX_ENTRIES:
            raise InputError(
                f"worlds × drones × (radio.slots + steps of delay) may be at most {MAX_ENTRIES:,}"
            )
        self._send, self._receive = SameTypes(_send), SameTypes(_receive)

    @classmethod
    def needed(cls, plan: Plan) -> bool:
        return plan.scenario.radio is not None

    @classmethod
    def columns(cls, told: Told) -> Columns:
        if told.radio is None:
            return Columns()
        (low, high), words = sensed_range(told.arena), np.full(_WORD_COUNT, MAX_WORD)
        # An empty slot is all 0, wherever the arena lies.
        least = [0.0, 0.0, 0.0, *np.minimum(low, 0.0), 0.0, *-words]
        most = [1.0, told.radio.timeout, MAX_DRONES, *np.maximum(high, 0.0), math.tau, *words]
        table = Block("table", least * told.radio.slots, most * told.radio.slots)
        return Columns(
            observed=[Block("id", [0.0], [MAX_DRONES]), table],
            acted=[Block("words", list(-words), list(words))],
        )

    def begin(self, state: State) -> Ether:
        depth, shape = self._air.delay + 1, self.plan.shape
        state.actions = np.zeros((*shape, self.plan.layout.action.size))
        return Ether(
            keys=derive(state.keys, RADIO),
            sent=np.zeros((depth, *shape, PER_SLOT), dtype=np.float32),
            places=np.zeros((depth, *shape, 3)),
            tables=np.zeros((*shape, self._slots, PER_SLOT), dtype=np.float32),
        )

    def run(self, first: int, stop: int, state: State, memory: Ether) -> None:
        if first not in self._scratch:
            drones, room = self.plan.shape[1], self._slots + 1
            senders, slot_of, ages = np.full((3, drones), -1)
            tree = make_tree(drones, POINT)
            self._scratch[first] = _Scratch(
                tree, senders, slot_of, ages, np.zeros(room, np.int64), np.zeros(room)
            )
        air, seen, acted = self._air, state.observations, state.truth.flew_before
        self._send.run(
            first, stop, state.steps, air, memory, state.swarm.position, acted, state.actions, seen
        )
        self._receive.run(first, stop, state.steps, air, memory, self._scratch[first], seen)


@kernel
def _send(
    first: int,
    stop: int,
    step: int,
    air: _Air,
    ether: Ether,
    position: Floats,
    acted: Bools,
    actions: Floats,
    observations: Floats32,
) -> None:
    depth = len(ether.sent)
    # Drones have been broadcasting from their starts before an episode begins.
    for moment in range(depth) if step == 0 else range(step % depth, step % depth + 1):
        for world in range(first, stop):
            for drone in range(position.shape[1]):
                seen, message = observations[world, drone], ether.sent[moment, world, drone]
                message[SLOT_HEARD], message[SLOT_ID], message[SLOT_PHASE] = seen[ACTIVE], drone, seen[PHASE]
                for axis in range(3):
                    message[_X + axis] = seen[axis]
                    ether.places[moment, world, drone, axis] = position[world, drone, axis]
                for word in range(_WORD_COUNT):
                    # A drone that has only just joined has not acted yet.
                    said = actions[world, drone, air.words + word] if acted[world, drone] else 0.0
                    message[_WORDS + word] = within(said, MAX_WORD)


@inlined
def _square(one: Floats32, start: int, other: Floats32) -> float:
    """The squared distance between a position that stands in `one` from `start` on, and `other`."""
    square = 0.0
    for axis in range(3):
        square += (np.float64(one[start + axis]) - other[axis]) ** 2
    return square


@inlined
def _arrival(air: _Air, key: np.uint64, step: int, places: Floats, sender: int, receiver: int) -> int:
    """The age of the message that arrives now, or −1. At the start, of the last one that has arrived."""
    if _square(places[sender], 0, places[receiver]) > air.range**2:
        return -1
    if air.loss == 0.0:
        return air.delay
    link = sender * len(places) + receiver
    # Each link changes its luck at times of its own.
    shift = uniform_at(key, link, 0) if air.spell > 1.0 else 0.0
    for age in range(air.delay, air.timeout + 1 if step == 0 else air.delay + 1):
        if uniform_at(key + np.uint64(1), link, math.floor((step - age) / air.spell + shift)) >= air.loss:
            return age
    return -1


@kernel
def _receive(
    first: int, stop: int, step: int, air: _Air, ether: Ether, scratch: _Scratch, observations: Floats32
) -> None:
    due = (step + 1) % len(ether.sent)
    for world in range(first, stop):
        messages, places, count, error = ether.sent[due, world], ether.places[due, world], 0, 0.0
        for drone in range(len(messages) if air.loss < 1.0 and air.delay <= air.timeout else 0):
            if messages[drone, SLOT_HEARD] > 0.0:
                scratch.senders[count], count = drone, count + 1
                error = max(error, _square(messages[drone], _X, places[drone]))
                for axis in range(3):
                    scratch.tree.points[drone, axis, 0] = messages[drone, _X + axis]
        senders = scratch.senders[:count]
        build(scratch.tree, senders, POINT, True)
        for drone in range(len(messages)):
            seen, table, kept = observations[world, drone], ether.tables[world, drone], 0
            if seen[ACTIVE] > 0.0:
                # Beyond this, by the positions that they report, no senders are in range.
                sight = air.range + math.sqrt(error) + math.sqrt(_square(seen, 0, places[drone])) + 1e-6
                key = ether.keys[world]
                kept = _choose(air, key, step, messages, places, senders, drone, seen, table, sight, scratch)
            _write(air, messages, drone, kept, scratch, table, seen)


@inlined
def _choose(
    air: _Air,
    key: np.uint64,
    step: int,
    messages: Floats32,
    places: Floats,
    senders: Ints,
    drone: int,
    seen: Floats32,
    table: Floats32,
    sight: float,
    scratch: _Scratch,
) -> int:
    """List in `scratch.nearest` the drones of the next table, and count them."""
    nearest, squares, slots, count = scratch.nearest, scratch.squares, len(table), 0
    for slot in range(slots):
        if table[slot, SLOT_HEARD] > 0.0:
            other = int(table[slot, SLOT_ID])
            age = _arrival(air, key, step, places, other, drone) if messages[other, SLOT_HEARD] > 0.0 else -1
            scratch.slot_of[other], scratch.ages[other] = slot, age
            if age >= 0 or round(table[slot, SLOT_AGE] / air.dt) < air.timeout:
                square = _square(messages[other] if age >= 0 else table[slot], _X, seen)
                count = rank(other, square, count, nearest, squares)
    here, depth = (np.float64(seen[0]), np.float64(seen[1]), np.float64(seen[2])), -1
    while depth != 0:
        limit = min(squares[slots - 1], sight * sight) if count == slots else sight * sight
        start, end, depth = next_cell(scratch.tree, len(senders), here, limit, depth)
        for other in senders[start:end]:
            if scratch.slot_of[other] < 0 and other != drone:
                square = _square(messages[other], _X, seen)
                if count < slots or square <= squares[slots - 1]:
                    scratch.ages[other] = _arrival(air, key, step, places, other, drone)
                    if scratch.ages[other] >= 0:
                        count = rank(other, square, count, nearest, squares)
    return count


@inlined
def _write(
    air: _Air, messages: Floats32, drone: int, kept: int, scratch: _Scratch, table: Floats32, seen: Floats32
) -> None:
    """Fill the observation from the last table and the new messages, and keep that as the table."""
    seen[air.own_id], slots = (
        drone,
        flat(seen[air.own_id + 1 : air.own_id + 1 + table.size], 0, table.size, PER_SLOT),
    )
    ahead, behind = math.inf, -math.inf
    for slot in range(kept):
        other = scratch.nearest[slot]
        fresh = scratch.ages[other] >= 0
        entry = messages[other] if fresh else table[scratch.slot_of[other]]
        for column in range(PER_SLOT):
            slots[slot, column] = entry[column]
        slots[slot, SLOT_AGE] = air.dt * (
            scratch.ages[other] if fresh else round(entry[SLOT_AGE] / air.dt) + 1
        )
        lead = air.direction * (np.float64(entry[SLOT_PHASE]) - seen[PHASE])
        # Of drones with one phase, that with the higher id is ahead.
        lead += math.tau if lead < 0.0 or (lead == 0.0 and other < drone) else 0.0
        if lead < ahead:
            ahead, seen[PHASE_AHEAD] = lead, entry[SLOT_PHASE]
        if lead > behind:
            behind, seen[PHASE_BEHIND] = lead, entry[SLOT_PHASE]
    for slot in range(len(table)):
        scratch.slot_of[int(table[slot, SLOT_ID])] = -1
        for column in range(PER_SLOT):
            table[slot, column] = slots[slot, column] = slots[slot, column] if slot < kept else 0.0
