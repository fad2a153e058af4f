"""The schedule: what happens at each beat (100 Hz) and at each tick (500 Hz)."""

import math

from swarm_env.backends.quadrotor.blocks import LANES, OFF
from swarm_env.backends.quadrotor.controller import attitude_loop, position_loop
from swarm_env.backends.quadrotor.dynamics import exert, integrate
from swarm_env.backends.quadrotor.estimator import estimate
from swarm_env.backends.quadrotor.neighbours import Crowd, interact
from swarm_env.backends.quadrotor.rotations import axes
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.simd import flat, without_simd
from swarm_env.kernels.streams import normal_pair
from swarm_env.support.arrays import Floats, Keys, Record, Records

# Tilted past 60°, a drone cannot carry its weight, and the stock controller never asks for half of that.
TUMBLED_BELOW = 0.5


@kernel
def blow(air: Record, streams: Keys, world: int, memory: float, kick: float) -> None:
    """Advance a world's gust, which is an Ornstein-Uhlenbeck process on each axis."""
    first, second = normal_pair(streams, world)
    third = normal_pair(streams, world)[0]
    air.gust[0] = memory * air.gust[0] + kick * first
    air.gust[1] = memory * air.gust[1] + kick * second
    air.gust[2] = memory * air.gust[2] + kick * third


@inlined
def mishap(block: Record, lane: int) -> bool:
    """Whether a drone has touched the floor or another drone, or has tumbled."""
    return bool(block.impact[lane] >= 0.0 or block.collided[lane] or block.tumbled[lane])


@kernel
def _note_mishaps(block: Record, model: Record) -> None:
    for lane in range(LANES):
        if axes(block, lane)[2][2] < TUMBLED_BELOW:
            block.tumbled[lane] = 1
        if mishap(block, lane) and model.mishaps_stop_motors and block.mode[lane] > OFF:
            block.mode[lane] = OFF


@kernel
def begin_beat(
    first: int,
    stop: int,
    tick: int,
    blocks: Records,
    worlds: Records,
    streams: Keys,
    crowd: Crowd,
    sent: Floats,
    model: Record,
) -> None:
    """In the worlds from `first` to `stop`: move the air, deliver setpoints and note mishaps."""
    regroup = tick % model.ticks_per_step < model.ticks_per_beat
    late, slot, older_slot = -1, 0, 0
    for world in range(first, stop):
        air = worlds[world]
        if model.gust_kick > 0.0:
            blow(air, streams, world, model.gust_memory, model.gust_kick)
        # A latency between two whole beats blends their setpoints, so that a flight is continuous in it.
        beats = math.floor(air.latency / model.beat + 1e-6)
        share = air.latency / model.beat - beats
        share = share if share > 1e-6 else 0.0
        if beats != late:
            # Whole-number divisions are slow, and most worlds have the answer of the one before.
            late, due = beats, tick - beats * model.ticks_per_beat
            slot = due // model.ticks_per_step % len(sent)
            older_slot = (due - model.ticks_per_beat) // model.ticks_per_step % len(sent)
        arrived, older = flat(sent[slot], world, world + 1, 3), flat(sent[older_slot], world, world + 1, 3)
        for drone in range(model.drones):
            without_simd()
            number = world * model.drones + drone
            block, lane = blocks[number // LANES], number % LANES
            block.downwash[lane] = 0.0
            for axis in range(3):
                newer = arrived[drone, axis]
                block.setpoint[axis, lane] = newer + share * (older[drone, axis] - newer) if share else newer
                block.wind[axis, lane] = model.wind[axis] + air.gust[axis]
        interact(blocks, world, crowd, regroup, model)
    for index in range(first * model.drones // LANES, -(-stop * model.drones // LANES)):
        _note_mishaps(blocks[index], model)


@kernel
def advance(
    first_group: int,
    stop_group: int,
    group_size: int,
    first_tick: int,
    stop_tick: int,
    blocks: Records,
    worlds: Records,
    streams: Keys,
    crowd: Crowd,
    sent: Floats,
    models: Records,
) -> None:
    """Run a range of ticks. A group of worlds fills whole blocks, and stays in the cache."""
    model = models[0]
    for group in range(first_group, stop_group):
        first, stop = group * group_size, min((group + 1) * group_size, len(worlds))
        own = blocks[first * model.drones // LANES : -(-stop * model.drones // LANES)]
        for tick in range(first_tick, stop_tick):
            if tick % model.ticks_per_beat == 0:
                begin_beat(first, stop, tick, blocks, worlds, streams, crowd, sent, model)
                for index in range(len(own)):
                    estimate(own[index], model)
                    position_loop(own[index], model)
            for index in range(len(own)):
                attitude_loop(own[index], model)
            for index in range(len(own)):
                exert(own[index], model)
            for index in range(len(own)):
                integrate(own[index], model)
