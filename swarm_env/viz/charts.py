"""What the charts of a run show against time. The figures and the page both draw these."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from swarm_env.backends.base import CRASHED, FLYING, LEFT, LOST
from swarm_env.errors import InputError
from swarm_env.records.reading import Run
from swarm_env.scenarios.roster import agent_name
from swarm_env.support.arrays import Floats
from swarm_env.task.metrics import RATE_TOLERANCE, SETTLED_SHARE
from swarm_env.task.stages.tally import steady_from
from swarm_env.viz import style
from swarm_env.viz.ring import phases_of, ring_of

MOST_LINES = 60
"""With more drones than this, a chart shows their range and median."""

_RATE_MARGIN = 25.0  # points above and below the steady rates
_VERBS = {FLYING: "joined", LEFT: "left", CRASHED: "crashed", LOST: "lost"}


class Guide(NamedTuple):
    """A line to read the drones' lines against."""

    label: str
    """Empty for one that shares the label before it."""
    values: Floats
    """(samples,)"""
    color: str = style.INK
    dashed: bool = True


@dataclass(frozen=True)
class Chart:
    title: str
    unit: str
    values: Floats
    """(samples, drones), NaN where there is nothing to show."""
    guides: tuple[Guide, ...] = ()
    why_empty: str = "no drone flew"
    missed: bool = False
    """Whether the run missed the limit that this chart shows."""
    span: tuple[float, float] | None = None
    """The values to show, if not all."""


class Happening(NamedTuple):
    """The first collision, or drones whose status changed in the same way at the same sample."""

    sample: int
    label: str
    bad: bool


def gap_chart(run: Run) -> Chart:
    flying = run.active.sum(axis=1)
    even = np.where(flying > 0, 360.0 / np.maximum(flying, 1), math.nan)
    gaps = np.degrees(ring_of(run.scenario.curve, phases_of(run)).gap)
    guides = (Guide("even spacing", even), *_limits(run, even, SETTLED_SHARE, "limits"))
    missed = "gaps" in run.metrics.failures
    return Chart("Phase gap to the drone ahead", "degrees", gaps, guides, missed=missed)


def distance_chart(run: Run) -> Chart:
    ahead = ring_of(run.scenario.curve, phases_of(run)).ahead
    apart = np.linalg.norm(np.take_along_axis(run.position, ahead[..., None], axis=1) - run.position, axis=-1)
    apart[~run.active | (ahead == np.arange(ahead.shape[1]))] = math.nan
    limit = np.full(len(run.time), 2.0 * run.scenario.safety_radius)
    guides = (
        Guide("closest pair", _closest_pair(run), dashed=False),
        Guide("collision", limit, style.ALARM),
    )
    missed = "collision" in run.metrics.failures
    return Chart(
        "Distance to the drone ahead", "metres", apart, guides, "no two drones flew together", missed
    )


def path_chart(run: Run) -> Chart:
    curve, metrics = run.scenario.curve, run.metrics
    distance = curve.distance(run.position - curve.displacement(run.time)[:, None])
    error = np.where(run.active, distance, math.nan)
    limit = Guide("its limit", _while_steady(run, metrics.path_limit_m), style.ALARM)
    guides = (Guide("steady mean", _while_steady(run, metrics.path_error_m), dashed=False), limit)
    return Chart("Distance from the curve", "metres", error, guides, missed="path" in metrics.failures)


def rate_chart(run: Run) -> Chart:
    turned = (np.diff(phases_of(run), axis=0, prepend=math.nan) + math.pi) % math.tau - math.pi
    rate = 100.0 * turned / (run.scenario.curve.rate * run.scenario.dt)
    mean = None if run.metrics.rate is None else 100.0 * run.metrics.rate
    guides = (
        Guide("steady mean", _while_steady(run, mean), dashed=False),
        *_limits(run, 100.0, RATE_TOLERANCE, "its limits"),
    )
    # On the way to the curve a phase can leap, which would flatten all that the limits are about.
    steady = np.append(rate[steady_from(len(run.time) - 1) :], guides[0].values)
    steady = steady[np.isfinite(steady)]
    low, high = np.percentile(steady, (1.0, 99.0)) if len(steady) else (100.0, 100.0)
    span = (min(low, 100.0) - _RATE_MARGIN, max(high, 100.0) + _RATE_MARGIN)
    missed = "rate" in run.metrics.failures
    return Chart("Rate along the curve", "% of nominal", rate, guides, "no drone flew a step", missed, span)


def swarm_charts(run: Run) -> list[Chart]:
    return [gap_chart(run), distance_chart(run), path_chart(run), rate_chart(run)]


def telemetry_charts(run: Run) -> list[Chart]:
    """The radio's tables, and whatever else the backend stored, on the ground too."""
    known = {name: np.where(np.isfinite(values), values, math.nan) for name, values in run.telemetry.items()}
    heard = np.where(run.active, (run.heard >= 0).sum(axis=2), math.nan)
    return [Chart("Drones heard", "in the table", heard)] * (run.scenario.radio is not None) + [
        Chart(f"Telemetry: {style.one_line(name, 40)}", "", values)
        for name, values in known.items()
        if not np.isnan(values).all()
    ]


def choose_drone(run: Run, drone: int | None) -> int:
    """The drone to single out: the given one, or else the first of those that flew longest."""
    if drone is None:
        return int(run.active.sum(axis=0).argmax())
    if not 0 <= drone < run.scenario.roster_size:
        raise InputError(f"{run.folder} has no drone {drone}, only 0 to {run.scenario.roster_size - 1}")
    return drone


def spread(values: Floats) -> Floats:
    """(3, samples) The least, median and largest of the drones' values."""
    ordered = np.sort(values, axis=1)
    last = np.maximum(np.isfinite(values).sum(axis=1) - 1, 0)
    least, below, above, largest = ordered[
        np.arange(len(values)), [0 * last, last // 2, (last + 1) // 2, last]
    ]
    return np.array([least, (below + above) / 2.0, largest])


def happenings(run: Run) -> list[Happening]:
    groups: dict[tuple[int, int], list[int]] = {}
    for before, drone in np.argwhere(run.status[1:] != run.status[:-1]).tolist():
        groups.setdefault((before + 1, int(run.status[before + 1, drone])), []).append(drone)
    changes = [
        Happening(sample, f"{_who(drones)} {_VERBS[status]}", status in (CRASHED, LOST))
        for (sample, status), drones in groups.items()
        if status in _VERBS
    ]
    collisions = [
        Happening(
            int(np.abs(run.time - each.time).argmin()),
            f"{' and '.join(map(agent_name, each.drones))} collided",
            True,
        )
        for each in run.incidents
        if each.kind == "collision"
    ]
    return sorted([*collisions, *changes], key=lambda each: each.sample)


def caption(run: Run) -> str:
    """What flew, in one line."""
    parts = [
        f"{style.one_line(run.policy, 40)} on {style.one_line(run.backend, 40)}",
        count_drones(run.scenario.roster_size),
        f"seed {run.seed}",
    ]
    if not run.complete:
        parts.append(f"cut short at {run.time[-1]:g} of {run.scenario.duration:g} s")
    if run.overrides:
        parts.append(style.one_line(f"with {', '.join(run.overrides)}", 120))
    return " · ".join(parts)


def count_drones(count: int) -> str:
    return "1 drone" if count == 1 else f"{count:,} drones"


def _while_steady(run: Run, value: Floats | float | None) -> Floats:
    """(samples,) NaN but in the last third, on which a run is judged."""
    steady = np.arange(len(run.time)) >= steady_from(len(run.time) - 1)
    return np.where(steady, math.nan if value is None else value, math.nan)


def _limits(run: Run, ideal: Floats | float, share: float, label: str) -> tuple[Guide, Guide]:
    low, high = (_while_steady(run, ideal * (1.0 + side * share)) for side in (-1.0, 1.0))
    return Guide(label, low, style.ALARM), Guide("", high, style.ALARM)


def _who(drones: list[int]) -> str:
    return agent_name(drones[0]) if len(drones) == 1 else count_drones(len(drones))


def _closest_pair(run: Run) -> Floats:
    """Of all pairs, neighbours in phase or not, at each sample."""
    closest = np.full(len(run.time), math.nan)
    for sample, (position, active) in enumerate(zip(run.position, run.active, strict=True)):
        points = position[active]
        if len(points) > 1:
            closest[sample] = np.min(KDTree(points).query(points, k=[2])[0])
    return closest
