"""Running jobs in local processes or on a Dask cluster. Either way, results come as they finish."""

import ctypes
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Protocol

import numba

from swarm_benchmarks.comparison import heartbeat
from swarm_benchmarks.comparison.jobs import Job, Result, run_job
from swarm_env.cli.output import say
from swarm_env.errors import InputError, SwarmEnvError
from swarm_env.support.extras import require

_DIED = "its process died"
_CONNECT_SECONDS = 10


class Executor(Protocol):
    def run(self, jobs: Mapping[str, Job]) -> Iterator[tuple[str, Result]]: ...

    def close(self) -> None: ...


class LocalProcesses:
    """Each worker is a pool of its own, so a policy that kills its process takes no other job with it.

    A job fails once a step of it takes more than `step_limit` seconds.
    """

    def __init__(self, workers: int, step_limit: float = heartbeat.STEP_LIMIT) -> None:
        self._idle, self._step_limit = [_Worker() for _ in range(workers)], step_limit
        self._busy: dict[Future[Result], tuple[str, _Worker, heartbeat.Monitor]] = {}

    def run(self, jobs: Mapping[str, Job]) -> Iterator[tuple[str, Result]]:
        waiting, died_once = list(jobs)[::-1], set()
        while waiting or self._busy:
            while waiting and self._idle:
                key, worker = waiting.pop(), self._idle.pop()
                monitor = heartbeat.Monitor(worker.beats, self._step_limit)
                try:
                    self._busy[worker.pool.submit(_run_beating, jobs[key])] = key, worker, monitor
                except BrokenProcessPool:
                    waiting.append(key)
                    self._idle.append(_Worker())
            for future in wait(self._busy, heartbeat.POLL_SECONDS, FIRST_COMPLETED).done:
                key, worker, _ = self._busy.pop(future)
                self._idle.append(worker)
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield key, future.result()
                elif key in died_once:
                    yield key, Result([], _DIED)
                else:
                    # It may have been killed from outside, through no fault of the policy.
                    died_once.add(key)
                    waiting.append(key)
            for future, (key, worker, monitor) in list(self._busy.items()):
                if not future.done() and monitor.stopped():
                    del self._busy[future]
                    worker.kill()
                    self._idle.append(_Worker())
                    yield key, _hung(self._step_limit)

    def close(self) -> None:
        for worker in self._idle:
            worker.pool.shutdown()
        for _, worker, _ in self._busy.values():
            # Interrupted: do not wait for a job whose result nobody will read.
            worker.kill()


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.beats = context.RawValue(ctypes.c_int64)
        self.pool = ProcessPoolExecutor(1, context, initializer=_start_worker, initargs=(self.beats,))

    def kill(self) -> None:
        for process in self.pool._processes.values():
            process.kill()
        self.pool.shutdown()


def _hung(step_limit: float) -> Result:
    return Result(
        [], f"it hung: a step took over the time limit of {step_limit:g} s, which --step-limit sets"
    )


def _run_beating(job: Job) -> Result:
    heartbeat.beat()
    return run_job(job)


def _run_watched(job: Job, step_limit: float) -> Result:
    return heartbeat.run_in_thread(lambda: run_job(job), step_limit) or _hung(step_limit)


def _start_worker(beats: ctypes.c_int64) -> None:
    heartbeat.count_beats_in(beats)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    numba.set_num_threads(1)
    parent = multiprocessing.parent_process()

    def end_with_parent() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


class DaskCluster:
    """Dask gives the jobs of a lost worker to the others, and gives up on one that keeps killing them."""

    def __init__(self, address: str, step_limit: float = heartbeat.STEP_LIMIT) -> None:
        self._step_limit = step_limit
        self._dask = require("distributed", "cluster")
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        if not self._client.nthreads():
            say(f"waiting for a worker to join {address}")

    def run(self, jobs: Mapping[str, Job]) -> Iterator[tuple[str, Result]]:
        keys = {
            self._client.submit(_run_watched, job, self._step_limit, pure=False): key
            for key, job in jobs.items()
        }
        for future in self._dask.as_completed(keys, loop=self._client.loop):
            try:
                yield keys[future], future.result()
            except self._dask.KilledWorker:
                yield keys[future], Result([], _DIED)
            except Exception as error:
                raise SwarmEnvError(
                    f"the cluster failed ({error!r}). Run the same command again to resume."
                ) from error

    def close(self) -> None:
        self._client.close()
