"""Running a kernel over worlds on several threads."""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeAlias

import numba

# Waking a thread takes tens of microseconds, so a smaller share is quicker done in place.
_LEAST_SHARE_NS = 120_000.0
WORTH_SHARING_NS = 2.0 * _LEAST_SHARE_NS
# The caller's share is this much longer. The others then end first, and the caller need not be woken too.
_HEAD_START_NS = 80_000.0

_Job: TypeAlias = tuple[Callable[..., object], tuple[Any, ...], SimpleQueue[BaseException | None]]


def over_worlds(run: Callable[..., object], num_worlds: int, world_ns: float, *arguments: Any) -> None:
    """Call the kernel `run(first, stop, *arguments)` on ranges that cover all worlds.

    `world_ns` is a rough cost of one world, in nanoseconds. Up to `numba.get_num_threads()` threads share
    the work. They are plain threads, because Numba's own would not survive the fork that trainers make.
    """
    cost = num_worlds * world_ns
    shares = min(num_worlds, int(cost / _LEAST_SHARE_NS), _allowed()) if cost >= WORTH_SHARING_NS else 1
    if shares <= 1:
        run(0, num_worlds, *arguments)
        return
    lead = min(int(_HEAD_START_NS / world_ns), num_worlds - shares)
    edges = [lead + (num_worlds - lead) * share // shares for share in range(1, shares + 1)]
    ends: SimpleQueue[BaseException | None] = SimpleQueue()
    _POOL.grow_to(shares - 1)
    for k in range(shares - 1):
        _POOL.jobs.put((run, (edges[k], edges[k + 1], *arguments), ends))
    try:
        run(0, edges[0], *arguments)
    finally:
        errors = _wait(ends, shares - 1)
    if errors:
        raise errors[0]


def _wait(ends: SimpleQueue[BaseException | None], count: int) -> list[BaseException]:
    """Until all shares are done, even on Ctrl+C: a thread must not write to arrays that are in use again."""
    errors: list[BaseException] = []
    while count > 0:
        try:
            error = ends.get()
        except KeyboardInterrupt as interrupt:
            # The interrupt may have swallowed an answer, so a second one ends the wait.
            if any(isinstance(each, KeyboardInterrupt) for each in errors):
                raise
            errors.append(interrupt)
            continue
        count -= 1
        if error is not None:
            errors.append(error)
    return errors


def _allowed() -> int:
    # Asking Numba before it has started its pool would start it, which resets torch's number of threads.
    try:
        numba.threading_layer()  # type: ignore[attr-defined]
    except ValueError:
        return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return int(numba.get_num_threads())


class _Pool:
    """Threads behind a bare queue. The futures of `ThreadPoolExecutor` would cost a tenth of a step."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """A forked child has none of its parent's threads."""
        self.jobs: SimpleQueue[_Job] = SimpleQueue()
        self._size = 0

    def grow_to(self, size: int) -> None:
        while self._size < size:
            threading.Thread(target=_serve, args=(self.jobs,), name="swarm-env", daemon=True).start()
            self._size += 1


def _serve(jobs: SimpleQueue[_Job]) -> None:
    while True:
        _do(*jobs.get())


def _do(
    run: Callable[..., object], arguments: tuple[Any, ...], ends: SimpleQueue[BaseException | None]
) -> None:
    try:
        run(*arguments)
    except BaseException as error:
        ends.put(error)
    else:
        ends.put(None)


_POOL = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_POOL.forget)
