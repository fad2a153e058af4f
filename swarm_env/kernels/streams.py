"""One random stream per world, usable inside kernels.

A NumPy generator cannot be indexed by world in compiled code. A stream here is one uint64 in an array,
advanced by SplitMix64 (Steele, Lea and Flood, 2014), so no world's draws depend on another's.
"""

import math

import numpy as np

from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.support.arrays import Keys

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _scramble(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _derive(keys: Keys, purpose: np.uint64, derived: Keys) -> None:
    for world in range(len(keys)):
        derived[world] = _scramble(_scramble(keys[world] + _GOLDEN) ^ _scramble(purpose + np.uint64(1)))


def derive(keys: Keys, purpose: int) -> Keys:
    """New streams, unrelated to `keys` and to those derived for any other `purpose`."""
    derived = np.empty_like(keys)
    _derive(keys, np.uint64(purpose), derived)
    return derived


@inlined
def uniform(streams: Keys, world: int) -> float:
    """The next number in [0, 1) from a world's stream."""
    streams[world] += _GOLDEN
    return float(np.int64(_scramble(streams[world]) >> np.uint64(11))) * 2.0**-53


@inlined
def uniform_at(key: np.uint64, row: int, column: int) -> float:
    """A number in [0, 1) from an endless table that `key` fixes. It needs no state, and no order of draws."""
    bits = _scramble(_scramble(key) + _GOLDEN * np.uint64(row))
    return float(np.int64(_scramble(bits + _GOLDEN * np.uint64(column)) >> np.uint64(11))) * 2.0**-53


@inlined
def normal_pair(streams: Keys, world: int) -> tuple[float, float]:
    """Two independent standard normal numbers, by the polar method."""
    while True:
        u = 2.0 * uniform(streams, world) - 1.0
        v = 2.0 * uniform(streams, world) - 1.0
        square = u * u + v * v
        if 0.0 < square < 1.0:
            scale = math.sqrt(-2.0 * math.log(square) / square)
            return u * scale, v * scale
