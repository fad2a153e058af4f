"""Opening a stored run."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from swarm_env.backends.base import FLYING, Status
from swarm_env.errors import FormatError
from swarm_env.files.csv_tables import read_columns
from swarm_env.files.text import check_version, read_text
from swarm_env.records import schema
from swarm_env.records.incidents import Incident, IncidentLog
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Bools, Floats, Ints, Statuses
from swarm_env.support.validation import explain
from swarm_env.task.metrics import Metrics
from swarm_env.task.replay import Sample, measure
from swarm_env.task.state import Swarm


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """A stored run. Arrays are shaped (samples, drones, ...), and sample 0 is the start."""

    folder: Path
    """Where it is stored."""
    scenario: Scenario
    """What was flown."""
    policy: str
    """The policy's name, as it was given."""
    backend: str
    """The backend's name, as it was given."""
    backend_options: Mapping[str, Any]
    """As they were given, but for `arm`, which is never stored."""
    seed: int
    """The episode's seed."""
    versions: Mapping[str, str]
    """Of Python, and of the packages that can change a result."""
    complete: bool
    """Whether the run reached its time limit."""
    metrics: Metrics
    """As stored; for a run that was cut short, of the part that was flown.

    What an earlier release did not store is worked out from the trajectory.
    """
    time: Floats
    """(samples,) Seconds."""
    status: Statuses
    """(samples, drones) Each drone's `Status`, as a number."""
    position: Floats
    """(samples, drones, 3) Metres, in the world's frame. On real drones it is measured or estimated."""
    velocity: Floats
    """(samples, drones, 3) Metres per second."""
    setpoint: Floats
    """(samples, drones, 3) Metres, in the world's frame: of the step that ended at the sample."""
    reward: Floats
    """(samples, drones) The standard reward of that step."""
    telemetry: Mapping[str, Floats]
    """The trajectory's further columns, each (samples, drones), such as a flight's `battery`."""
    heard: Ints = field(default_factory=lambda: np.zeros((0, 0, 0), dtype=np.int64))
    """(samples, drones, slots) The drones in each one's radio table, nearest first, then −1.

    Without a radio there are no slots.
    """
    incidents: tuple[Incident, ...] = ()
    """The first collision and every crash, each with its `kind`, its `time` in seconds and its `drones`."""
    overrides: tuple[str, ...] = ()
    """What `swarm-env run` was given with `--set`."""

    @property
    def active(self) -> Bools:
        """(samples, drones) Whether the drone flew."""
        return np.equal(self.status, FLYING)


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run, also one that was killed.

    Args:
        folder: From `swarm-env run` or `swarm-env fly`, or either file in it.

    Raises:
        FormatError: If it is damaged, or comes from a later release.
    """
    folder = Path(folder).expanduser()
    if folder.name in (schema.HEADER_FILE, schema.TRAJECTORY_FILE):
        folder = folder.parent
    header = read_header(folder)
    scenario = Scenario.from_data(header.scenario, f"in {folder / schema.HEADER_FILE}")
    columns = _read_samples(folder / schema.TRAJECTORY_FILE, scenario, header.complete)
    position, velocity, setpoint = (
        np.stack([columns[name] for name in names], axis=-1)
        for names in (schema.POSITION, schema.VELOCITY, schema.SETPOINT)
    )
    heard = np.array([columns.pop(name) for name in schema.heard_columns(scenario)], dtype=np.int64)
    status, metrics, incidents = columns["status"].astype(np.int8), header.metrics, header.incidents
    if metrics is None or metrics.success is None or incidents is None:
        corrections, log = columns.get("correction", [None] * len(status)), IncidentLog(scenario.dt)
        samples = map(Sample, map(Swarm, position, velocity, status), columns["reward"], corrections)
        found = measure(scenario, list(samples), log.note)
        metrics, incidents = found if metrics is None else _completed(metrics, found), tuple(log.incidents)
    return Run(
        folder=folder,
        scenario=scenario,
        policy=header.policy,
        backend=header.backend,
        backend_options=header.backend_options,
        seed=header.seed,
        versions=header.versions,
        complete=header.complete,
        metrics=metrics,
        time=columns["time"][:, 0],
        status=status,
        position=position,
        velocity=velocity,
        setpoint=setpoint,
        reward=columns["reward"],
        telemetry={name: values for name, values in columns.items() if name not in schema.COLUMNS},
        heard=np.moveaxis(heard.reshape(-1, *status.shape), 0, -1),
        incidents=incidents,
        overrides=header.overrides,
    )


def _completed(stored: Metrics, found: Metrics) -> Metrics:
    """What an earlier release stored, with the figures that it did not have."""
    metrics = replace(stored, gap_error_share=found.gap_error_share, path_limit_m=found.path_limit_m)
    return replace(metrics, success=not metrics.failures) if stored.success is None else metrics


def read_header(folder: Path) -> schema.Header:
    path = folder / schema.HEADER_FILE
    if not path.is_file():
        raise FormatError(f"{folder} is not a run folder: it has no {schema.HEADER_FILE}")
    try:
        data = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise FormatError(f"{path} is not valid JSON: {error}") from None
    if isinstance(data, dict) and isinstance(version := data.get("format_version"), int):
        check_version(path, "format", version, schema.FORMAT_VERSION)
    try:
        return schema.Header.model_validate(data)
    except ValidationError as error:
        raise FormatError(f"{path}: {explain(error)}") from None


def _read_samples(path: Path, scenario: Scenario, complete: bool) -> dict[str, Floats]:
    """Every column as (samples, drones), whatever the order of the rows."""
    heard = schema.heard_columns(scenario)
    columns = read_columns(path, (*schema.COLUMNS, *heard), drop_cut_row=not complete)
    drones, time = scenario.roster_size, columns["time"]
    step = np.rint(time / scenario.dt)
    checks = {
        "time": (np.abs(time / scenario.dt - step) < 0.01) & (step >= 0) & (step <= scenario.steps),
        "drone": np.isin(columns["drone"], np.arange(drones)),
        "status": np.isin(columns["status"], list(Status)),
        **{name: np.isin(columns[name], np.arange(-1, drones)) for name in heard},
    }
    for name, valid in checks.items():
        if not valid.all():
            raise FormatError(f"{path}: {columns[name][valid.argmin()]:g} is no {name} of this run")
    # A kill may have left the last sample without some of its rows.
    samples = scenario.steps + 1 if complete else len(time) // drones
    if samples == 0:
        raise FormatError(f"{path} holds no whole step")
    place = (step * drones + columns["drone"]).astype(np.int64)
    order = np.argsort(place, kind="stable")
    wrong = np.flatnonzero(place[order] != np.arange(len(place)))
    first = int(wrong[0]) if len(wrong) else len(place)
    if first < max(len(place), samples * drones):
        doubled = first < len(place) and place[order[first]] < first
        sample, drone = divmod(first - doubled, drones)
        fault = "two rows" if doubled else "no row"
        raise FormatError(f"{path} has {fault} for drone {drone} at time {sample * scenario.dt:g}")
    return {
        name: values[order[: samples * drones]].reshape(samples, drones) for name, values in columns.items()
    }
