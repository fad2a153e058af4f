"""The metrics, summed up as an episode goes, from what the other stages found."""

import math
from dataclasses import replace

import numpy as np

from swarm_env.backends.base import CRASHED, LOST
from swarm_env.kernels.compiling import SameTypes, inlined, kernel
from swarm_env.kernels.simd import without_simd
from swarm_env.scenarios.roster import participants
from swarm_env.support.arrays import Floats, Floats32, Ints, Records, Statuses
from swarm_env.task.layout import SUCCESS
from swarm_env.task.metrics import (
    LEAST_CORRECTION,
    SETTLED_SHARE,
    Metrics,
    limits_met,
    path_limit_for,
)
from swarm_env.task.stages.base import Plan, WorldStage
from swarm_env.task.stages.reward import CLEAR_RADII
from swarm_env.task.state import Ring, State

_SUMS = np.dtype(
    [
        ("rewards", "f8"),
        ("least", "f8"),  # separation
        ("crashes", "i8"),
        ("wrecked", "i8"),  # whether mishaps have left fewer than two drones
        ("settled_at", "i8"),  # the step after the last one with uneven gaps
        # Of the steady part:
        ("gap_error", "f8"),  # the largest
        ("gap_share", "f8"),  # the largest, over an even gap; infinite if at some step no drone flew
        ("flown", "i8"),  # drone-steps, with the sum of their path errors
        ("path_error", "f8"),
        ("moved", "i8"),  # those of them that began in the air, with the sum of their rates
        ("rate", "f8"),
        # The setpoints that passed the shield, those that it moved, and the metres by which it did.
        ("sent", "i8"),
        ("corrected", "i8"),
        ("correction", "f8"),
    ]
)
_NO_SHIELD, _NO_REACH = np.zeros((0, 0)), np.zeros(0)


def steady_from(steps: int) -> int:
    """The first step of the last third."""
    return (2 * steps + 2) // 3


class Tally(WorldStage[Records]):
    """It always runs, for the info `success`. Unless all metrics are kept, it sums the steady part only."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._add, self._clear = SameTypes(_add), CLEAR_RADII * plan.scenario.safety_radius
        self._judge, self._path_limit = SameTypes(_judge), path_limit_for(plan.scenario.curve.radius)

    def begin(self, state: State) -> Records:
        sums = np.zeros(self.plan.shape[0], _SUMS)
        sums["least"] = math.inf
        return sums

    def run(self, first: int, stop: int, state: State, memory: Records) -> None:
        step, steady = state.steps, steady_from(state.limit)
        # The kernels compile at the reset, and not while real drones wait for their setpoints.
        if 0 < step < steady and not state.keeps_metrics:
            return
        self._add.run(
            first,
            stop,
            step,
            steady,
            state.swarm.status,
            state.truth,
            state.contacts.nearest,
            state.contacts.reach if state.keeps_metrics else _NO_REACH,
            self._clear,
            state.rewards,
            _NO_SHIELD if state.corrections is None else state.corrections,
            memory,
        )
        # At the reset nothing has been flown, which is no success.
        if step == 0 or step >= state.limit:
            self._judge.run(first, stop, memory, state.contacts.collisions, self._path_limit, state.infos)


def metrics_of(plan: Plan, state: State) -> list[Metrics]:
    """Those of each world of an episode that has reached its limit."""
    scenario, last = plan.scenario, state.steps
    changes = scenario.changes
    earners = participants(scenario.drones, changes, last)
    since = max((change.step for change in changes if change.step <= last), default=0)
    results = []
    for row, collisions in zip(state.memory[Tally].tolist(), state.contacts.collisions.tolist(), strict=True):
        sums = dict(zip(_SUMS.names or (), row, strict=True))
        flown, sent, has_gaps = sums["flown"], sums["sent"], not sums["wrecked"]
        settled_at = max(since, sums["settled_at"])
        settling_time = round((settled_at - since) * scenario.dt, 9)
        figures = Metrics(
            gap_error_deg=math.degrees(sums["gap_error"]) if flown and has_gaps else None,
            settling_time_s=settling_time if settled_at <= last and has_gaps else None,
            path_error_m=sums["path_error"] / flown if flown else None,
            rate=sums["rate"] / sums["moved"] if sums["moved"] else None,
            least_separation_m=sums["least"] if math.isfinite(sums["least"]) else None,
            collisions=collisions,
            crashes=sums["crashes"],
            episode_return=sums["rewards"] / earners,
            intervention_share=sums["corrected"] / sent if sent else None,
            correction_m=sums["correction"] / sent if sent else None,
            gap_error_share=sums["gap_share"] if has_gaps and math.isfinite(sums["gap_share"]) else None,
            path_limit_m=path_limit_for(plan.scenario.curve.radius),
        )
        results.append(replace(figures, success=not figures.failures))
    return results


@kernel
def _add(
    first: int,
    stop: int,
    step: int,
    first_steady: int,
    status: Statuses,
    truth: Ring,
    nearest: Floats,
    reach: Floats,
    clear: float,
    rewards: Floats32,
    corrections: Floats,
    all_sums: Records,
) -> None:
    steady = step >= first_steady
    for world in range(first, stop):
        sums, count = all_sums[world], truth.in_air[world]
        if step == first_steady:  # if the time limit has been put off, the steady part begins anew
            sums.gap_error = sums.gap_share = sums.path_error = sums.rate = 0.0
            sums.flown = sums.moved = 0
        even_gap, gap_error, least, earned, crashes, lost = (
            math.tau / max(count, 1),
            0.0,
            sums.least,
            0.0,
            0,
            0,
        )
        for drone in range(status.shape[1]):
            without_simd()
            earned += rewards[world, drone]
            least = min(least, nearest[world, drone])
            crashes += status[world, drone] == CRASHED
            lost += status[world, drone] == LOST
            if truth.flying[world, drone]:
                gap_error = max(gap_error, abs(truth.gap_above[world, drone] - even_gap))
                if steady:
                    sums.path_error += truth.path_error[world, drone]
                    sums.rate += truth.rate[world, drone]
                    sums.moved += truth.flew_before[world, drone]
            if len(corrections) > 0 and truth.flew_before[world, drone]:
                sums.sent += 1
                sums.corrected += corrections[world, drone] > LEAST_CORRECTION
                sums.correction += corrections[world, drone]
        sums.rewards += earned
        sums.least, sums.crashes = least, crashes
        # The last drone left has no gap to get wrong, which must not read as a perfect ring.
        sums.wrecked = count < 2 and crashes + lost > 0
        gap_share = gap_error / even_gap if count > 0 else math.inf
        if gap_share >= SETTLED_SHARE:
            sums.settled_at = step + 1
        if steady:
            sums.gap_error, sums.flown = max(sums.gap_error, gap_error), sums.flown + count
            sums.gap_share = max(sums.gap_share, gap_share)
        # Beyond what the reward needs, only a distance under the least so far is news.
        if len(reach) > 0:
            reach[world] = max(clear, least)


_limits_met = inlined(limits_met)


@kernel
def _judge(
    first: int, stop: int, all_sums: Records, collisions: Ints, path_limit: float, infos: Floats32
) -> None:
    for world in range(first, stop):
        sums = all_sums[world]
        if sums.moved > 0 and not sums.wrecked:
            path_error, rate = sums.path_error / sums.flown, sums.rate / sums.moved
            met = _limits_met(collisions[world], sums.crashes, sums.gap_share, path_error, path_limit, rate)
            if met == (True, True, True, True, True):
                for drone in range(infos.shape[2]):
                    infos[SUCCESS, world, drone] = 1.0
