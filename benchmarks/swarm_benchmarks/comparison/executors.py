"""Running jobs in local processes or on a Dask cluster. Either way, results come as they finish."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Protocol

import numba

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
    """Each worker is a pool of its own, so a policy that kills its process takes no other job with it."""

    def __init__(self, workers: int) -> None:
        self._idle = [_one_worker() for _ in range(workers)]
        self._busy: dict[Future[Result], tuple[str, ProcessPoolExecutor]] = {}

    def run(self, jobs: Mapping[str, Job]) -> Iterator[tuple[str, Result]]:
        waiting, died_once = list(jobs)[::-1], set()
        while waiting or self._busy:
            while waiting and self._idle:
                key, worker = waiting.pop(), self._idle.pop()
                try:
                    self._busy[worker.submit(run_job, jobs[key])] = key, worker
                except BrokenProcessPool:
                    waiting.append(key)
                    self._idle.append(_one_worker())
            for future in wait(self._busy, return_when=FIRST_COMPLETED).done:
                key, worker = self._busy.pop(future)
                self._idle.append(worker)
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield key, future.result()
                elif key in died_once:
                    yield key, Result([], _DIED)
                else:
                    # It may have been killed from outside, through no fault of the policy.
                    died_once.add(key)
                    waiting.append(key)

    def close(self) -> None:
        for worker in self._idle:
            worker.shutdown()
        for _, worker in self._busy.values():
            # Interrupted: do not wait for a job whose result nobody will read.
            for process in worker._processes.values():
                process.terminate()
            worker.shutdown()


def _one_worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=_start_worker)


def _start_worker() -> None:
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

    def __init__(self, address: str) -> None:
        self._dask = require("distributed", "cluster")
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        if not self._client.nthreads():
            say(f"waiting for a worker to join {address}")

    def run(self, jobs: Mapping[str, Job]) -> Iterator[tuple[str, Result]]:
        keys = {self._client.submit(run_job, job, pure=False): key for key, job in jobs.items()}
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
