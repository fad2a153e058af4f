"""Reading flight logs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swarm_env.errors import FormatError, InputError
from swarm_env.support.arrays import Floats
from swarm_env.support.csv_tables import read_columns

# Time, the onboard setpoint and the measured position: our own names, then NanoBench's.
_LAYOUTS = (
    ("t", "setpoint_x", "setpoint_y", "setpoint_z", "x", "y", "z"),
    ("t", "sp_ctrltarget_x", "sp_ctrltarget_y", "sp_ctrltarget_z", "px", "py", "pz"),
)
# Past these, a log is in other units than seconds and metres.
_LONGEST_TYPICAL_GAP = 0.5
_FARTHEST = 200.0


@dataclass(frozen=True)
class FlightLog:
    name: str
    time: Floats
    """(rows,) Seconds from the first row."""
    setpoint: Floats
    position: Floats

    def setpoint_at(self, times: Floats) -> Floats:
        """The setpoint that was last logged."""
        held: Floats = self.setpoint[np.searchsorted(self.time, times, side="right") - 1]
        return held

    def position_at(self, times: Floats) -> Floats:
        return np.stack([np.interp(times, self.time, column) for column in self.position.T], axis=-1)


def find_logs(source: Path) -> list[Path]:
    """The CSV files of a folder, or one file."""
    if not source.exists():
        raise InputError(f"{source} does not exist")
    if not source.is_dir():
        return [source]
    paths = [
        path for path in sorted(source.iterdir()) if path.suffix.lower() == ".csv" and path.name[0] != "."
    ]
    if not paths:
        raise InputError(f"{source} holds no .csv file")
    return paths


def read_flight(path: Path) -> FlightLog:
    columns = read_columns(path, _LAYOUTS, drop_cut_row=True)
    layout = next(names for names in _LAYOUTS if set(names) <= columns.keys())
    table = np.stack([columns[name] for name in layout], axis=-1)
    if len(table) < 2:
        raise FormatError(f"{path} has fewer than two rows of data")
    time, gaps = table[:, 0], np.diff(table[:, 0])
    if (gaps < 0.0).any():
        row = int(np.argmax(gaps < 0.0))
        raise FormatError(f"{path}: t goes back from {time[row]} to {time[row + 1]}. Sort the rows by t.")
    if np.median(gaps) > _LONGEST_TYPICAL_GAP:
        raise FormatError(f"{path}: t rises by {np.median(gaps):g} from row to row. It must be in seconds.")
    if np.abs(table[:, 1:]).max() > _FARTHEST:
        raise FormatError(
            f"{path}: a coordinate reaches {np.abs(table[:, 1:]).max():g}. They must be in metres."
        )
    return FlightLog(path.stem, time - time[0], table[:, 1:4], table[:, 4:])
