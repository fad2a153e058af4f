"""What is true of a swarm after a step. The reward and the metrics both stand on it."""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.backends.base import FLYING
from swarm_env.geometry.coordinates import locate
from swarm_env.geometry.curve import Curve
from swarm_env.geometry.lookup import wrap
from swarm_env.support.arrays import Bools, Floats, Ints, Statuses
from swarm_env.support.kernels import kernel
from swarm_env.task.curve_table import CurveTable
from swarm_env.task.phase_order import measure_gaps
from swarm_env.task.proximity import Pairs, Workspace, find_nearest, set_path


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
    first: int, stop: int, curve_table: CurveTable, swarm: Swarm, truth: GroundTruth, keys: Floats
) -> None:
    """Bring phases, rates, path errors and gaps up to date. `keys` is scratch space."""
    per_nominal_step = 1.0 / (curve_table.rate * curve_table.dt)
    for world in range(first, stop):
        phase, rate, flying = truth.phase[world], truth.rate[world], truth.flying[world]
        for drone in range(len(phase)):
            rate[drone] = phase[drone]
        position, path_error = swarm.position[world], truth.path_error[world]
        locate(
            curve_table.table,
            curve_table.guesses,
            curve_table.center,
            curve_table.radius,
            position,
            phase,
            path_error,
        )
        for drone in range(len(phase)):
            rate[drone] = wrap(phase[drone] - rate[drone]) * per_nominal_step * flying[drone]
            truth.flew_before[world, drone] = flying[drone]
            flying[drone] = swarm.status[world, drone] == FLYING
        truth.in_air[world] = measure_gaps(
            truth.order[world],
            phase,
            swarm.status[world],
            keys,
            truth.gap_above[world],
            truth.gap_below[world],
        )


@kernel
def measure_separation(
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
    """After `measure_phases`, bring `nearest` up to date for distances under each world's `reach`.

    A drone that crashed or left during the step still counts for that step.
    """
    for world in range(first, stop):
        present = 0
        for drone in truth.order[world]:
            truth.nearest[world, drone] = math.inf
            flew = truth.flew_before[world, drone]
            if flew or truth.flying[world, drone]:
                x, v = swarm.position[world, drone], swarm.velocity[world, drone]
                before = truth.motion[world, drone]
                set_path(work, drone, before[0] if flew else x, before[1] if flew else v, x, v, dt)
                work.drones[present], work.arrived[drone] = drone, not flew
                present += 1
        find_nearest(work, work.drones[:present], reach[world], limit, world, truth.nearest[world], pairs)


@kernel
def remember_motion(first: int, stop: int, swarm: Swarm, truth: GroundTruth) -> None:
    """End a measurement, keeping what the next one needs."""
    for world in range(first, stop):
        for drone in range(swarm.status.shape[1]):
            for axis in range(3):
                truth.motion[world, drone, 0, axis] = swarm.position[world, drone, axis]
                truth.motion[world, drone, 1, axis] = swarm.velocity[world, drone, axis]
