"""Why a run failed, and what it was up against, in the words that the terminal and the pictures share."""

import math
from collections.abc import Sequence

from swarm_env.records.incidents import Incident
from swarm_env.scenarios.roster import agent_name
from swarm_env.scenarios.scenario import Scenario
from swarm_env.task.metrics import RATE_TOLERANCE, SETTLED_SHARE, Metrics

_MOST_NAMED = 4
_FIGURE_OF = {
    "collision": "collisions",
    "crash": "crashes",
    "gaps": "steady gap error",
    "path": "path error",
    "rate": "rate",
}


def missed_figures(metrics: Metrics) -> list[str]:
    """Those of `Metrics.describe` that are beyond their limits."""
    return [_FIGURE_OF[cause] for cause in metrics.failures]


def misses(metrics: Metrics, scenario: Scenario, incidents: Sequence[Incident]) -> dict[str, str]:
    """For each of the failures, what happened, or by how much the limit was missed."""
    words = {
        "collision": _collision(metrics, 2.0 * scenario.safety_radius, incidents),
        "crash": _some([f"{_drones(each)} at {each.time:g} s" for each in incidents if each.kind == "crash"]),
        "gaps": _gaps(metrics.gap_error_share),
        "path": _path(metrics.path_error_m, metrics.path_limit_m),
        "rate": _rate(metrics.rate),
    }
    return {cause: words[cause] for cause in metrics.failures}


def faults(scenario: Scenario) -> dict[str, str]:
    """All that disturbs the swarm, by kind. A kind that the scenario is free of is left out."""
    given, radio, vehicle = scenario.faults, scenario.radio, scenario.vehicle
    kinds: dict[str, list[tuple[str, object]]] = {
        "link": [
            ("{:.3g} s of delay", given.delay),
            ("{:.3g}% loss", 100.0 * given.loss),
            ("fades of {:.3g} s", radio and given.loss and radio.burst),
        ],
        "noise": [("{:.3g} m", given.position_noise)],
        "wind": [("{:.3g} m/s", math.hypot(*given.wind)), ("gusts of {:.3g} m/s", given.gust)],
        "untold vehicle": [
            ("mass ±{:.3g}%", 100.0 * vehicle.mass_spread),
            ("thrust ±{:.3g}%", 100.0 * vehicle.thrust_spread),
            ("up to {:.3g} s more latency", vehicle.latency_spread),
        ],
        "radio": [("{} slots", radio and radio.slots), ("a range of {:.3g} m", radio and radio.range)],
        "events": [("{}", _events(scenario))],
    }
    found = {kind: [form.format(value) for form, value in parts if value] for kind, parts in kinds.items()}
    return {kind: ", ".join(parts) for kind, parts in found.items() if parts}


def _collision(metrics: Metrics, limit: float, incidents: Sequence[Incident]) -> str:
    pairs = "1 pair" if metrics.collisions == 1 else f"{metrics.collisions:,} pairs"
    first = [f"{_drones(each)} at {each.time:g} s" for each in incidents if each.kind == "collision"]
    who = "".join(f"{', first' if metrics.collisions > 1 else ','} {each}" for each in first)
    least = metrics.least_separation_m or 0.0
    return f"{pairs}{who}; as near as {least:.3f} m, {_small(limit - least)} m under the limit of {limit:g} m"


def _gaps(share: float | None) -> str:
    if share is None:
        return "too few drones were left flying to have gaps"
    over = _small(100.0 * (share - SETTLED_SHARE))
    return f"off by up to {share:.1%} of an even gap, {over} points over the limit of {SETTLED_SHARE:.0%}"


def _path(error: float | None, limit: float) -> str:
    if error is None or not math.isfinite(error):
        return "no position was measured in the last third"
    return f"{error:.3f} m from the curve, {_small(error - limit)} m over the limit of {limit:.3f} m"


def _rate(rate: float | None) -> str:
    if rate is None or not math.isfinite(rate):
        return "no rate was measured in the last third"
    side, limit = ("over", 1.0 + RATE_TOLERANCE) if rate > 1.0 else ("under", 1.0 - RATE_TOLERANCE)
    points = _small(100.0 * (rate - limit))
    return f"{rate:z.1%} of the nominal rate, {points} points {side} the limit of {limit:.0%}"


def _small(excess: float) -> str:
    """A near miss must not read as 0."""
    size = abs(excess)
    return f"{size:.1f}" if size >= 1.0 else f"{size:.3f}" if size >= 0.001 else f"{size:.1g}"


def _events(scenario: Scenario) -> str:
    return _some(
        [
            f"{agent_name(drone)} {'joins' if joins else 'leaves'} at {step * scenario.dt:g} s"
            for step, drone, joins, _ in scenario.changes
            if step <= scenario.steps
        ]
    )


def _drones(incident: Incident) -> str:
    names = list(map(agent_name, incident.drones))
    return " and ".join(names) if len(names) <= 2 else _some(names)


def _some(things: Sequence[str]) -> str:
    more = len(things) - _MOST_NAMED
    return ", ".join(things[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
