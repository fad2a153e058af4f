"""The smaller tables of a scenario. Lengths are in metres, times in seconds and angles in radians."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from swarm_env.support.validation import Number, Point, Table, Whole

MAX_TIMEOUT = 1e6


class Box(Table):
    """A box along the world's axes."""

    low: Point
    """The corner `[x, y, z]` with the least coordinates, in metres."""
    high: Point
    """The opposite corner, in metres."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if any(low >= high for low, high in zip(self.low, self.high, strict=True)):
            raise ValueError(f"low {list(self.low)} must be below high {list(self.high)} on every axis")
        return self


class Start(Table):
    """Where drones begin, at rest. `positions` outranks `region`, which outranks the rest."""

    phases: Literal["even", "random"] = "even"
    """`"even"` or `"random"` phases along the curve. The first drone's is random either way."""
    arc: Number = Field(default=math.tau, gt=0.0)
    """The span of phase that the swarm starts in, in radians."""
    offset: Number = Field(default=0.0, ge=0.0, le=1e5)
    """Each drone is up to this many metres off the curve, uniformly in the disc that keeps its phase."""
    separation: Number | None = Field(default=None, ge=0.0)
    """The least distance between drawn starts, in metres; two safety radii if left out."""
    region: Box | None = None
    """Draw starts uniformly in the box `{ low = [x, y, z], high = [x, y, z] }`, and not by phase."""
    positions: tuple[Point, ...] | None = None
    """One `[x, y, z]` in metres for each drone. Nothing is then drawn."""
    join_offset: Number = Field(default=1.0, ge=0.0, le=1e5)
    """A drone that joins later appears this many metres outside the curve, at a random phase."""

    @field_validator("arc")
    @classmethod
    def _check_arc(cls, arc: float) -> float:
        if arc > round(math.tau, 4):
            raise ValueError(
                f"must be at most 6.2832, a full turn. Angles are in radians: "
                f"{arc:g}° is {math.radians(arc):.4f}."
            )
        return arc


class Faults(Table):
    """What disturbs the swarm."""

    position_noise: Number = Field(default=0.0, ge=0.0, le=1e3)
    """Standard deviation on each axis, in metres. A drone's phase comes from its noisy position."""
    delay: Number = Field(default=0.0, ge=0.0)
    """Seconds that a message takes, rounded up to whole steps."""
    loss: Number = Field(default=0.0, ge=0.0, le=1.0)
    """Share of messages lost. The last one stays. Without a radio, the first always arrives."""
    wind: Point = (0.0, 0.0, 0.0)
    """Mean velocity of the air, in m/s. The double integrator has no drag, and ignores it."""
    gust: Number = Field(default=0.0, ge=0.0, le=100.0)
    """Standard deviation of the wind about its mean, in m/s."""
    gust_time: Number = Field(default=2.0, gt=0.0)
    """Correlation time of the gusts, in seconds."""


class Sensing(Table):
    """What a drone measures beyond its own position and two phases."""

    nearby: Whole = Field(default=0, ge=0, le=64)
    """How many of the nearest drones it sees."""
    range: Number | None = Field(default=None, gt=0.0)
    """How many metres far it sees them; any distance if left out."""


class Radio(Table):
    """Every drone broadcasts, and keeps its own table of what it has heard."""

    range: Number | None = Field(default=None, gt=0.0)
    """How many metres a message carries; any distance if left out."""
    slots: Whole = Field(default=16, ge=1, le=1024)
    """The entries in a drone's table. It keeps the nearest."""
    timeout: Number = Field(default=2.0, ge=0.0, le=MAX_TIMEOUT)
    """The age in seconds beyond which an entry is forgotten."""
    burst: Number = Field(default=0.0, ge=0.0, le=1e6)
    """The mean seconds of a fade, in which a link loses every message. At 0, losses are independent.

    Fades are never shorter than independent losses make them: `dt / (1 − loss)`.
    """


class Safety(Table):
    """What stands between the policy and the drones."""

    shield: StrictBool | None = None
    """Whether the shield corrects setpoints. If left out, it does so on Crazyflies and not in simulators."""


class Event(Table):
    """At `time`, either `join` new drones enter or the drone named in `leave` goes."""

    time: Number = Field(gt=0.0)
    """Seconds from the start, rounded up to a whole step."""
    join: Whole | None = Field(default=None, ge=1)
    """How many new drones enter. They take the next free names."""
    leave: str | None = None
    """In place of `join`: the drone that goes, such as `"drone_2"`. It does not come back."""
    position: Point | None = None
    """Where a single joining drone appears, as `[x, y, z]` in metres."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if (self.join is None) == (self.leave is None):
            raise ValueError('give either join = COUNT or leave = "drone_N"')
        if self.position is not None and self.join != 1:
            raise ValueError("position goes with join = 1 only")
        return self


class Reward(Table):
    """Weights and scales of the reward; see `swarm_env.task.stages.reward`."""

    path: Number = Field(default=0.45, ge=0.0)
    """The weight of staying on the curve. The three weights are scaled to sum to 1."""
    spacing: Number = Field(default=0.45, ge=0.0)
    """The weight of equal gaps to both neighbours."""
    smoothness: Number = Field(default=0.1, ge=0.0)
    """The weight of smooth setpoints."""
    tolerance: Number = Field(default=0.1, gt=0.0)
    """The share of the curve's radius at which the path and smoothness terms fall to a half."""

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.path + self.spacing + self.smoothness <= 0.0:
            raise ValueError("at least one of path, spacing and smoothness must be above 0")
        return self


class Frozen(Mapping[str, Any]):
    """A mapping that cannot be changed at any depth and, unlike a mapping proxy, can be pickled."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = {key: _freeze(value) for key, value in items.items()}

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)

    def thaw(self) -> dict[str, Any]:
        return {key: value.thaw() if isinstance(value, Frozen) else value for key, value in self.items()}


def _freeze(value: Any) -> Any:
    if isinstance(value, Mapping):
        return Frozen(value)
    return tuple(map(_freeze, value)) if isinstance(value, list | tuple) else value
