"""All that changes in an episode. Arrays are shaped (worlds, drones) unless said otherwise."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarm_env.backends.base import Backend
from swarm_env.kernels.streams import derive
from swarm_env.support.arrays import Bools, Floats, Floats32, Ints, Keys, Statuses
from swarm_env.task.seeds import SENSORS


class Swarm(NamedTuple):
    """A backend's state."""

    position: Floats
    velocity: Floats
    status: Statuses


class Ring(NamedTuple):
    """Where the drones are along the curve. Only the entries of flying drones mean anything."""

    phase: Floats
    rate: Floats
    """Phase speed over the last step, as a share of the nominal one."""
    path_error: Floats
    gap_above: Floats
    """Radians to the next drone counter-clockwise; 2π for a drone alone."""
    gap_below: Floats
    order: Ints
    """The flying drones counter-clockwise, and then the others."""
    in_air: Ints
    """(worlds,) How many fly."""
    flew_before: Bools
    flying: Bools

    @classmethod
    def empty(cls, worlds: int, drones: int) -> "Ring":
        shape = (worlds, drones)
        return cls(
            phase=np.zeros(shape),
            rate=np.zeros(shape),
            path_error=np.zeros(shape),
            gap_above=np.zeros(shape),
            gap_below=np.zeros(shape),
            order=np.tile(np.arange(drones, dtype=np.int64), (worlds, 1)),
            in_air=np.zeros(worlds, dtype=np.int64),
            flew_before=np.zeros(shape, dtype=np.bool_),
            flying=np.zeros(shape, dtype=np.bool_),
        )


class Contacts(NamedTuple):
    """How close the drones came. The reward, the infos and the metrics all read this."""

    nearest: Floats
    """Least distance to another drone during the last step. Under two safety radii, it is a collision."""
    reach: Floats
    """(worlds,) Metres under which `nearest` is exact."""
    collisions: Ints
    """(worlds,) The pairs that have collided so far. Without the metrics, it is 1 if any have."""
    counted: NDArray[np.uint8]
    """(worlds, bytes) A bit for each pair, so that it counts once. Empty without the metrics."""


class State:
    """One episode in all worlds of a task. Stages keep nothing else, so a copy of this goes on just alike.

    The fields stand in the order in which a step writes them. Each has one stage that makes it.
    """

    actions: Floats
    """(worlds, drones, m) The learner's and, once a view has translated them, as the layout has them."""
    lead: Floats | None = None
    """(3,) What a travelling curve adds to the setpoints that they ask for."""
    setpoints: Floats
    """(worlds, drones, 3) Those inside the arena, in the world's frame."""
    sent: Floats
    """(worlds, drones, 3) What the backend gets, after the shield."""
    corrections: Floats | None = None
    """Metres by which the shield moved them, if there is one."""
    swarm: Swarm
    """The backend's state, in the frame that travels with the curve."""
    truth: Ring
    contacts: Contacts
    measured: Floats
    """(worlds, drones, 3) Where the drones believe that they are, in the curve's frame."""
    believed: Ring
    """What follows from that. Without noise, it is the truth itself."""
    observations: NDArray[Any]
    """(worlds, drones, n) As the layout has them and, in the end, the view's features."""
    raw: Floats32
    """Those before the view."""
    rewards: Floats32
    """The standard reward."""
    terms: Floats
    """(terms, worlds, drones) Its parts, if the user has a reward that may read them."""
    infos: Floats32
    """(infos, worlds, drones)"""
    earned: Floats32
    """What the learner is given: the user's reward, or else `rewards` itself."""

    def __init__(self, backend: Backend, keys: Keys, limit: int, keeps_metrics: bool = False) -> None:
        self.backend = backend
        self.keys = keys
        """(worlds,) What the episode's random streams come from."""
        self.sensor_streams = derive(keys, SENSORS)
        """(worlds,) The noise and the link draw from these in turn. A new stage derives its own."""
        self.steps, self.limit = 0, limit
        self.keeps_metrics = keeps_metrics
        """Whether all metrics are worked out, and not only success."""
        self.running = False
        self.memory: dict[type, Any] = {}
        """What each kind of stage keeps for itself."""
