"""Timing two contenders fairly on a machine whose load may drift."""

import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

import numba

Work: TypeAlias = Callable[[], float]
"""Does a little work, such as one step, and returns how much: agent-steps or drone-seconds."""

WINDOWS = 3


@dataclass(frozen=True)
class Row:
    case: str
    unit: str
    ours: float
    against: str = ""
    theirs: float | None = None
    """None if there is nothing to compare with, or the peer is not installed."""

    @property
    def ratio(self) -> float | None:
        return None if self.theirs is None else self.ours / self.theirs


def throughputs(seconds: float, *works: Work) -> list[float]:
    """Each one's work per second of wall time: the median of windows taken in turn, after a warm-up."""
    for work in works:
        work()
        _window(work, 0.1 * seconds)
    rounds = [[_window(work, seconds) for work in works] for _ in range(WINDOWS)]
    return [statistics.median(rates) for rates in zip(*rounds, strict=True)]


def compare(case: str, unit: str, seconds: float, ours: Work, peer: str, theirs: Work | None) -> Row:
    if theirs is None:
        return Row(case, unit, throughputs(seconds, ours)[0], f"{peer} (not installed)")
    our_rate, their_rate = throughputs(seconds, ours, theirs)
    return Row(case, unit, our_rate, peer, their_rate)


def _window(work: Work, seconds: float) -> float:
    done, start = 0.0, time.perf_counter()
    while True:
        done += work()
        elapsed = time.perf_counter() - start
        if elapsed >= seconds:
            return done / elapsed


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Limit our kernels to `count` threads."""
    before = numba.get_num_threads()
    numba.set_num_threads(count)
    try:
        yield
    finally:
        numba.set_num_threads(before)
