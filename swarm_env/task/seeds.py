"""From seeds to the key of each world's episode."""

import secrets
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from swarm_env.errors import InputError
from swarm_env.kernels.streams import derive
from swarm_env.scenarios.lab_generator import TRAINING
from swarm_env.support.arrays import Keys
from swarm_env.support.checks import whole_number

MAX_SEED = 2**63 - 1

NEXT_EPISODE, STARTS, SENSORS, BACKEND, RADIO = range(5)
"""The purposes for which an episode's key is split."""

Seeds: TypeAlias = int | Sequence[int | None] | None


def episode_keys(seed: Seeds, worlds: int, last: Keys | None) -> Keys:
    """World k takes `seed + k`, or `seed[k]`. None means the episode after `last`, or else a random one."""
    if seed is None and last is not None:
        return derive(last, NEXT_EPISODE)
    if not isinstance(seed, Sequence | np.ndarray) or isinstance(seed, str):
        first = secrets.randbits(63) if seed is None else whole_number("seed", seed, 0, MAX_SEED)
        return np.uint64(first) + np.arange(worlds, dtype=np.uint64)
    if len(seed) != worlds:
        raise InputError(f"there are {len(seed)} seeds for {worlds} worlds")
    keys = episode_keys(None, worlds, last)
    for world, each in enumerate(seed):
        if each is not None:
            keys[world] = whole_number("seed", each, 0, MAX_SEED)
    return keys


def scenario_seeds(seed: Seeds, keys: Keys) -> Keys:
    """What a scenario's function is called with: a world's own seed, or else that of a training lab."""
    given = (
        [each is not None for each in seed] if isinstance(seed, Sequence | np.ndarray) else seed is not None
    )
    return np.where(given, keys, keys % np.uint64(len(TRAINING)))
