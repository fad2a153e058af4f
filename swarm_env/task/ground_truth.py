"""What is true of a swarm after a step. The reward and the metrics both stand on it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from swarm_env.backends.base import FLYING
from swarm_env.geometry.coordinates import locate
from swarm_env.geometry.curve import Curve
from swarm_env.geometry.lookup import wrap
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.simd import flat, scratch
from swarm_env.support.arrays import Bools, Floats, Ints, Statuses
from swarm_env.task.actions import for_kernels
from swarm_env.task.curve_table import CurveTable
from swarm_env.task.phase_order import measure_gaps
from swarm_env.task.proximity import (
    ABSENT,
    ARRIVED,
    FEW_DRONES,
    LANES,
    PRESENT,
    SMALL_WORLDS,
    Pairs,
    Workspace,
    bezier_points,
    find_nearest,
    find_nearest_of_few,
)


class Swarm(NamedTuple):
    """A backend's state, shaped (worlds, drones, ...)."""

    position: Floats
    velocity: Floats
    status: Statuses

    def relative_to(self, curve: Curve, time: float) -> "Swarm":
        """With positions in the frame that travels with the curve. Velocities are only ever compared."""
        return (
            self if curve.travel is None else self._replace(position=self.position - curve.displacement(time))
        )

    def for_kernels(self) -> "Swarm":
        """With the one type of array that the kernels take. Only an array of another kind is copied."""
        position, velocity, status = self
        ready = status.dtype == np.int8 and status.flags.carray
        return Swarm(
            for_kernels(position), for_kernels(velocity), status if ready else status.astype(np.int8, "C")
        )


class GroundTruth(NamedTuple):
    """Shaped (worlds, drones) but for `in_air`. Only the entries of flying drones mean anything."""

    phase: Floats
    rate: Floats
    """Phase speed over the last step, as a share of the nominal one."""
    path_error: Floats
    gap_above: Floats
    """Radians to the next drone counter-clockwise; 2π for a drone alone."""
    gap_below: Floats
    nearest: Floats
    """Least distance to another drone during the last step. It is exact wherever it is under the reach."""
    order: Ints
    in_air: Ints
    """(worlds,) How many fly."""
    flew_before: Bools
    flying: Bools
    motion: Floats
    """(worlds, drones, 2, 3) Position and velocity, kept for the next step."""


def make_ground_truth(worlds: int, drones: int) -> GroundTruth:
    """As it is before the first measurement."""
    shape = (worlds, drones)
    return GroundTruth(
        phase=np.zeros(shape),
        rate=np.zeros(shape),
        path_error=np.zeros(shape),
        gap_above=np.zeros(shape),
        gap_below=np.zeros(shape),
        nearest=np.zeros(shape),
        order=np.tile(np.arange(drones, dtype=np.int64), (worlds, 1)),
        in_air=np.zeros(worlds, dtype=np.int64),
        flew_before=np.zeros(shape, dtype=np.bool_),
        flying=np.zeros(shape, dtype=np.bool_),
        motion=np.zeros((*shape, 2, 3)),
    )


@kernel
def measure_phases(
    first: int,
    stop: int,
    curve_table: CurveTable,
    position: Floats,
    status: Statuses,
    truth: GroundTruth,
    keys: Floats,
) -> None:
    """Bring phases, rates, gaps and any path errors up to date. `keys` is scratch space."""
    phase, rate = flat(truth.phase, first, stop), flat(truth.rate, first, stop)
    flying, flew = flat(truth.flying, first, stop), flat(truth.flew_before, first, stop)
    places, statuses = flat(position, first, stop, 3), flat(status, first, stop)
    for k in range(len(phase)):
        rate[k], flew[k], flying[k] = phase[k], flying[k], statuses[k] == FLYING
    table, guesses, center, radius = curve_table[:4]
    locate(table, guesses, center, radius, places, phase, flat(truth.path_error, first, stop))
    per_nominal_step = 1.0 / (curve_table.rate * curve_table.dt)
    for k in range(len(phase)):
        rate[k] = wrap(phase[k] - rate[k]) * per_nominal_step * flew[k]
    for world in range(first, stop):
        truth.in_air[world] = measure_gaps(
            flat(truth.order, world, world + 1),
            flat(truth.phase, world, world + 1),
            flat(status, world, world + 1),
            keys,
            flat(truth.gap_above, world, world + 1),
            flat(truth.gap_below, world, world + 1),
        )


def separation_kernel(drones: int) -> Callable[..., None]:
    """The kernel that, after `measure_phases`, finds `nearest` for distances under each world's `reach`.

    It adds the pairs that came within `limit` to `pairs`. A drone that crashed or left during the step still
    counts for that step. The choice is made here, so that only one of the two is compiled.
    """
    return _separate_few if drones <= FEW_DRONES else _separate_many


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
def _separate_few(
    first: int,
    stop: int,
    dt: float,
    swarm: Swarm,
    truth: GroundTruth,
    work: None,
    reach: Floats,
    limit: float,
    pairs: Pairs,
) -> None:
    small, drones = scratch(SMALL_WORLDS), swarm.status.shape[1]
    for start in range(first, stop, LANES):
        end = min(start + LANES, stop)
        position, velocity = flat(swarm.position, start, end, 3), flat(swarm.velocity, start, end, 3)
        flying, flew = flat(truth.flying, start, end), flat(truth.flew_before, start, end)
        motion, nearest = flat(truth.motion, start, end, 2, 3), flat(truth.nearest, start, end)
        for lane in range(end - start):
            small.reach[lane] = reach[start + lane]
            for drone in range(drones):
                k = np.uint64(lane * drones + drone)
                nearest[k] = math.inf
                small.presence[drone, lane] = PRESENT if flew[k] else ARRIVED if flying[k] else ABSENT
                for axis in range(3):
                    path = _take_path(motion, position, velocity, k, axis, flew[k], dt)
                    for point in range(len(path)):
                        small.points[drone, axis, point, lane] = path[point]
        find_nearest_of_few(small, start, end - start, limit, truth.nearest, pairs)


@kernel
def _separate_many(
    first: int,
    stop: int,
    dt: float,
    swarm: Swarm,
    truth: GroundTruth,
    work: Workspace,
    reach: Floats,
    limit: float,
    pairs: Pairs,
) -> None:
    for world in range(first, stop):
        position, velocity = (
            flat(swarm.position, world, world + 1, 3),
            flat(swarm.velocity, world, world + 1, 3),
        )
        motion, present = flat(truth.motion, world, world + 1, 2, 3), 0
        for drone in truth.order[world]:
            k, flew = np.uint64(drone), truth.flew_before[world, drone]
            truth.nearest[world, drone] = math.inf
            if flew or truth.flying[world, drone]:
                for axis in range(3):
                    path = _take_path(motion, position, velocity, k, axis, flew, dt)
                    for point in range(len(path)):
                        work.tree.points[k, axis, point] = path[point]
                work.drones[present], work.presence[k] = drone, PRESENT if flew else ARRIVED
                present += 1
        find_nearest(work, work.drones[:present], reach[world], limit, world, truth.nearest, pairs)
