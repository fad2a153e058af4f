"""Telling a job that hangs from one that is only long: it gives a sign of life at every step."""

import ctypes
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.core import event

from swarm_env import Policy

STEP_LIMIT = 120.0
"""Seconds. Enough for a policy to load its libraries on a busy computer."""
POLL_SECONDS = 0.25
# Stands in the count for each kernel that is being compiled. No worker lives to beat so often.
_COMPILING = 1 << 48

_Result = TypeVar("_Result")
_job = threading.local()


class Monitor:
    """Watches a count of beats. The wait for the first one, while a worker starts, has no limit.

    Making the policy and the first step load libraries and kernels, so each has at least `STEP_LIMIT`.
    Compiling has no limit: any lab may be the first to need a kernel, and a busy computer takes minutes.
    """

    def __init__(self, beats: ctypes.c_int64, limit: float) -> None:
        self._beats, self._limit, self._warm_after = beats, limit, beats.value + 2
        self._seen, self._seen_at = beats.value, float("inf")

    def stopped(self) -> bool:
        if self._beats.value != self._seen:
            self._seen, self._seen_at = self._beats.value, time.monotonic()
        limit = self._limit if self._seen > self._warm_after else max(self._limit, STEP_LIMIT)
        return self._seen < _COMPILING and time.monotonic() - self._seen_at > limit


def count_beats_in(beats: ctypes.c_int64) -> None:
    """Where this thread's beats go from now on."""
    _job.beats = beats


def beat(count: int = 1) -> None:
    if hasattr(_job, "beats"):
        _job.beats.value += count


class _Compiling(event.Listener):
    def on_start(self, _: object) -> None:
        beat(_COMPILING)

    def on_end(self, _: object) -> None:
        beat(-_COMPILING)


event.register("numba:compile", _Compiling())


def beating(policy: Policy) -> Policy:
    """The same policy, with a beat at each step."""
    return cast(Policy, _Beating(policy))


class _Beating:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy

    def act(self, observations: Any) -> Any:
        beat()
        return self._policy.act(observations)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._policy, name)


def run_in_thread(work: Callable[[], _Result], limit: float) -> _Result | None:
    """What `work` returns, or None if its beats stop. For a worker that is not ours to kill."""
    beats, results = ctypes.c_int64(), list[_Result]()

    def run() -> None:
        count_beats_in(beats)
        beat()
        results.append(work())

    monitor, thread = Monitor(beats, limit), threading.Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive():
        if monitor.stopped():
            # This ends a loop in Python, which would slow every later job. A thread that sleeps stays.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
            )
            return None
        thread.join(POLL_SECONDS)
    return results[0]
