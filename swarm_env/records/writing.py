"""Storing a run as it goes, so that a killed one still opens."""

import importlib.metadata
import json
import platform
import sys
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from swarm_env.errors import InputError
from swarm_env.files.text import write_atomically, writing_to
from swarm_env.records.incidents import Incident
from swarm_env.records.schema import (
    COLUMNS,
    FORMAT_VERSION,
    HEADER_FILE,
    TRAJECTORY_FILE,
    Header,
    heard_columns,
)
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Floats, Floats32, Ints
from swarm_env.task.metrics import Metrics
from swarm_env.task.state import Swarm

_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "gymnasium",
    "pettingzoo",
    "pybullet",
    "cflib",
    "torch",
    "onnxruntime",
)


def package_versions() -> dict[str, str]:
    """Ours, Python's, and those of the loaded packages that can change a result."""
    loaded = ["swarm-env", *(name for name in _PACKAGES if name in sys.modules)]
    versions = {"python": platform.python_version()}
    for name in loaded:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions


def check_free(folder: Path) -> None:
    """Refuse a folder that holds anything."""
    try:
        taken = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    except OSError as error:
        raise InputError(f"cannot use {folder}: {error.strerror}") from None
    if taken:
        raise InputError(f"{folder} already exists and is never overwritten. Choose another, or remove it.")


class RunWriter:
    """Claims a new or empty folder at once, and gives it back if not a single step is ever stored."""

    def __init__(
        self,
        folder: Path,
        scenario: Scenario,
        policy: str,
        backend: str,
        seed: int,
        backend_options: Mapping[str, Any] | None = None,
        overrides: Sequence[str] = (),
    ) -> None:
        self.folder = folder
        self._header = Header(
            format_version=FORMAT_VERSION,
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            scenario=scenario.as_data(),
            overrides=tuple(overrides),
            policy=policy,
            backend=backend,
            backend_options=dict(backend_options or {}),
            seed=seed,
            versions=package_versions(),
        )
        check_free(folder)
        self._made_folder = not folder.exists()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # Of two runs that race for one folder, only one can create this file.
            self._file: TextIO = (folder / TRAJECTORY_FILE).open("x", encoding="utf-8", newline="")
        except OSError as error:
            raise InputError(f"cannot store a run in {folder}: {error.strerror}") from None
        self._telemetry: list[str] | None = None
        self._heard = heard_columns(scenario)

    def append(
        self,
        time: float,
        swarm: Swarm,
        setpoints: Floats,
        rewards: Floats32,
        telemetry: Mapping[str, Floats],
        heard: Ints | None = None,
    ) -> None:
        """Store world 0 at `time`, with the setpoints and rewards of the step that ended then."""
        text = ""
        if self._telemetry is None:
            self._write_header()
            self._telemetry = list(telemetry)
            text = ",".join([*COLUMNS, *self._telemetry, *self._heard]) + "\n"
        numbers: list[Floats | Floats32 | Ints] = [swarm.position, swarm.velocity, setpoints, rewards]
        numbers += [telemetry[name] for name in self._telemetry]
        numbers += [] if heard is None else [heard[..., : len(self._heard)]]
        rows = np.column_stack([np.arange(len(rewards[0])), swarm.status[0], *(each[0] for each in numbers)])
        line = (
            f"{round(time, 9)!r},%d,%d"
            + ",%.6f" * (rows.shape[1] - 2 - len(self._heard))
            + ",%d" * len(self._heard)
            + "\n"
        )
        with writing_to(self.folder / TRAJECTORY_FILE):
            self._file.write(text + (line * len(rows)) % tuple(rows.ravel().tolist()))
            self._file.flush()

    def finish(self, metrics: Metrics, complete: bool, incidents: Sequence[Incident]) -> None:
        self._header.incidents = tuple(incidents)
        self._header.metrics, self._header.complete = metrics, complete
        self._write_header()

    def close(self) -> None:
        if self._file.closed:
            return
        with writing_to(self.folder / TRAJECTORY_FILE):
            self._file.close()
        if self._telemetry is None:
            (self.folder / TRAJECTORY_FILE).unlink()
            if self._made_folder:
                self.folder.rmdir()

    def _write_header(self) -> None:
        text = json.dumps(self._header.model_dump(), indent=2, default=str)
        write_atomically(self.folder / HEADER_FILE, text + "\n")
