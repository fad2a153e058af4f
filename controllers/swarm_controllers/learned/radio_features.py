"""The features of the view `radio`. Vectors are forward, to the left and up, as actions are.

    0 to 13     its own offset from the curve, on two scales; its velocity beyond the ring's; clocks; floor
    14 to 18    the gap ahead less the gap behind, in five ways
    19 to 30    ahead and behind: gap, that drone's speed, offset and age, gap to one on the curve, a count
    31 to 45    sums over others: of close, near and closing ones, of those on a collision course, of speeds
    46 to 59    of the two nearest: nearness, direction, closing speed, age and offset

The scales bring ordinary values near 1, before `squash` bounds them.
"""

import math

import numpy as np

from swarm_controllers.learned.radio_tracks import KEPT_SECONDS, Known, ring_rate
from swarm_env.geometry.coordinates import point_at, tangent_at
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import clip, dot
from swarm_env.kernels.simd import scratch
from swarm_env.support.arrays import Floats, Floats32, Record, Records, Vector
from swarm_env.task.curve_table import CurveTable
from swarm_env.task.learner import squash

_OWN, _GAPS, _CROWD, _NEAREST, FEATURES = 0, 14, 31, 46, 60
# s for which a velocity that was heard is believed, and for which two drones' paths are foreseen.
_BELIEVED, _FORESEEN = 0.8, 1.0
# m beyond the clearance at which the weight of a drone that is close, and of one that is near, ends.
_CLOSE, _NEAR = 0.25, 0.7
_MERGED = 0.4  # m from the curve

_SUMS = np.dtype(
    [
        ("sides", "f8", (2, 6)),  # ahead and behind: gap, speed, offset, age, gap of the merged, count
        ("push", "f8"),
        ("crowd", "f8", (5, 3)),
        ("nearest", "f8", (2, 7)),  # room, direction, closing speed, age, offset
    ]
)


@inlined
def _turned(me: Record, x: float, y: float, z: float) -> Vector:
    return x * me.heading[0] + y * me.heading[1], y * me.heading[0] - x * me.heading[1], z


@kernel
def describe(
    curve: CurveTable, known: Known, time: float, drones: Records, all_tracks: Records, features: Floats32
) -> None:
    """Write the features (rows, 60) of the active drones."""
    sums, rate, direction = scratch(_SUMS), ring_rate(curve, time), math.copysign(1.0, curve.rate)
    for row in range(len(drones)):
        me, tracks, seen = drones[row], all_tracks[row], features[row]
        if not me.active:
            continue
        place = point_at(curve.table, curve.radius, me.phase)
        tangent = tangent_at(curve.table, curve.radius, me.phase)
        bearing = math.atan2(direction * tangent[1], direction * tangent[0])
        me.heading[0], me.heading[1] = math.cos(bearing), math.sin(bearing)
        here = (place[0] + me.offset[0], place[1] + me.offset[1], place[2] + me.offset[2])
        _clear(known, sums)
        for index in range(len(tracks)):
            if tracks[index].age <= KEPT_SECONDS:
                _add(curve, known, time, me, here, tracks[index], sums)
        _own(me, rate / curve.rate, seen[_OWN:])
        seen[12] = squash((abs(curve.rate) * math.sqrt(dot(tangent, tangent)) - 0.45) / 0.3)
        seen[13] = squash(max(curve.center[2] + here[2] - known.floor, 0.0) / 0.3) - 1.0
        _gaps(sums, seen[_GAPS:])
        for index in range(15):
            seen[_CROWD + index] = squash(sums.crowd[index // 3, index % 3])
        for index in range(14):
            seen[_NEAREST + index] = sums.nearest[index // 7, index % 7]
        for rank in range(2):
            seen[_NEAREST + 7 * rank] = _weight(sums.nearest[rank, 0], _NEAR)


@kernel
def _clear(known: Known, sums: Record) -> None:
    sums.push = 0.0
    for index in range(15):
        sums.crowd[index // 3, index % 3] = 0.0
    for side in range(2):
        for column in range(6):
            sums.sides[side, column] = sums.nearest[side, column + 1] = 0.0
        # An even neighbour may be further along a bend than the radio carries.
        sums.sides[side, 0] = sums.sides[side, 4] = 1.5 * known.range
        sums.nearest[side, 0] = _NEAR


@inlined
def _weight(room: float, reach: float) -> float:
    return clip(1.0 - room / reach, 0.0, 1.0) ** 2


@kernel
def _add(
    curve: CurveTable, known: Known, time: float, me: Record, here: Vector, other: Record, sums: Record
) -> None:
    """Carry another drone forward to the present, and add it to the sums."""
    phase = other.phase + other.age * ring_rate(curve, time - 0.5 * other.age)
    place, tangent = point_at(curve.table, curve.radius, phase), tangent_at(curve.table, curve.radius, phase)
    span, rate, direction = min(other.age, _BELIEVED), ring_rate(curve, time), math.copysign(1.0, curve.rate)
    drift = (other.drift[0], other.drift[1], other.drift[2])
    offset = (
        other.offset[0] + span * drift[0],
        other.offset[1] + span * drift[1],
        other.offset[2] + span * drift[2],
    )
    astray, stretch = math.sqrt(dot(offset, offset)), math.sqrt(dot(tangent, tangent)) + 1e-9
    speed = direction * dot(drift, tangent) / stretch
    lead = (direction * (phase - me.phase) + span * speed / stretch) % math.tau
    for side in range(2):
        gap, kept = known.stretch * (math.tau - lead if side else lead), sums.sides[side]
        if gap < kept[0]:
            kept[0], kept[1], kept[2], kept[3] = gap, speed, astray, other.age
        if astray < _MERGED:
            kept[4] = min(kept[4], gap)
        window = min(known.range, math.pi * known.stretch)
        share = max(1.0 - gap / window, 0.0)
        sums.push, kept[5] = sums.push + (share if side else -share), kept[5] + share
    away = _turned(
        me, here[0] - place[0] - offset[0], here[1] - place[1] - offset[1], here[2] - place[2] - offset[2]
    )
    relative = _turned(
        me,
        rate * tangent[0] + drift[0] - me.velocity[0],
        rate * tangent[1] + drift[1] - me.velocity[1],
        rate * tangent[2] + drift[2] - me.velocity[2],
    )
    _add_nearness(known, away, relative, other.age, astray, sums)


@kernel
def _add_nearness(
    known: Known, away: Vector, relative: Vector, age: float, astray: float, sums: Record
) -> None:
    """`away` leads from the other drone to this one, and `relative` is the other's velocity less its own."""
    distance = math.sqrt(dot(away, away)) + 1e-9
    room, closing = distance - known.clearance, dot(away, relative) / distance
    soon = clip(distance * closing / (dot(relative, relative) + 1e-9), 0.0, _FORESEEN)
    then = (away[0] - soon * relative[0], away[1] - soon * relative[1], away[2] - soon * relative[2])
    least = math.sqrt(dot(then, then)) + 1e-9
    close, near, threat = (
        _weight(room, _CLOSE),
        _weight(room, _NEAR),
        _weight(least - known.clearance, _CLOSE),
    )
    for axis in range(3):
        normal, crowd = away[axis] / distance, sums.crowd
        crowd[0, axis] += 2.0 * close * normal
        crowd[1, axis] += near * normal
        crowd[2, axis] += 4.0 * near * max(closing, 0.0) * normal
        crowd[3, axis] += 2.0 * threat * then[axis] / least
        crowd[4, axis] += 2.0 * near * relative[axis]
    if room < sums.nearest[1, 0]:
        rank = 0 if room < sums.nearest[0, 0] else 1
        for column in range(7 * (rank == 0)):
            sums.nearest[1, column] = sums.nearest[0, column]
        kept, fade = sums.nearest[rank], math.sqrt(near)
        kept[0], kept[4] = room, fade * squash(closing / 0.3)
        kept[5], kept[6] = fade * squash(age / 0.7), fade * squash(astray / 0.5)
        for axis in range(3):
            kept[1 + axis] = fade * away[axis] / distance


@kernel
def _own(me: Record, spun: float, seen: Floats32) -> None:
    offset = _turned(me, me.offset[0], me.offset[1], me.offset[2])
    drift = _turned(me, me.drift[0], me.drift[1], me.drift[2])
    for axis in range(3):
        seen[axis], seen[3 + axis] = squash(offset[axis] / 0.2), squash(offset[axis])
        seen[6 + axis] = squash(drift[axis] / 0.5)
    seen[9], seen[10], seen[11] = (
        squash(math.sqrt(dot(offset, offset)) / 0.5),
        1.0 - spun,
        math.exp(-0.5 * me.age),
    )


@kernel
def _gaps(sums: Record, seen: Floats32) -> None:
    sides: Floats = sums.sides
    uneven = sides[0, 0] - sides[1, 0]
    seen[0], seen[1] = squash(uneven / 0.4), squash(uneven / 2.0)
    seen[2], seen[3] = uneven / (sides[0, 0] + sides[1, 0] + 0.05), squash(2.0 * sums.push)
    seen[4] = squash((sides[0, 4] - sides[1, 4]) / 1.0)
    for side in range(2):
        kept, first = sides[side], 5 + 6 * side
        seen[first], seen[first + 1] = squash((kept[0] - 0.8) / 0.4), squash(kept[1] / 0.4)
        seen[first + 2], seen[first + 3] = squash(kept[2] / 0.5), squash(kept[3] / 0.7)
        seen[first + 4], seen[first + 5] = squash((kept[4] - 0.8) / 0.4), squash(kept[5] / 2.0)
