"""How close the drones came during the step. One that crashed or left in it still counts for that step."""

import math

import numpy as np

from swarm_env.kernels.compiling import SameTypes, inlined, kernel
from swarm_env.kernels.simd import flat, scratch
from swarm_env.support.arrays import Bools, Floats, Ints
from swarm_env.task.proximity import (
    ABSENT,
    ARRIVED,
    FEW_DRONES,
    LANES,
    PRESENT,
    SMALL_WORLDS,
    Workspace,
    bezier_points,
    find_nearest,
    find_nearest_of_few,
    make_workspace,
)
from swarm_env.task.stages.base import Plan, WorldStage
from swarm_env.task.stages.reward import CLEAR_RADII
from swarm_env.task.state import Contacts, State

# Metres. A safety radius of 0 leaves no reach to double.
_LEAST_WIDER_REACH = 0.25


class FindContacts(WorldStage[Floats]):
    """Its memory is each drone's last position and velocity, shaped (worlds, drones, 2, 3)."""

    drone_ns = 25.0

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        # The choice is made here, so that only one of the two is compiled.
        self._search = SameTypes(_search_few if plan.shape[1] <= FEW_DRONES else _search_many)
        self._workspaces: dict[int, Workspace | None] = {}
        self._dt, self._limit = plan.scenario.dt, 2.0 * plan.scenario.safety_radius

    def begin(self, state: State) -> Floats:
        worlds, drones = self.plan.shape
        pairs = drones * (drones - 1) // 2 if state.keeps_metrics else 0
        state.contacts = Contacts(
            nearest=np.zeros((worlds, drones)),
            reach=np.full(worlds, CLEAR_RADII * self.plan.scenario.safety_radius),
            collisions=np.zeros(worlds, dtype=np.int64),
            counted=np.zeros((worlds, -(-pairs // 8)), dtype=np.uint8),
        )
        return np.zeros((worlds, drones, 2, 3))

    def run(self, first: int, stop: int, state: State, memory: Floats) -> None:
        if first not in self._workspaces:
            self._workspaces[first] = make_workspace(self.plan.shape[1])
        truth, (position, velocity, _) = state.truth, state.swarm
        self._search.run(
            first,
            stop,
            self._dt,
            position,
            velocity,
            truth.flying,
            truth.flew_before,
            truth.order,
            memory,
            self._workspaces[first],
            self._limit,
            state.contacts,
        )
        if state.steps == 0 and state.keeps_metrics and _widen(first, stop, state):
            self.run(first, stop, state, memory)


def _widen(first: int, stop: int, state: State) -> bool:
    """The metrics need the nearest pair, however far apart. A search without limit would be quadratic."""
    reach, least = state.contacts.reach[first:stop], state.contacts.nearest[first:stop].min(axis=1)
    short = (least > reach) & (state.truth.in_air[first:stop] > 1)
    reach[short] = np.minimum(least, np.maximum(2.0 * reach, _LEAST_WIDER_REACH))[short]
    return bool(short.any())


@inlined
def _take_path(
    motion: Floats, position: Floats, velocity: Floats, k: np.uint64, axis: int, flew: bool, dt: float
) -> tuple[float, float, float, float]:
    """Drone k's path during the step. Its end is kept in `motion`, as the start of the next."""
    x, v = position[k, axis], velocity[k, axis]
    x0, v0 = motion[k, 0, axis], motion[k, 1, axis]
    motion[k, 0, axis], motion[k, 1, axis] = x, v
    return bezier_points(x0 if flew else x, v0 if flew else v, x, v, dt)


@kernel
def _search_few(
    first: int,
    stop: int,
    dt: float,
    positions: Floats,
    velocities: Floats,
    flies: Bools,
    flew_before: Bools,
    order: Ints,
    motions: Floats,
    work: None,
    limit: float,
    contacts: Contacts,
) -> None:
    small, drones = scratch(SMALL_WORLDS), flies.shape[1]
    for start in range(first, stop, LANES):
        end = min(start + LANES, stop)
        position, velocity = flat(positions, start, end, 3), flat(velocities, start, end, 3)
        flying, flew = flat(flies, start, end), flat(flew_before, start, end)
        motion, nearest = flat(motions, start, end, 2, 3), flat(contacts.nearest, start, end)
        for lane in range(end - start):
            small.reach[lane] = contacts.reach[start + lane]
            for drone in range(drones):
                k = np.uint64(lane * drones + drone)
                nearest[k] = math.inf
                small.presence[drone, lane] = PRESENT if flew[k] else ARRIVED if flying[k] else ABSENT
                for axis in range(3):
                    path = _take_path(motion, position, velocity, k, axis, flew[k], dt)
                    for point in range(len(path)):
                        small.points[drone, axis, point, lane] = path[point]
        find_nearest_of_few(small, start, end - start, limit, contacts)


@kernel
def _search_many(
    first: int,
    stop: int,
    dt: float,
    positions: Floats,
    velocities: Floats,
    flies: Bools,
    flew_before: Bools,
    order: Ints,
    motions: Floats,
    work: Workspace,
    limit: float,
    contacts: Contacts,
) -> None:
    for world in range(first, stop):
        position, velocity = flat(positions, world, world + 1, 3), flat(velocities, world, world + 1, 3)
        motion, present = flat(motions, world, world + 1, 2, 3), 0
        for drone in order[world]:
            k, flew = np.uint64(drone), flew_before[world, drone]
            contacts.nearest[world, drone] = math.inf
            if flew or flies[world, drone]:
                for axis in range(3):
                    path = _take_path(motion, position, velocity, k, axis, flew, dt)
                    for point in range(len(path)):
                        work.tree.points[k, axis, point] = path[point]
                work.drones[present], work.presence[k] = drone, PRESENT if flew else ARRIVED
                present += 1
        find_nearest(work, work.drones[:present], limit, world, contacts)
