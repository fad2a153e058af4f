"""Compiling kernels, and running them over worlds on several threads."""

import contextlib
import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar, cast

import numba
from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

# Waking a thread takes tens of microseconds, so a smaller share is quicker done in place.
_LEAST_SHARE_NS = 120_000.0


def kernel(function: Function) -> Function:
    """Compile a function with Numba: cached on disk, free of the GIL, and unable to allocate.

    Without Numba's reference counting, handing arrays from kernel to kernel costs nothing. In return a
    kernel takes its outputs and scratch space as arguments, and copies in loops, not by slice assignment.
    Import other kernels by name (`from module import name`), so that the cache notices their changes.
    """
    return _compile(function, inline=False)


def inlined(function: Function) -> Function:
    """A `kernel` so small and so hot that it should become part of each of its callers."""
    return _compile(function, inline=True)


def _compile(function: Function, inline: bool) -> Function:
    lean: dict[str, Any] = {"no_cfunc_wrapper": True, "_nrt": False}
    compiled = numba.njit(
        cache=True, nogil=True, forceinline=inline, error_model="numpy", fastmath={"contract"}, **lean
    )(function)
    _expire_with_callees(compiled, function)
    _survive_a_full_disk(compiled)
    return cast(Function, compiled)


def _expire_with_callees(compiled: object, function: Callable[..., Any]) -> None:
    # Numba expires a cached kernel only when its own file changes. After an edit or a pull, it would go
    # on running the old code of a kernel that it calls in another file.
    index = _cache_index(compiled)
    if index is None:
        return
    imported = {
        value.py_func.__module__: getattr(_cache_index(value), "_source_stamp", None)
        for value in function.__globals__.values()
        if isinstance(value, Dispatcher) and value.py_func.__module__ != function.__module__
    }
    index._source_stamp = (getattr(index, "_source_stamp", None), sorted(imported.items()))


def _survive_a_full_disk(compiled: object) -> None:
    """A kernel that cannot be cached still runs."""
    index = _cache_index(compiled)
    if index is None:
        return
    save = index.save

    def save_if_possible(*arguments: Any) -> None:
        try:
            save(*arguments)
        except OSError:
            # The index is written first, and may now point to code from before an edit.
            with contextlib.suppress(OSError):
                os.unlink(index._index_path)  # noqa: PTH108

    index.save = save_if_possible


def _cache_index(compiled: object) -> Any:
    return getattr(getattr(compiled, "_cache", None), "_cache_file", None)


def over_worlds(run: Callable[..., object], num_worlds: int, world_ns: float, *arguments: Any) -> None:
    """Call the kernel `run(first, stop, *arguments)` on ranges that cover all worlds.

    `world_ns` is a rough cost of one world, in nanoseconds. Up to `numba.get_num_threads()` threads share
    the work. They are plain threads, because Numba's own would not survive the fork that trainers make.
    """
    shares = min(num_worlds, int(num_worlds * world_ns / _LEAST_SHARE_NS))
    if shares > 1:
        shares = min(shares, _threads())
    if shares <= 1:
        run(0, num_worlds, *arguments)
        return
    edges = [num_worlds * share // shares for share in range(shares + 1)]
    others = [_pool().submit(run, edges[k], edges[k + 1], *arguments) for k in range(1, shares)]
    try:
        run(0, edges[1], *arguments)
        for other in others:
            other.result()
    except BaseException:
        wait(others)
        raise


def _threads() -> int:
    # Asking Numba before it has started its pool would start it, which resets torch's number of threads.
    try:
        numba.threading_layer()  # type: ignore[attr-defined]
    except ValueError:
        return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return int(numba.get_num_threads())


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="swarm-env")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
