"""The metrics of a run, from the true positions of active drones. Every command takes them from here."""

import math
from dataclasses import dataclass

import numpy as np

from swarm_env.backends.base import CRASHED, LOST
from swarm_env.scenarios.roster import participants
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Floats, Floats32
from swarm_env.task.curve_table import tabulate
from swarm_env.task.ground_truth import Swarm, make_ground_truth, measure_phases, separation_kernel
from swarm_env.task.proximity import make_pairs, make_workspace

SETTLED_SHARE = 0.2
"""Gap error under this share of an even gap counts as settled."""
PATH_SHARE, PATH_FLOOR = 0.1, 0.1
"""A success stays within this share of the curve's mean radius or this many metres, whichever is more."""
RATE_TOLERANCE = 0.05
LEAST_CORRECTION = 0.01
"""Metres by which the shield must move a setpoint for that to count as an intervention."""


@dataclass(frozen=True, kw_only=True)
class Metrics:
    """How an episode went, from the true positions of active drones. A figure that does not exist is None.

    "Steady" is the last third of the run. Between steps a drone is taken to follow the cubic through its
    positions and velocities at both ends. That is exact for the double integrator, and distances along it are
    found to about a millimetre.
    """

    gap_error_deg: float | None
    """Steady: the largest difference between a gap in sorted phase and 360°/n.

    This and the settling time are None if crashes or lost drones have left fewer than two flying.
    """
    settling_time_s: float | None
    """From the start or the last event until gap error stays under 20% of 360°/n; None if it never does."""
    path_error_m: float | None
    """Steady: the mean distance to the nearest point of the curve."""
    rate: float | None
    """Steady: the mean phase speed over the nominal one."""
    least_separation_m: float | None
    """The smallest distance between two drones, between steps too."""
    collisions: int
    """Pairs that came closer than two safety radii. A pair counts once."""
    crashes: int
    """Drones that touched the floor or another drone, or tumbled."""
    episode_return: float
    """The sum of a drone's rewards, averaged over the drones that start or that join before the end."""
    success: bool | None = None
    """No drone collided or crashed, and in the steady part gap error is under 20% of 360°/n, path error is
    under a tenth of the curve's mean radius or 0.1 m, whichever is larger, and the rate is within 5%.

    It is None only in a record that was made without it.
    """
    intervention_share: float | None = None
    """The share of all setpoints that the shield moved by over 1 cm; None without the shield."""
    correction_m: float | None = None
    """The mean distance by which it moved a setpoint, over all setpoints."""

    def describe(self) -> dict[str, str]:
        """Each metric's name and value, for people to read."""

        def show(value: float | None, form: str, absent: str = "n/a") -> str:
            return absent if value is None else form.format(value)

        shield = {
            "shield intervened": show(self.intervention_share, "{:.1%}"),
            "mean correction": show(self.correction_m, "{:.3f} m"),
        }
        return {
            "success": {True: "yes", False: "no", None: "n/a"}[self.success],
            "steady gap error": show(self.gap_error_deg, "{:.2f}°"),
            "settling time": show(self.settling_time_s, "{:.1f} s", "not settled"),
            "path error": show(self.path_error_m, "{:.3f} m"),
            "rate": show(self.rate, "{:.1%}"),
            "least separation": show(self.least_separation_m, "{:.2f} m"),
            "collisions": str(self.collisions),
            "crashes": str(self.crashes),
            "return": f"{self.episode_return:.1f}",
            **({} if self.intervention_share is None else shield),
        }


class MetricsTracker:
    """Follows a batch of worlds. Give it the state after `reset`, then after every step."""

    def __init__(self, scenario: Scenario, worlds: int = 1) -> None:
        self._scenario = scenario
        self._curve_table = tabulate(scenario.curve, scenario.dt)
        self._truth = make_ground_truth(worlds, scenario.roster_size)
        self._work = make_workspace(scenario.roster_size)
        self._keys, self._separate = np.zeros(scenario.roster_size), separation_kernel(scenario.roster_size)
        self._pairs = make_pairs(1024)
        self._collided: set[tuple[int, int, int]] = set()
        self._least = np.full(worlds, math.inf)
        self._returns = np.zeros(worlds)
        self._crashes = np.zeros(worlds, dtype=np.int64)
        self._wrecked = np.zeros(worlds, dtype=np.bool_)
        self._series: list[Floats] = []
        self._shielded = np.zeros((3, worlds))
        """How many setpoints passed the shield, how many it moved, and the metres by which it moved them."""

    def update(self, swarm: Swarm, rewards: Floats | Floats32, corrections: Floats | None = None) -> None:
        """`corrections` are the task's, if it has a shield."""
        truth = self._truth
        if corrections is not None:
            moved_by = np.where(truth.flying, corrections, 0.0)
            self._shielded += np.sum([truth.flying, moved_by > LEAST_CORRECTION, moved_by], axis=2)
        swarm = swarm.relative_to(self._scenario.curve, len(self._series) * self._curve_table.dt)
        swarm = swarm.for_kernels()
        measure_phases(
            0, len(self._least), self._curve_table, swarm.position, swarm.status, truth, self._keys
        )
        self._track_separation(swarm)
        self._returns += rewards.sum(axis=1, dtype=np.float64)
        self._crashes = (swarm.status == CRASHED).sum(axis=1)
        # The last drone left has no gap to get wrong, which must not read as a perfect ring.
        self._wrecked = (truth.in_air < 2) & ((swarm.status == CRASHED) | (swarm.status == LOST)).any(axis=1)
        moved = truth.flying & truth.flew_before
        even_gap = math.tau / np.maximum(truth.in_air, 1)
        gap_error = np.abs(truth.gap_above - even_gap[:, None]).max(axis=1, where=truth.flying, initial=0.0)
        path_sum, rate_sum = (
            truth.path_error.sum(axis=1, where=truth.flying),
            truth.rate.sum(axis=1, where=moved),
        )
        self._series.append(np.array([gap_error, truth.in_air, path_sum, rate_sum, moved.sum(axis=1)]))

    def _track_separation(self, swarm: Swarm) -> None:
        truth, limit = self._truth, 2.0 * self._scenario.safety_radius
        # Only a distance under the least so far is news. Any two flying drones bound the very first one.
        rows = np.arange(len(self._least))
        if truth.order.shape[1] > 1:
            some = swarm.position[rows, truth.order[:, 0]] - swarm.position[rows, truth.order[:, 1]]
            bound = np.where(truth.in_air > 1, 1.001 * np.linalg.norm(some, axis=-1) + 1e-9, math.inf)
        else:
            bound = self._least
        reach, motion = np.maximum(np.minimum(self._least, bound), limit), truth.motion.copy()
        while True:
            self._pairs.found[0] = 0
            self._separate(
                0, len(rows), self._curve_table.dt, swarm, truth, self._work, reach, limit, self._pairs
            )
            found = int(self._pairs.found[0])
            if found <= len(self._pairs.rows):
                break
            self._pairs = make_pairs(2 * found)
            truth.motion[:] = motion
        self._collided.update(map(tuple, self._pairs.rows[:found].tolist()))
        self._least = np.minimum(self._least, truth.nearest.min(axis=1))

    def results(self) -> list[Metrics]:
        """The metrics of each world, were the run to end now."""
        series = np.array(self._series)
        collisions = np.bincount([world for world, _, _ in self._collided], minlength=len(self._least))
        last = len(series) - 1
        changes = self._scenario.changes
        earners = participants(self._scenario.drones, changes, last)
        since = max((change.step for change in changes if change.step <= last), default=0)
        steady = slice(math.ceil(2 * last / 3), None)
        path_limit = max(PATH_SHARE * self._scenario.curve.radius, PATH_FLOOR)
        results = []
        for world, least in enumerate(self._least.tolist()):
            gap_error, count, path_sum, rate_sum, moved = series[:, :, world].T
            flown, has_gaps = count[steady].sum(), not self._wrecked[world]
            unsettled = np.flatnonzero((gap_error * count >= SETTLED_SHARE * math.tau) | (count == 0))
            settled_at = max(since, int(unsettled.max(initial=-1)) + 1)
            settling_time = round((settled_at - since) * self._curve_table.dt, 9)
            path_error = float(path_sum[steady].sum() / flown) if flown else None
            rate = float(rate_sum[steady].sum() / moved[steady].sum()) if moved[steady].any() else None
            unharmed = not (collisions[world] or self._crashes[world])
            spread = has_gaps and not (unsettled >= steady.start).any()
            on_path = path_error is not None and path_error < path_limit
            on_pace = rate is not None and abs(rate - 1.0) <= RATE_TOLERANCE
            sent, corrected, metres = self._shielded[:, world].tolist()
            results.append(
                Metrics(
                    gap_error_deg=math.degrees(gap_error[steady].max()) if flown and has_gaps else None,
                    settling_time_s=settling_time if settled_at <= last and has_gaps else None,
                    path_error_m=path_error,
                    rate=rate,
                    least_separation_m=least if math.isfinite(least) else None,
                    collisions=int(collisions[world]),
                    crashes=int(self._crashes[world]),
                    episode_return=float(self._returns[world] / earners),
                    success=unharmed and spread and on_path and on_pace,
                    intervention_share=corrected / sent if sent else None,
                    correction_m=metres / sent if sent else None,
                )
            )
        return results
