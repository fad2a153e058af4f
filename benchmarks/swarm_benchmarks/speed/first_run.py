"""How long a newcomer waits for a first result, while the kernels compile."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from swarm_benchmarks.speed.timing import WINDOWS, Row
from swarm_env.errors import InputError

_CASE = "swarm-env run paper-50, nothing cached"


def rows(earlier: Path | None) -> Iterator[Row]:
    """`earlier` is a checkout of another release. It runs on the libraries that are installed here."""
    if earlier is None:
        yield Row(_CASE, "s", statistics.median(_first_run(None) for _ in range(WINDOWS)))
        return
    turns = [(_first_run(None), _first_run(earlier)) for _ in range(WINDOWS)]
    ours, theirs = map(statistics.median, zip(*turns, strict=True))
    yield Row(_CASE, "s", ours, f"ours, {earlier.resolve().name}", theirs)


def _first_run(checkout: Path | None) -> float:
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        if checkout is not None:
            packages = (checkout.resolve() / part for part in ("", "controllers", "benchmarks"))
            environment["PYTHONPATH"] = os.pathsep.join(map(str, packages))
        command = [sys.executable, "-m", "swarm_env", "run", "paper-50"]
        start = time.perf_counter()
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, check=False
        )
        if done.returncode:
            reason = done.stderr.strip().rpartition("\n")[2]
            raise InputError(f"the first run of {checkout or 'this installation'} failed: {reason}")
        return time.perf_counter() - start
