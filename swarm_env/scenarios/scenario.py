"""The whole of an experiment but its policy, backend and seed."""

import functools
import math
import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, ValidationError, model_validator

from swarm_env.errors import CurveError, FormatError, ScenarioError
from swarm_env.files.text import check_version
from swarm_env.geometry.curve import Curve
from swarm_env.geometry.describing import waypoints_of
from swarm_env.geometry.outline import LoopError
from swarm_env.geometry.phases import phase_grid
from swarm_env.geometry.room import check_room
from swarm_env.scenarios import sources
from swarm_env.scenarios.key_places import unknown_key
from swarm_env.scenarios.policy_tables import check_tables
from swarm_env.scenarios.roster import Change, agent_name, most_flying, schedule, steps_in
from swarm_env.scenarios.sections import Box, Event, Faults, Frozen, Radio, Reward, Safety, Sensing, Start
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Floats
from swarm_env.support.validation import Number, Table, Whole, explain

FORMAT_VERSION = 1
MAX_DRONES = 20_000
MAX_STEPS = 10_000_000
MAX_DELAY_STEPS = 1_000

_LATER_TABLES = {"sensing": Sensing(), "safety": Safety()}
_AROUND = phase_grid(720)


def _read_policies(tables: Any) -> Frozen:
    if not (isinstance(tables, Mapping) and all(isinstance(table, Mapping) for table in tables.values())):
        raise ValueError("must hold one table for each policy, such as [policy.paper]")
    return Frozen(tables)


class Scenario(Table):
    """All of an experiment but its policy, backend and seed. It is validated, and cannot be changed.

    Make one with `Scenario.load`. Its attributes are the keys of a scenario file. Lengths are in metres,
    times in seconds and angles in radians.
    """

    format_version: Whole = Field(default=FORMAT_VERSION, ge=1)
    """The version of the file format. A later one is refused."""
    name: str = "custom"
    """For titles and lists. A file that leaves it out gives its own name."""
    description: str = ""
    """One line, for lists."""
    drones: Whole = Field(default=5, ge=1, le=MAX_DRONES)
    """How many fly at the start. Those that join later come on top."""
    duration: Number = Field(default=60.0, gt=0.0)
    """Seconds in an episode."""
    dt: Number = Field(default=0.1, ge=0.001, le=1.0)
    """Seconds in a step."""
    neighbors: Literal["nearest", "fixed"] = "nearest"
    """`"nearest"` finds a drone's two neighbours anew at each step, from the measured phases.

    `"fixed"` assigns them at reset, and whenever a drone joins, leaves or crashes.
    """
    safety_radius: Number = Field(default=0.24, ge=0.0, le=1e3)
    """Metres. Two drones collide within twice this."""
    curve: Curve = Field(default_factory=lambda: Curve())
    """The closed curve, and how fast it is flown."""
    start: Start = Start()
    """Where the drones begin, at rest."""
    arena: Box | None = None
    """The room. Setpoints are clipped to it, and starts are drawn in it, 0.3 m or more above its floor.

    If it is left out, a roomy box is made round the curve, its travel and the starts: see `Scenario.bounds`.
    """
    vehicle: Vehicle = Vehicle()
    """The drone. A key for another kind of vehicle than the backend's brings a warning."""
    faults: Faults = Faults()
    """Noise, a bad link between neighbours, and wind."""
    sensing: Sensing = Sensing()
    """What a drone measures beyond its own position and two phases."""
    radio: Radio | None = None
    """With this table, even an empty one, no sorter names the neighbours: drones find them by broadcasts."""
    safety: Safety = Safety()
    """What stands between the policy and the drones."""
    events: tuple[Event, ...] = ()
    """Drones that join or leave. An event after the episode's end never happens."""
    reward: Reward = Reward()
    """The weights and the scale of the standard reward."""
    policy: Annotated[Mapping[str, Any], PlainValidator(_read_policies), PlainSerializer(Frozen.thaw)] = (
        Field(default_factory=lambda: Frozen({}))
    )
    """A table `[policy.NAME]` holds the parameters of the policy `NAME`, which may be your own.

    A line added at the end of a file lands here. So a key that an installed policy does not take is refused,
    whichever policy flies. Under another `NAME`, `drones`, `duration` and `dt` are refused unless its class
    is imported and takes them.
    """

    @classmethod
    def load(cls, name_or_path: "str | os.PathLike[str] | Scenario", **overrides: Any) -> "Scenario":
        """Read a scenario, and lay overrides over it.

        Args:
            name_or_path: A built-in name, `lab-SEED`, `hard-lab-SEED`, a TOML file, or another scenario.
            **overrides: Keys of a scenario file. Tables merge, so `curve={"rate": 0.4}` keeps the curve's
                other keys, and lists are replaced. Expressions replace a named shape, and a new shape brings
                its own distortion. `waypoints` replace the shape, radius and centre, and a shape replaces
                them. `speed` and `rate` replace each other, as do `smoothing` and `corner_radius`.
                `start.phases`, `arc` or `offset` replace a `region` or `positions`.

        Raises:
            ScenarioError: If it cannot be read or flown. The message names the key.
        """
        if not isinstance(name_or_path, Scenario):
            data, origin = sources.read(name_or_path), str(name_or_path)
        elif overrides:
            data, origin = name_or_path.model_dump(exclude_none=True), name_or_path.name
            data["vehicle"] = name_or_path.vehicle
            if isinstance(overrides.get("vehicle"), Mapping):
                data["vehicle"] = name_or_path.vehicle.keys_with(overrides["vehicle"])
        else:
            return name_or_path
        scenario = cls.from_data(sources.override(data, sources.find_files(overrides, name_or_path)), origin)
        check_tables(scenario.policy, cls, origin)
        return scenario

    @classmethod
    def from_data(cls, data: Mapping[str, Any], origin: str = "") -> "Scenario":
        """Validate a scenario that is given as plain data.

        Args:
            data: Nested dicts, laid out like a scenario file.
            origin: Where it came from, for messages.
        """
        where = f"scenario {origin}".rstrip()
        try:
            if isinstance(version := data.get("format_version"), int):
                check_version(where, "format", version, FORMAT_VERSION)
            return cls.model_validate(data)
        except FormatError as error:
            raise ScenarioError(str(error)) from None
        except ValidationError as error:
            cause = error.errors()[0].get("ctx", {}).get("error")
            kind = CurveError if isinstance(cause, CurveError) else ScenarioError
            problem = explain(error, functools.partial(unknown_key, scenario=cls))
            raise kind(f"{where}: {problem}") from (cause if isinstance(cause, LoopError) else None)

    def as_data(self) -> dict[str, Any]:
        """Every key with its value, as plain data that `from_data` reads back."""
        # Left out while unused, so that a scenario equals what was stored of it before there were these.
        unused = {name for name, default in _LATER_TABLES.items() if getattr(self, name) == default}
        curve = self.curve.as_data(self.duration, self.dt)
        return {**self.model_dump(exclude_none=True, exclude=unused), "curve": curve}

    @property
    def steps(self) -> int:
        """The number of steps in an episode."""
        return max(1, steps_in(self.duration, self.dt))

    @property
    def roster_size(self) -> int:
        """All drones of the episode, those that join later included."""
        return self.drones + sum(event.join or 0 for event in self.events)

    @property
    def agents(self) -> list[str]:
        """The names `drone_0`, `drone_1`, ... of the whole roster."""
        return [agent_name(drone) for drone in range(self.roster_size)]

    @property
    def changes(self) -> tuple[Change, ...]:
        """The events, one drone at a time and in order."""
        return schedule(self.drones, self.events, self.dt)

    @property
    def journey(self) -> Floats:
        """`curve.travel` as rows (n, 4) of t, dx, dy, dz. The curve never goes beyond them on any axis."""
        return self.curve.journey(self.duration, self.dt)

    def swept(self) -> Floats:
        """(2, 3) The low and high corners of the box that the curve takes up over its whole journey."""
        points, moves = self.curve.point(_AROUND), self.journey[:, 1:]
        return np.array([points.min(axis=0) + moves.min(axis=0), points.max(axis=0) + moves.max(axis=0)])

    @property
    def bounds(self) -> Box:
        """The box that setpoints are clipped to, with the corners `low` and `high` in metres.

        It is `arena`, if that is given. Otherwise it reaches 1.5 radii, the larger start offset and 1 m out
        from the centre. It is widened to hold a waypoint loop, the travel and the starts, and is cut at z = 0
        if the curve, or all of its waypoints, are above that.
        """
        if self.arena is not None:
            return self.arena
        reach = 1.5 * self.curve.radius + max(self.start.offset, self.start.join_offset) + 1.0
        given = self._given_positions()
        if self.start.region is not None:
            given += [self.start.region.low, self.start.region.high]
        centers = self.curve.center + self.journey[:, 1:]
        # A long, thin loop reaches further than its mean radius says.
        swept, spare = self.swept(), reach - 1.5 * self.curve.radius
        around = [
            centers.min(axis=0) - reach,
            centers.max(axis=0) + reach,
            swept[0] - spare,
            swept[1] + spare,
        ]
        corners = np.array([*around, *given])
        low, high = corners.min(axis=0), corners.max(axis=0)
        # A curve that is drawn below z = 0 is not meant to have a floor there. One that only sags below is.
        heights = waypoints_of(self.curve)[:, 2] + self.journey[:, 3].min()
        above = swept[0, 2] > 0.0 or (len(heights) > 0 and heights.min() >= 0.0 and heights.max() > 0.0)
        if above and all(point[2] >= 0.0 for point in given):
            low[2] = max(low[2], 0.0)
        return Box.model_construct(low=tuple(low.tolist()), high=tuple(high.tolist()))

    @property
    def moving_bounds(self) -> Box:
        """`bounds` in the frame of observations and actions, which travels with the curve, at the start."""
        if self.curve.travel is None:
            return self.bounds
        bounds = self.bounds
        low, high = np.array([bounds.low, bounds.high]) - self.curve.displacement(0.0)
        return Box.model_construct(low=tuple(low.tolist()), high=tuple(high.tolist()))

    def _given_positions(self) -> list[tuple[float, float, float]]:
        return [*(self.start.positions or ()), *(event.position for event in self.events if event.position)]

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.roster_size > MAX_DRONES:
            raise ValueError(
                f"with its joins it has {self.roster_size:,} drones; the limit is {MAX_DRONES:,}"
            )
        if max([self.duration, *(event.time for event in self.events)]) / self.dt > MAX_STEPS:
            raise ValueError(f"duration and event times may be at most {MAX_STEPS:,} steps of dt")
        if self.faults.delay / self.dt > MAX_DELAY_STEPS:
            raise ValueError(f"faults.delay may be at most {MAX_DELAY_STEPS:,} steps of dt")
        if abs(self.curve.rate) * self.dt >= math.pi / 2:
            pace = "rate" if self.curve.speed is None else "speed"
            raise ValueError(
                f"curve.{pace} × dt must be under a quarter turn per step. Lower either. "
                "A rate is in radians per second."
            )
        # A callable that fails late in the journey is found now, and not with drones in the air.
        _ = self.journey
        return self

    @model_validator(mode="after")
    def _check_starts(self) -> Self:
        positions = self.start.positions
        if positions is not None and len(positions) not in (self.drones, self.roster_size):
            raise ValueError(f"start.positions has {len(positions)} rows for {self.drones} drones")
        if self.arena is not None:
            for point in self._given_positions():
                if np.less(point, self.arena.low).any() or np.greater(point, self.arena.high).any():
                    raise ValueError(f"the position {list(point)} is outside the arena")
        return self

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        check_room(self.curve, most_flying(self.drones, self.changes), 2.0 * self.safety_radius)
        return self
