"""The interface between the task and whatever moves the drones: setpoints in, state out."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from swarm_env.scenarios.sections import Box
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Bools, Floats, Keys, Statuses, Vector


class Status(enum.IntEnum):
    """Where a drone is in its episode. Only a `FLYING` drone is active."""

    WAITING = 0
    """It has not joined yet, or is still on its way up."""
    FLYING = 1
    """It is in the air, and follows its setpoints."""
    LEFT = 2
    """An event took it out."""
    CRASHED = 3
    """It touched the floor or another drone, or tumbled."""
    LOST = 4
    """Hardware gave it up: its link, position or battery failed."""


# Kernels compare plain integers.
WAITING, FLYING, LEFT, CRASHED, LOST = (int(status) for status in Status)


@dataclass(frozen=True, kw_only=True)
class BackendSetup:
    """All that a backend is told. It knows nothing of curves or rewards."""

    num_worlds: int
    """How many independent swarms to move."""
    num_drones: int
    """The whole roster, drones that join later included."""
    dt: float
    """Seconds per step."""
    arena: Box
    """The room, with the corners `low` and `high` in metres."""
    vehicle: Vehicle
    """The scenario's `[vehicle]` table."""
    safety_radius: float = 0.24
    """Metres. Two drones collide within twice this."""
    wind: Vector = (0.0, 0.0, 0.0)
    """(3,) Mean velocity of the air, in m/s."""
    gust: float = 0.0
    """Standard deviation of the wind about its mean, in m/s."""
    gust_time: float = 2.0
    """Correlation time of the gusts, in seconds."""


@dataclass(frozen=True, kw_only=True)
class VehicleProfile:
    """How a type of vehicle nominally answers position setpoints. Policies may know this."""

    kind: str
    """`double-integrator`, `crazyflie` (the stock firmware, simulated or real), or a backend's own word."""
    lag: float
    """Seconds by which it trails a steadily moving setpoint, beyond the one step that it is given."""
    max_speed: float | None = None
    """m/s, or None for no limit."""
    max_acceleration: float | None = None
    """m/s², or None for no limit."""
    limits_per_axis: bool = False
    """Whether the limits hold for each axis apart, and not for the vector's length."""
    position_gain: float | None = None
    """The double integrator's k_x in 1/s², or a cascade's speed per metre of error in 1/s."""
    velocity_gain: float | None = None
    """Acceleration per m/s of speed error, in 1/s."""
    climb_gain: float | None = None
    """The same upwards, where that differs."""


class Backend(ABC):
    """Moves the drones of `setup.num_worlds` independent worlds, in world metres with z up.

    A subclass takes its `backend_options` as keyword arguments after `setup`. Its constructor must move
    nothing and import any optional dependency itself. It keeps `position`, `velocity` and `status` up to
    date, finite and shaped as made here; the task only reads them.

    Hardware sets `real_time`, takes off in `reset`, lands in `close`, and marks a drone that it gives up as
    `LOST`.
    """

    real_time: ClassVar[bool] = False
    """Whether `step` keeps to the wall clock. Such a backend has one world and need not repeat exactly."""
    shielded: ClassVar[bool] = False
    """Whether it always applies the shield itself, and reports `correction` in `telemetry`."""
    copyable: ClassVar[bool] = False
    """Whether a deep copy of it flies on just alike, and needs no `close`. Snapshots need that."""

    def __init__(self, setup: BackendSetup) -> None:
        self.setup = setup
        """What the backend was told."""
        shape = (setup.num_worlds, setup.num_drones)
        self.position: Floats = np.zeros((*shape, 3))
        """(worlds, drones, 3) Metres, as float64."""
        self.velocity: Floats = np.zeros((*shape, 3))
        """(worlds, drones, 3) Metres per second, as float64."""
        self.status: Statuses = np.full(shape, WAITING, dtype=np.int8)
        """(worlds, drones) Each drone's `Status`, as int8."""

    @classmethod
    @abstractmethod
    def profile(cls, vehicle: Vehicle) -> VehicleProfile:
        """The nominal response of the scenario's `vehicle`. It must work without optional dependencies."""

    @abstractmethod
    def reset(self, positions: Floats, flying: Bools, seeds: Keys) -> None:
        """Begin an episode in every world, and return once the drones marked in `flying` (drones,) hover.

        A simulator puts each drone at rest at `positions` (worlds, drones, 3), and draws all of a world's
        randomness from its entry in `seeds` (worlds,). Hardware lands what still flies, takes off from
        wherever the drones stand, and reports where they are.
        """

    @abstractmethod
    def step(self, setpoints: Floats) -> None:
        """Fly towards `setpoints` (worlds, drones, 3) for `dt`.

        They are finite and inside the arena. Those of drones that are not flying mean nothing. The array is
        reused, so copy what you keep. A drone that is `CRASHED` or `LOST` stays so until `reset`.
        """

    def join(self, drone: int) -> None:
        """Let the waiting drone number `drone` in, in every world, hovering where `reset` put it.

        Hardware starts a take-off and returns at once; the drone is `FLYING` when it is up.
        """
        status = self.status[:, drone]
        status[status == WAITING] = FLYING

    def join_in(self, drone: int, worlds: Bools) -> None:
        """`join` for `drone`, in the marked `worlds` (worlds,) only, as the shield asks."""
        held = ~worlds & (self.status[:, drone] == WAITING)
        # `join` passes over a drone that is not waiting.
        self.status[held, drone] = LEFT
        try:
            self.join(drone)
        finally:
            self.status[held, drone] = WAITING

    def leave(self, drone: int) -> None:
        """Take `drone` out of every world: `LEFT` on return, and in nobody's way. Hardware lands it."""
        status = self.status[:, drone]
        status[status <= FLYING] = LEFT

    def telemetry(self) -> Mapping[str, Floats]:
        """Further columns for a stored run, each (worlds, drones), with the same names at every step."""
        return {}

    def close(self) -> None:  # noqa: B027 - most simulators hold nothing
        """Land whatever flies and let go of all resources. It may be called twice, and before `reset`."""
