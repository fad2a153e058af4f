"""Which logs are usable, and which part of each is replayed.

A log is left out, with a warning, for these reasons. None depends on how well a model repeats it.

- It is a copy of an earlier one.
- It is above 0.15 m for under 5 s from the start.
- The PID's thrust command is zero throughout, so another controller flew.
- Its onboard estimate is ever over 0.5 m from the measured position.
- Upsets leave under 2 s. An upset is a setpoint that the safety layer moved, or 0.2 s of a stalled computer
  or silent link; the 3 s after it do not count.

No log is shifted in time. A run on hardware is replayed by its own clock, and estimate is compared with
estimate. A landing does not count, since there the motors may stop for an instant that logs do not show.

A take-off winds up the height controller for ten seconds. So where a log begins on the floor, the take-off is
replayed too, and at the start the drone is put where the real one was. Otherwise it starts in a hover, and
the slow decay that the first 3 s show is taken out of the error.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from swarm_benchmarks.flights.logs import FlightLog
from swarm_env.errors import InputError
from swarm_env.support.arrays import Bools, Floats

DT = 0.02
# Seconds into a CSV log, by which a drone that began on the floor is up.
START = 5.0
# The replay does not know all of the real drone's past, so the first seconds do not count.
SETTLING = 3.0
_LEAST_COUNTED = 2.0
# Metres. Lower than this, the real drone is landing or down.
_AIRBORNE = 0.15
# Metres between the onboard estimate and motion capture. In sound logs, clocks that differ make up to 0.27.
_LOST = 0.5
# A landing takes at most these seconds, and has begun once the setpoint has sunk by these metres.
_LONGEST_LANDING, _SUNK = 3.0, 0.005


class UnusableFlight(InputError):
    """A log that can be read, but holds no flight that the stock PID controller's model could repeat."""


@dataclass(frozen=True)
class TakeOff:
    """All that came before a stretch, for a drone that began on the floor."""

    stand: Floats
    """(3,) Where it stood."""
    setpoint: Floats
    """(steps, 3) Its motors start when this first lies above it."""


@dataclass(frozen=True)
class Stretch:
    """The part of a flight that is replayed, in steps of `DT`."""

    name: str
    time: Floats
    setpoint: Floats
    """(steps, 3) In force from each time to the next."""
    position: Floats
    counted: Bools
    """(steps,) Whether the error counts."""
    take_off: TakeOff | None = None
    self_reported: bool = False
    """Whether `position` is the drone's own estimate."""
    up_again: float | None = None
    """When the drone flew on after the landing that ends this stretch, if it did."""

    def error(self, positions: Floats) -> float:
        """The RMS distance in metres between `positions` (steps, 3) and the real drone's."""
        return float(np.sqrt(np.square(positions - self.position)[self.counted].sum(axis=-1).mean()))


def cut_usable(
    flights: Iterable[FlightLog], start: float | None = None, end: float | None = None
) -> tuple[list[Stretch], list[str]]:
    """The stretches of the usable flights, and why each of the others is left out."""
    stretches, reasons, first_with = [], [], dict[bytes, str]()
    for flight in flights:
        original = first_with.setdefault(flight.time.tobytes() + flight.position.tobytes(), flight.name)
        try:
            if original != flight.name:
                raise UnusableFlight(f"{flight.name} is a copy of {original}")
            stretches.append(cut(flight, start, end))
        except UnusableFlight as error:
            reasons.append(str(error))
    return stretches, reasons


def cut(flight: FlightLog, start: float | None = None, end: float | None = None) -> Stretch:
    """From `start` to `end`, or to where the log ends or a landing begins."""
    if start is None:
        start = START if flight.vehicle is None else 0.0
    end = np.inf if end is None else end
    time = np.arange(start, max(start, min(end, flight.time[-1])) - 1e-9, DT)
    setpoint = flight.mean_setpoints(start + DT * np.arange(len(time) + 1))
    position = flight.position_at(time)
    low = np.minimum(setpoint[:, 2], position[:, 2]) < _AIRBORNE
    steps = int(np.argmax(low)) if low.any() else len(time)
    if steps * DT < SETTLING + _LEAST_COUNTED:
        raise UnusableFlight(
            f"{flight.name} is airborne for {steps * DT:.1f} s from t = {start:g} s, and a replay needs "
            f"{SETTLING + _LEAST_COUNTED:g} s"
        )
    _check_soundness(flight, (flight.time >= start) & (flight.time <= time[steps - 1]))
    later = time[steps:][~low[steps:]]
    if low.any():
        steps = max(_landing_start(setpoint[:steps, 2]), round((SETTLING + _LEAST_COUNTED) / DT))
    time = time[:steps]
    return Stretch(
        flight.name,
        time,
        setpoint[:steps],
        position[:steps],
        _counted(flight, time),
        _take_off(flight, start),
        flight.self_reported,
        float(later[0]) if len(later) * DT >= SETTLING + _LEAST_COUNTED else None,
    )


def _landing_start(heights: Floats) -> int:
    """The step from which these setpoints' heights sink to the floor.

    When the firmware's own landing takes over, it may have no setpoint for an instant. That stops the motors
    and clears the integrals, and a log seldom catches it, so no replay can follow.
    """
    last = heights[-round(_LONGEST_LANDING / DT) :]
    return len(heights) - int(np.argmax(last[::-1] > last.max() - _SUNK))


def _check_soundness(flight: FlightLog, rows: Bools) -> None:
    if flight.pid_thrust is not None and not flight.pid_thrust[rows].any():
        raise UnusableFlight(f"{flight.name} was not flown by the PID controller")
    if flight.estimate is not None:
        apart = np.linalg.norm(flight.estimate - flight.position, axis=-1)[rows].max()
        if apart > _LOST:
            raise UnusableFlight(f"{flight.name} has its estimate {apart:.1f} m from its measured position")


def _counted(flight: FlightLog, time: Floats) -> Bools:
    """All but the seconds after the start, and after each upset."""
    rows = np.searchsorted(flight.time, time + 0.5 * DT) - 1
    upset = False if flight.upset is None else flight.upset[rows]
    counted: Bools = time - np.maximum.accumulate(np.where(upset, time, time[0])) > SETTLING + 0.5 * DT
    if counted.sum() * DT < _LEAST_COUNTED - 2.0 * DT:
        raise UnusableFlight(f"{flight.name} was upset nearly throughout, by the safety layer or by silences")
    return counted


def _take_off(flight: FlightLog, start: float) -> TakeOff | None:
    steps = int(start / DT + 1e-9)
    if flight.position[0, 2] >= _AIRBORNE or steps == 0:
        return None
    edges = np.maximum(start - DT * np.arange(steps, -1, -1), 0.0)
    return TakeOff(flight.position[0], flight.mean_setpoints(edges))
