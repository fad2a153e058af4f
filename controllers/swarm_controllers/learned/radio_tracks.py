"""What a drone knows in the view `radio`: of itself, and of those that it has heard.

A drone says eight words: its offset from the curve, its velocity beyond the ring's, its phase and its trim.
"""

from typing import NamedTuple

import numpy as np

from swarm_env.columns import SLOT_AGE, SLOT_HEARD, SLOT_ID, SLOT_PHASE, SLOT_POSITION, SLOT_WORDS
from swarm_env.geometry.coordinates import point_at
from swarm_env.kernels.compiling import kernel
from swarm_env.support.arrays import Floats32, Record, Records
from swarm_env.task.curve_table import CurveTable

# s. A track outlasts its entry in the table, or every long fade would look like a gap in the ring.
KEPT_SECONDS = 4.5
_SPIN_UP_SECONDS, _AGREEING_SECONDS = 9.0, 0.5
_MEASURED, _SAID = SLOT_POSITION.start, SLOT_WORDS.start

_SAYS = [("offset", "f8", 3), ("drift", "f8", 3), ("phase", "f8"), ("trim", "f8")]
DRONE = np.dtype(
    [
        *_SAYS,
        ("point", "f8", 3),  # that the vehicle follows
        ("velocity", "f8", 3),
        ("miss", "f8", 3),  # of the vehicle from it, smoothed
        ("heading", "f8", 2),  # the curve's direction of flight at its phase, seen from above
        ("pace", "f8"),  # the error of its rate, smoothed
        ("age", "f8"),  # s since it became active
        ("lapping", "f8"),
        ("active", "i8"),
    ]
)
TRACK = np.dtype([*_SAYS, ("id", "f8"), ("age", "f8")])


class Known(NamedTuple):
    """In metres and seconds."""

    stretch: float
    """The curve's mean metres per radian."""
    clearance: float
    range: float
    top_speed: float
    per_axis: bool
    floor: float


@kernel
def ring_rate(curve: CurveTable, time: float) -> float:
    """It starts from rest, by the clock that all drones share."""
    return curve.rate * min(max(time, 0.0) / _SPIN_UP_SECONDS, 1.0) ** 2


@kernel
def listen(curve: CurveTable, tables: Floats32, drones: Records, all_tracks: Records) -> None:
    """Copy each table into its drone's tracks, and move its trim towards those that it hears."""
    for row in range(len(drones)):
        me, tracks, table = drones[row], all_tracks[row], tables[row]
        for index in range(len(tracks)):
            tracks[index].age += curve.dt
        trims, count = me.trim, 1
        for slot in range(len(table) * me.active):
            if table[slot, SLOT_HEARD] < 0.5:
                break
            track = tracks[_place_for(tracks, table[slot, SLOT_ID])]
            _note(curve, table[slot], track)
            trims, count = trims + track.trim, count + 1
        me.trim += (trims / count - me.trim) * curve.dt / (curve.dt + _AGREEING_SECONDS)


@kernel
def _place_for(tracks: Records, sender: float) -> int:
    """The sender's track, or else the oldest."""
    oldest = first = int(sender) % len(tracks)
    for step in range(len(tracks)):
        index = (first + step) % len(tracks)
        if tracks[index].id == sender:
            return index
        oldest = index if tracks[index].age > tracks[oldest].age else oldest
    return oldest


@kernel
def _note(curve: CurveTable, entry: Floats32, track: Record) -> None:
    track.id, track.age, spoken = entry[SLOT_ID], entry[SLOT_AGE], False
    for word in range(8):
        spoken |= entry[_SAID + word] != 0.0
    track.phase, track.trim = entry[_SAID + 6 if spoken else SLOT_PHASE], entry[_SAID + 7]
    for axis in range(3):
        track.offset[axis], track.drift[axis] = entry[_SAID + axis], entry[_SAID + 3 + axis]
    if not spoken:
        place = point_at(curve.table, curve.radius, track.phase)
        for axis in range(3):
            track.offset[axis] = entry[_MEASURED + axis] - curve.center[axis] - place[axis]
