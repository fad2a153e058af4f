"""Reading flight logs: CSV files, and the run folders that `swarm-env fly` stores."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from swarm_env.backends.crazyflie.backend import ESTIMATE_COLUMNS
from swarm_env.errors import FormatError, InputError
from swarm_env.files.headings import SECONDS
from swarm_env.files.point_files import read_points
from swarm_env.files.table_layouts import Column, Form
from swarm_env.records import schema
from swarm_env.records.reading import Run, load_run
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Bools, Floats


def _vector(prefix: str) -> list[Column]:
    return [Column((prefix + axis,)) for axis in "xyz"]


# Time, the onboard setpoint and the measured position: by our own names, and by NanoBench's.
_TIME = Column(("t",), SECONDS)
_OURS = Form((_TIME, *_vector("setpoint_"), *_vector("")))
_NANOBENCH = Form((_TIME, *_vector("sp_ctrltarget_"), *_vector("p")))
# NanoBench's whole logs also show whether the flight was sound.
_WHOLE_NANOBENCH = Form(
    (*_NANOBENCH.columns, Column(("pid_controller_cmd_thrust",), {}), *_vector("est_stateestimate_"))
)
# Over two hours at 100 rows a second.
_MOST_ROWS = 1_000_000
# Past these, a log is in other units than seconds and metres.
_LONGEST_TYPICAL_GAP = 0.5
_FARTHEST = 200.0
# Metres. A setpoint that the safety layer moved by more is not the one that was stored.
_LEAST_CORRECTION = 0.005
# Seconds of a stalled host or a silent link, after which a run no longer tells what the drone did.
_LONGEST_SILENCE = 0.2


@dataclass(frozen=True)
class FlightLog:
    """One drone's flight. Each array has a row for each time; those after `position` may be unknown."""

    name: str
    time: Floats
    """Seconds from the first row."""
    setpoint: Floats
    """In force from each time to the next."""
    position: Floats
    pid_thrust: Floats | None = None
    """The PID controller's thrust command, which is zero under any other controller."""
    estimate: Floats | None = None
    """Where the drone believed that it was."""
    upset: Bools | None = None
    """Whether, until the next row, the drone had another setpoint than the logged one, or went unheard."""
    vehicle: Vehicle | None = None
    """That of a stored run. Such a log begins in a hover."""
    self_reported: bool = False
    """Whether `position` is the drone's own estimate, as in a run on hardware."""

    def mean_setpoints(self, edges: Floats) -> Floats:
        """The mean setpoint between each time and the next, so that resampling adds no delay."""
        areas = np.cumsum(self.setpoint[:-1] * np.diff(self.time)[:, None], axis=0)
        row = np.searchsorted(self.time, edges, side="right") - 1
        area = np.vstack([np.zeros(3), areas])[row] + self.setpoint[row] * (edges - self.time[row])[:, None]
        means: Floats = np.diff(area, axis=0) / np.diff(edges)[:, None]
        return means

    def position_at(self, times: Floats) -> Floats:
        """Straight lines between a run's ten samples a second would cut every bend."""
        knots, rows = np.unique(self.time, return_index=True)
        if len(knots) < 3:
            return np.tile(self.position[0], (len(times), 1))
        return np.asarray(Akima1DInterpolator(knots, self.position[rows], method="makima")(times))


def find_logs(source: Path) -> list[Path]:
    """One log or run folder, or the CSV files and run folders in a folder."""
    if not source.exists():
        raise InputError(f"{source} does not exist")
    if source.name in (schema.HEADER_FILE, schema.TRAJECTORY_FILE) and _is_run(source.parent):
        return [source.parent]
    if not source.is_dir() or _is_run(source):
        return [source]
    paths = [
        path
        for path in sorted(source.iterdir())
        if path.name[0] != "." and (path.suffix.lower() == ".csv" or _is_run(path))
    ]
    if not paths:
        raise InputError(f"{source} holds no .csv file and no run folder")
    return paths


def read_flights(path: Path) -> list[FlightLog]:
    """The flight of a CSV file, or one for each drone that flew in a run folder."""
    return _flights_of(load_run(path)) if _is_run(path) else [_read_csv(path)]


def _is_run(path: Path) -> bool:
    return (path / schema.HEADER_FILE).is_file()


def _read_csv(path: Path) -> FlightLog:
    form, rows = read_points(path, (_WHOLE_NANOBENCH, _NANOBENCH, _OURS), _MOST_ROWS, drop_cut_row=True)
    table = rows[:, : len(_OURS.columns)]
    if len(table) < 2:
        raise FormatError(f"{path} has fewer than two rows of data")
    time, gaps = table[:, 0], np.diff(table[:, 0])
    if (gaps < 0.0).any():
        row = int(np.argmax(gaps < 0.0))
        raise FormatError(f"{path}: t goes back from {time[row]} to {time[row + 1]}. Sort the rows by t.")
    if np.median(gaps) > _LONGEST_TYPICAL_GAP:
        raise FormatError(
            f"{path}: t rises by {np.median(gaps):g} from row to row. It must be in seconds, unless the "
            "header names its unit, as in t_ms."
        )
    if np.abs(table[:, 1:]).max() > _FARTHEST:
        raise FormatError(
            f"{path}: a coordinate reaches {np.abs(table[:, 1:]).max():g}. They must be in metres, unless "
            "the header names their unit, as in x_mm."
        )
    if form is not _OURS:
        # NanoBench's rows are interpolated. Holding each until the next would delay them by half a row.
        table[:-1, 1:4] = 0.5 * (table[:-1, 1:4] + table[1:, 1:4])
    soundness = (rows[:, 7], rows[:, 8:]) if form is _WHOLE_NANOBENCH else (None, None)
    return FlightLog(path.stem, time - time[0], table[:, 1:4], table[:, 4:], *soundness)


def _located_by(run: Run) -> str:
    """What the drones of a run on hardware were given. A positioning deck gives no orientation."""
    mocap, vehicle = run.backend_options.get("mocap"), run.scenario.vehicle
    if mocap is None:
        return "positions"
    orientation = mocap.get("orientation") if isinstance(mocap, Mapping) else None
    if orientation is not None:
        return "poses" if orientation else "positions"
    # Before there were models, orientations were forwarded whatever the vehicle.
    return vehicle.located_by if "model" in vehicle.model_fields_set else "poses"


def _flights_of(run: Run) -> list[FlightLog]:
    flown = run.backend == "crazyflie"
    # A fit is of one vehicle, and not of a draw from many.
    keys = {key: value for key, value in run.scenario.vehicle.keys_with({}).items() if "spread" not in key}
    if flown:
        keys["located_by"] = _located_by(run)
    vehicle = Vehicle(**keys)
    # Where a run lacks the drones' estimates, its positions are those.
    estimates = [run.telemetry[name] for name in ESTIMATE_COLUMNS if flown and name in run.telemetry]
    position = np.stack(estimates, axis=-1) if len(estimates) == 3 else run.position
    flights = []
    for drone, agent in enumerate(run.scenario.agents):
        (samples,) = np.nonzero(run.active[:, drone])
        if len(samples) < 2:
            continue
        # Hardware drops the ticks that a policy misses, so only its own clock tells the time.
        time = (run.telemetry["clock"][:, drone] if "clock" in run.telemetry else run.time)[samples]
        if not (np.diff(time) > 0.0).all():
            raise FormatError(f"{run.folder}: the clock of {agent} does not rise from step to step")
        # A sample holds the setpoint of the step that ended there.
        following = np.append(samples[1:], samples[-1])
        correction, link_age = (
            run.telemetry.get(name, np.zeros(run.status.shape))[following, drone]
            for name in ("correction", "link_age")
        )
        silence = np.maximum(link_age, np.diff(time, append=time[-1]) - run.scenario.dt)
        flights.append(
            FlightLog(
                f"{run.folder.resolve().name}/{agent}",
                time - time[0],
                run.setpoint[following, drone],
                position[samples, drone],
                upset=(correction > _LEAST_CORRECTION) | (silence > _LONGEST_SILENCE),
                vehicle=vehicle,
                self_reported=flown,
            )
        )
    if not flights:
        raise InputError(f"no drone flew in the run {run.folder}")
    return flights
