"""The true phases, rates, gaps and path errors."""

import math

import numpy as np

from swarm_env.backends.base import FLYING
from swarm_env.geometry.coordinates import follow
from swarm_env.geometry.lookup import wrap
from swarm_env.kernels.compiling import SameTypes, kernel
from swarm_env.kernels.simd import flat
from swarm_env.support.arrays import Floats, Statuses
from swarm_env.task.curve_table import CurveTable, tabulate
from swarm_env.task.phase_order import measure_gaps
from swarm_env.task.stages.base import Plan, WorldStage
from swarm_env.task.state import Ring, State


class Truth(WorldStage[None]):
    drone_ns = 35.0

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._measure = RingMeter(plan).measure

    def begin(self, state: State) -> None:
        state.believed = state.truth = Ring.empty(*self.plan.shape)

    def run(self, first: int, stop: int, state: State, memory: None) -> None:
        self._measure(first, stop, state.swarm.position, state.swarm.status, state.truth)


class RingMeter:
    """Brings a `Ring` up to date. One whose `path_error` is empty is spared the search for that."""

    def __init__(self, plan: Plan) -> None:
        self._table = tabulate(plan.scenario.curve, plan.scenario.dt)
        self._kernel, self._keys = SameTypes(_measure), np.zeros(plan.shape)

    def measure(self, first: int, stop: int, position: Floats, status: Statuses, ring: Ring) -> None:
        self._kernel.run(first, stop, self._table, position, status, ring, self._keys)


@kernel
def _measure(
    first: int,
    stop: int,
    curve_table: CurveTable,
    position: Floats,
    status: Statuses,
    ring: Ring,
    keys: Floats,
) -> None:
    phase, rate = flat(ring.phase, first, stop), flat(ring.rate, first, stop)
    flying, flew = flat(ring.flying, first, stop), flat(ring.flew_before, first, stop)
    places, statuses = flat(position, first, stop, 3), flat(status, first, stop)
    for k in range(len(phase)):
        rate[k], flew[k], flying[k] = phase[k], flying[k], statuses[k] == FLYING
        # A drone that has just appeared has no branch to keep to.
        phase[k] = phase[k] if flew[k] else math.nan
    table, guesses, center, radius, nominal = curve_table[:5]
    follow(table, guesses, center, radius, nominal, places, phase, flat(ring.path_error, first, stop))
    per_nominal_step = 1.0 / (curve_table.rate * curve_table.dt)
    for k in range(len(phase)):
        rate[k] = wrap(phase[k] - rate[k]) * per_nominal_step * flew[k]
    for world in range(first, stop):
        ring.in_air[world] = measure_gaps(
            flat(ring.order, world, world + 1),
            flat(ring.phase, world, world + 1),
            flat(status, world, world + 1),
            flat(keys, first, first + 1),
            flat(ring.gap_above, world, world + 1),
            flat(ring.gap_below, world, world + 1),
        )
