"""`flock`: a swarm that spreads along the curve and keeps apart by broadcasts alone.

Each drone has a *place*: a phase of its own, which is read from its position only once. In every step it

1. notes what it has heard, and carries each message forward to the present;
2. moves its place away from the places that are near it;
3. heads for its place, as far as it may without closing on another drone too fast;
4. tells all others where it is, how it moves, and where its place is.

docs/radio.md says why that is stable and keeps drones apart. It uses public names only, so copy it freely.
"""

import math
import warnings
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba import njit
from numpy.typing import NDArray

from swarm_controllers.tracking import Tracker
from swarm_env import Policy, PolicyContext, columns
from swarm_env.errors import ScenarioWarning

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
Vector: TypeAlias = tuple[float, float, float]


class Tuning(NamedTuple):
    """Every number that was chosen by trial, on training labs. A drone is *astray* when out of its place."""

    spacing_gain: float = 1.0  #: 1/s at which places even out. Quicker ones outrun the drones.
    tie: float = 0.25  #: Within this share of a gap, ids say who leads. Late news could lock two together.
    patience: float = 3.0  #: A silent drone's place is kept for this many of the longest fades so far.
    spin_up: float = 9.0  #: s until the ring has its rate. A crowd sorts itself best while it hardly turns.
    waking: float = 3.0  #: s over which a drone starts to move, so that the others hear of it in time.
    homing_gain: float = 1.0  #: 1/s at which it closes on its place. At 2, a full ring jams.
    homing_share: float = 0.7  #: Of the speed that the curve leaves over. The rest is for headwind.
    smoothing: float = 2.5  #: 1/s at which a measured offset is believed: noise against gusts.
    margin: float = 0.03  #: m beyond two safety radii. Even neighbours in a full ring leave little more.
    astray: float = 0.5  #: m from its place at which a drone counts as wholly astray.
    astray_margin: float = 0.15  #: m more around such a drone, whose path is harder to foresee.
    softness: float = 0.5  #: How hard that margin pushes. At 1, it blows a tight grid apart.
    reaction: float = 0.25  #: s in which a drone may use up its room. Less, or under 3 steps, is too late.
    lag_share: float = 0.5  #: Of the vehicle's lag, which is added to that.
    courtesy: float = 0.2  #: The weight of a drone in its place, beside 1.2 astray: it is hardly disturbed.
    sidestep: float = 0.3  #: The share of denied speed that goes to the right, so that two can pass.
    overpass: float = 2.0  #: The same upward, at a crossing. At 1, 13 drones on an eight lose their gaps.
    downwash: float = 0.75  #: m under and over others that a drone astray avoids. The push has halved there.
    wall: float = 0.3  #: m from the floor and the walls, unless the curve is nearer.
    sweeps: float = 6  #: How often the rules are gone through. One may undo another.


_SAMPLES, _WINDOWS = 2048, 128  # of a lap, for the curve and for how far a window reaches

_TOLD: list[Any] = [
    ("position", "f8", 3),
    ("drift", "f8", 3),  # velocity, less that of a place at the ring's rate
    ("place", "f8"),
    ("id", "f8"),
]
_DRONE = np.dtype(
    [
        *_TOLD,
        ("reference", "f8", 3),  # the point that the vehicle follows
        ("velocity", "f8", 3),
        ("offset", "f8", 3),  # of the vehicle from it, smoothed
        ("age", "f8"),  # s since it became active
        ("fade", "f8"),  # s, the longest silence that a drone in its table has ended
        ("lapping", "f8"),  # whether it is in its place
        ("cramped", "f8"),  # s for which its table has been too small
    ]
)
_NEWS = np.dtype([*_TOLD, ("age", "f8"), ("listed", "f8")])
_ZERO = (0.0, 0.0, 0.0)
_MEASURED, _SAID = columns.SLOT_POSITION.start, columns.SLOT_WORDS.start


class _Known(NamedTuple):
    """What every drone knows, in metres and seconds."""

    tuning: Tuning
    dt: float
    rate: float
    clearance: float
    reaction: float
    top_speed: float
    top_acceleration: float
    per_axis: bool
    range: float
    timeout: float
    id_column: int
    curve: Array  # (samples + 2, 2, 3) points and tangents
    spans: Array  # (windows, windows / 2 + 1) how far the curve gets from each phase, within so many more
    room: Array  # (2, 3) the corners of the box to stay in
    travel: Array  # (3,) the velocity of the whole curve


class FlockPolicy(Policy):
    """Spread evenly along any curve and keep clear of all others, from the radio's table alone.

    It warns if the table is too small for the crowd. A subclass may set another `tuning`.
    """

    needs_radio = True
    tuning = Tuning()

    def __init__(self, context: PolicyContext) -> None:
        super().__init__(context)
        assert context.radio is not None
        self._tracker, self._slots = Tracker(context), context.radio.slots
        phases = np.arange(_SAMPLES + 2) * math.tau / _SAMPLES
        points = context.curve.point(phases)
        some = points[: _SAMPLES : _SAMPLES // _WINDOWS]
        apart = np.arange(_WINDOWS)[:, None] + np.outer([1, -1], np.arange(_WINDOWS // 2 + 1))[:, None]
        chords = np.linalg.norm(some[apart % _WINDOWS] - some[:, None], axis=-1).max(axis=0)
        tuning, (low, high) = self.tuning, np.array([context.arena.low, context.arena.high])
        room = points.min(0).clip(low, low + tuning.wall), points.max(0).clip(high - tuning.wall, high)
        self._known = _Known(
            tuning=Tuning(*map(float, tuning)),
            dt=context.dt,
            rate=self._tracker.rate,
            clearance=2.0 * context.safety_radius + tuning.margin,
            reaction=max(tuning.reaction + tuning.lag_share * context.vehicle.lag, 3.0 * context.dt),
            top_speed=float(self._tracker.top_speed),
            top_acceleration=float(self._tracker.top_acceleration),
            per_axis=context.vehicle.limits_per_axis,
            range=context.radio.range or math.inf,
            timeout=context.radio.timeout,
            id_column=context.id_column,
            curve=np.stack([points, context.curve.tangent(phases)], axis=1),
            spans=np.maximum.accumulate(chords, axis=1),
            room=np.array(room),
            travel=np.zeros(3),
        )
        # Compile now, and not at the first step, when real drones would be waiting in the air.
        self.act(np.zeros((1, context.observation_size)))
        self.reset()

    def start(self, rows: int) -> None:
        self._tracker.start(rows)
        self._memory, self._news = np.zeros(rows, _DRONE), np.zeros((rows, 2 * self._slots), _NEWS)
        self._news["age"], self._news["id"], self._time, self._warned = math.inf, -1, 0.0, False

    def compute(self, observations: Array) -> Array:
        context, known, me = self.context, self._known, self._memory
        tables = np.ascontiguousarray(context.table(observations))
        if context.curve.travel is not None:
            # The walls stand still while the curve moves on.
            first, now, soon = context.curve.displacement([0.0, self._time, self._time + known.reaction])
            room = known.room + [np.maximum(first - soon, 0.0), np.minimum(first - soon, 0.0)]  # noqa: RUF005
            known = known._replace(room=room, travel=(soon - now) / known.reaction)
        _fly(known, self._time, observations, tables, self._tracker.observe(observations), me, self._news)
        self._time += known.dt
        if not self._warned and (me["cramped"] > known.timeout).any():
            problem = f"radio.slots = {self._slots} is too few: flock misses drones that matter"
            warnings.warn(problem, ScenarioWarning, stacklevel=3)
            self._warned = True
        setpoints = self._tracker.follow(me["reference"], me["velocity"], me["place"], me["lapping"])
        return np.column_stack([setpoints, me["position"], me["drift"], me["place"], np.zeros(len(me))])


@njit(cache=True)
def _fly(
    known: _Known, time: float, seen: Array, tables: Array, anew: Array, memory: Array, news: Array
) -> None:
    """One step of each drone, from its own row alone."""
    rules = np.zeros((2 * news.shape[1], 5))
    for row, me in enumerate(memory):
        if not seen[row, columns.ACTIVE] > 0.5:
            me.age = 0.0
        elif np.isfinite(seen[row, : columns.SIZE].sum()):
            _locate(known, time, me, seen[row], anew[row])
            reach = _listen(known, time, me, tables[row], news[row])
            hurry = _space(known, time, me, news[row], reach)
            count, caution = _keep_clear(known, time, me, news[row], rules)
            _move(known, time, me, hurry, caution, rules[:count])


@njit(cache=True)
def _locate(known: _Known, time: float, me: Record, seen: Array, anew: bool) -> None:
    """Bring the drone's own position up to date. The reference stays free of noise."""
    if me.age == 0.0:
        me.place, me.id = seen[columns.PHASE], seen[known.id_column]
    if anew:
        _store(me.reference, _vector(seen))
        me.velocity[:] = me.offset[:] = 0.0
    share, off = min(1.0, known.tuning.smoothing * known.dt), _minus(_vector(seen), _vector(me.reference))
    _store(me.offset, _plus(_vector(me.offset), share, _minus(off, _vector(me.offset))))
    _describe(known, time, me)


@njit(cache=True)
def _describe(known: _Known, time: float, me: Record) -> None:
    _store(me.position, _plus(_vector(me.reference), 1.0, _vector(me.offset)))
    _store(me.drift, _plus(_vector(me.velocity), -_rate(known, time), _on_curve(known, me.place)[1]))


@njit(cache=True)
def _listen(known: _Known, time: float, me: Record, table: Array, news: Array) -> float:
    """Copy the table into `news`, which outlasts a fade. Returns the metres within which all are heard."""
    for other in news:
        other.age, other.listed = other.age + known.dt, False
    for entry in table:
        if entry[columns.SLOT_HEARD] < 0.5:
            return known.range
        index, oldest, age, words = 0, -1.0, entry[columns.SLOT_AGE], entry[_SAID:]
        for each, other in enumerate(news):
            if other.id == entry[columns.SLOT_ID]:
                index, me.fade = each, max(me.fade, min(other.age - age - known.dt, known.timeout))
                break
            if other.age > oldest and not other.listed:
                index, oldest = each, other.age
        other = news[index]
        other.id, other.age, other.listed, other.place = entry[columns.SLOT_ID], age, True, words[6]
        position, drift = _vector(words), _vector(words[3:])
        if not words.any():  # It has not spoken yet, so it hovers where it was measured.
            other.place, position = entry[columns.SLOT_PHASE], _vector(entry[_MEASURED:])
            drift = _plus(_ZERO, -_rate(known, time - age), _on_curve(known, other.place)[1])
        _store(other.position, position)
        _store(other.drift, drift)
    return min(known.range, _length(_minus(_vector(table[-1, _MEASURED:]), _vector(me.position))))


@njit(cache=True)
def _space(known: _Known, time: float, me: Record, news: Array, reach: float) -> float:
    """The rad/s that the place moves beyond the ring's rate: each place within a window pushes it away."""
    spans = known.spans[int(me.place / math.tau * _WINDOWS + 0.5) % _WINDOWS]
    # The spans are those of a sample nearby, so the window leaves one sample's length to spare.
    window = np.interp(reach - spans[1], spans, np.linspace(0.0, math.pi, len(spans)))
    kept = known.timeout + known.tuning.patience * me.fade
    count, ahead, behind, push = 1, 0, 0, 0.0
    for other in news:
        count += other.age <= kept
    for other in news:
        if other.listed or other.age <= kept:
            gap = other.place + other.age * _rate(known, time - 0.5 * other.age) - me.place
            gap = (gap + math.pi) % math.tau - math.pi
            if abs(gap) < window:
                leads = gap > 0.0 if abs(gap) * count > known.tuning.tie * 2.0 * window else other.id > me.id
                push += gap - window if leads else gap + window
                ahead, behind = ahead + leads, behind + (not leads)
    too_few = reach < known.range and (reach < 2.0 * known.clearance or (me.lapping and ahead * behind == 0))
    me.cramped = max(0.0, me.cramped + (known.dt if too_few else -known.dt))
    # Through narrow windows a ring evens out slowly, so they push harder, unless the drone is left behind.
    quickest = known.dt + (known.reaction - known.dt) * _foresee(known, time, me, 0.0)[2]
    gain = min(known.tuning.spacing_gain * math.pi / max(window, 1e-9), 1.0 / quickest)
    return float(gain * push / (ahead + behind + 1))


@njit(cache=True)
def _foresee(known: _Known, time: float, drone: Record, age: float) -> tuple[Vector, Vector, float]:
    """Where a drone is after this step, the velocity of its place, and how far astray it is, up to 1."""
    span = age + known.dt
    off = _minus(_vector(drone.position), _on_curve(known, drone.place)[0])
    place, tangent = _on_curve(known, drone.place + span * _rate(known, time + known.dt - 0.5 * span))
    position = _plus(_plus(place, 1.0, off), span, _vector(drone.drift))
    flow = _plus(_ZERO, _rate(known, time + known.dt), tangent)
    return position, flow, min(_length(off) / known.tuning.astray, 1.0)


@njit(cache=True)
def _keep_clear(known: _Known, time: float, me: Record, news: Array, rules: Array) -> tuple[int, float]:
    """Write rules (n, b, lift) for the velocity u, as n·u ≥ b. Returns their count, and a safe speed."""
    tuning, count, caution = known.tuning, 0, math.inf
    here, flow, astray = _foresee(known, time, me, 0.0)
    for other in news:
        if not other.listed:
            continue
        there, its_flow, its_astray = _foresee(known, time, other, other.age)
        (x, y, z), doubt = _minus(here, there), max(astray, its_astray)
        # What either does unforeseen, in the time that news takes, must not use up the room between them.
        room = max(_length((x, y, z)) - known.clearance, 0.0) + tuning.margin
        caution = min(caution, room / (other.age * its_astray + 1e-9))
        # Of two drones, the one that is further astray has more of the room, and gives way.
        share = (astray + tuning.courtesy) / (astray + its_astray + 2.0 * tuning.courtesy)
        common = _plus(flow, share, _minus(its_flow, flow))
        velocity, beyond = _plus(its_flow, 1.0, _vector(other.drift)), max(abs(z) - tuning.downwash, 0.0)
        # Where the curve crosses itself, one passes over the other, which costs neither its phase.
        crossing = 1.0 - _dot(flow, its_flow) / (_length(flow) * _length(its_flow) + 1e-9)
        over = z if abs(z) > tuning.margin else me.id - other.id
        lift = math.copysign(tuning.overpass * min(crossing, 1.0) * _rate(known, time) / known.rate, over)
        ball = (x, y, z), known.clearance, tuning.astray_margin * doubt, True
        column = (x, y, math.copysign(beyond, z)), 0.0, 0.5 * known.clearance, doubt == 1.0
        for away, least, spare, applies in (ball, column):
            normal, room = _plus(_ZERO, 1.0 / (_length(away) + 1e-9), away), _length(away) - least
            usable = max(room - spare, tuning.softness * (room - spare) + min(room, 0.0))
            closing = usable / (known.reaction + other.age)
            # Each keeps to its share, and makes up for another that does not.
            agreed = _dot(normal, common) - (share if closing > 0.0 else 0.5) * closing
            _store(rules[count], normal)
            rules[count, 3], rules[count, 4] = max(agreed, _dot(normal, velocity) - closing), lift
            count += applies
    return count, caution


@njit(cache=True)
def _move(known: _Known, time: float, me: Record, hurry: float, caution: float, rules: Array) -> None:
    """Move the place, and the reference after it, as far as the rules allow."""
    tuning, dt, travel = known.tuning, known.dt, _vector(known.travel)
    rate, next_rate, before = _rate(known, time), _rate(known, time + dt), _vector(me.velocity)
    (place, tangent), reference = _on_curve(known, me.place), _vector(me.reference)
    me.place = (me.place + dt * (0.5 * (rate + next_rate) + hurry)) % math.tau
    next_place, next_tangent = _on_curve(known, me.place)
    me.age += dt
    gain = min(tuning.homing_gain, 1.0 / known.reaction)
    homing = _plus(_plus(_ZERO, hurry, next_tangent), gain, _minus(place, reference))
    carried = _plus(travel, next_rate, next_tangent)
    wanted = _plus(carried, min(me.age / tuning.waking, 1.0), _limited(known, homing, caution))
    reserve = (1.0 - tuning.homing_share) * max(known.top_speed - _size(known, carried), 0.0)
    velocity = _minus(_limited(known, wanted, known.top_speed - reserve), travel)
    for sweep in range(int(tuning.sweeps)):
        for rule in rules:
            denied = rule[3] - _dot(_vector(rule), velocity)
            if denied > 0.0:
                velocity = _plus(velocity, denied, _vector(rule))
                aside = -tuning.sidestep * rule[1], tuning.sidestep * rule[0], rule[4]
                velocity = _plus(velocity, denied * (sweep == 0), aside)
        velocity = _in_room(known, _vector(me.position), velocity)
    velocity = _plus(before, 1.0, _limited(known, _minus(velocity, before), known.top_acceleration * dt))
    # The reference moves as its place does, and by the mean of its velocity relative to that.
    relative = _plus(_plus(before, -rate - hurry, tangent), -next_rate - hurry, next_tangent)
    relative = _plus(relative, 1.0, velocity)
    _store(me.reference, _plus(_plus(reference, 1.0, _minus(next_place, place)), 0.5 * dt, relative))
    _store(me.velocity, velocity)
    me.lapping = next_rate == known.rate and _length(_minus(place, reference)) < tuning.margin
    _describe(known, time + dt, me)


@njit(cache=True)
def _in_room(known: _Known, position: Vector, velocity: Vector) -> Vector:
    """The nearest velocity that keeps off the walls, and that the vehicle has."""
    top = known.top_speed

    def along(axis: int) -> float:
        least = (known.room[0, axis] - position[axis]) / known.reaction
        most = (known.room[1, axis] - position[axis]) / known.reaction
        return float(min(max(min(max(velocity[axis], least), most) + known.travel[axis], -top), top))

    return _minus(_limited(known, (along(0), along(1), along(2)), top), _vector(known.travel))


@njit(cache=True)
def _rate(known: _Known, time: float) -> float:
    """The ring's, which all drones know from the clock."""
    return known.rate * min(max(time, 0.0) / known.tuning.spin_up, 1.0) ** 2


@njit(cache=True)
def _on_curve(known: _Known, phase: float) -> tuple[Vector, Vector]:
    """The point and the tangent."""
    index, share = divmod(phase / math.tau % 1.0 * _SAMPLES, 1.0)
    last, following = known.curve[int(index)], known.curve[int(index) + 1]
    point = _plus(_vector(last[0]), share, _minus(_vector(following[0]), _vector(last[0])))
    return point, _plus(_vector(last[1]), share, _minus(_vector(following[1]), _vector(last[1])))


# Vectors are tuples, which cost compiled code no memory.
@njit(cache=True)
def _vector(row: Array) -> Vector:
    return np.float64(row[0]), np.float64(row[1]), np.float64(row[2])


@njit(cache=True)
def _store(row: Array, vector: Vector) -> None:
    row[0], row[1], row[2] = vector


@njit(cache=True)
def _plus(a: Vector, times: float, b: Vector) -> Vector:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@njit(cache=True)
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@njit(cache=True)
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@njit(cache=True)
def _length(a: Vector) -> float:
    return math.sqrt(_dot(a, a))


@njit(cache=True)
def _size(known: _Known, a: Vector) -> float:
    """As the vehicle's limits measure it."""
    return max(abs(a[0]), abs(a[1]), abs(a[2])) if known.per_axis else _length(a)


@njit(cache=True)
def _limited(known: _Known, a: Vector, limit: float) -> Vector:
    return _plus(_ZERO, min(1.0, limit / (_size(known, a) + 1e-12)), a)
