"""Policies that try to defeat the shield. Unlike real ones, they see all drones of their world."""

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from swarm_env import columns
from swarm_env.scenarios.sections import Box
from swarm_env.support.arrays import Bools, Floats, Floats32, Ints

Attack: TypeAlias = Callable[[Floats32, float], Floats]
"""From the observations (worlds, drones, columns) and the time in seconds, to setpoints."""

ATTACKS = ("ram", "cross", "walls", "corner", "dive")
"""In `ram`, each drone flies at its nearest neighbour. In `cross`, each flies through another, and swerves at
full speed every 2.5 s. In `walls`, each charges at a place of its own, mostly beyond a wall, the floor or the
ceiling. In `corner`, all charge into one corner, and then into another. In `dive`, all climb to the ceiling
and dive at the floor, in turn."""

# Seconds for which a goal is held: enough to cross most of a room.
_SPELL = 5.0
# A setpoint lies this many times further than the drone that it aims at, so that nobody slows down.
_OVERSHOOT = 5.0
_BEYOND_WALLS = 3.0


def make_attack(name: str, arena: Box, seed: int) -> Attack:
    """One of `ATTACKS`. Its goals follow from `seed` and the time."""
    low, high = np.subtract(arena.low, _BEYOND_WALLS), np.add(arena.high, _BEYOND_WALLS)

    @functools.lru_cache(maxsize=1)
    def draw(spell: int, shape: tuple[int, ...]) -> tuple[Floats, Ints]:
        random = np.random.default_rng([seed, spell])
        goals = random.uniform(low, high, shape)
        if name == "corner":
            goals[:] = np.where(goals[:, :1] < 0.5 * (low + high), low, high)
        return goals, random.permutation(shape[1])

    def attack(observations: Floats32, time: float) -> Floats:
        position = observations[..., columns.POSITION].astype(np.float64)
        if name == "ram":
            return position + _OVERSHOOT * _to_nearest(position, observations[..., columns.ACTIVE] > 0.5)
        spell = int(time / _SPELL)
        if name == "dive":
            position[..., 2] = low[2] if spell % 2 else high[2]
            return position
        goals, partners = draw(spell, position.shape)
        if name == "cross":
            towards = position[:, partners] - position
            return position + _OVERSHOOT * towards + int(2.0 * time / _SPELL) % 2 * goals
        return goals

    return attack


def _to_nearest(position: Floats, active: Bools) -> Floats:
    offsets = position[:, None] - position[:, :, None]
    others = active[:, None] & ~np.eye(position.shape[1], dtype=np.bool_)
    nearest = np.where(others, np.einsum("wijk,wijk->wij", offsets, offsets), np.inf).argmin(axis=-1)
    return np.take_along_axis(offsets, nearest[..., None, None], axis=2)[:, :, 0]
