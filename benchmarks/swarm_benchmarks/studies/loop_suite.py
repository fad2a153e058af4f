"""Loops of waypoints of the kinds that users bring, flown on `quadrotor` from scattered starts."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarm_env import Curve, Metrics, Scenario, evaluate, make_policy
from swarm_env.errors import ScenarioError, ScenarioWarning
from swarm_env.geometry.describing import has_followed_phase
from swarm_env.geometry.phases import phase_grid as around
from swarm_env.geometry.room import crossings
from swarm_env.geometry.spline import Spline
from swarm_env.support.arrays import Floats

BACKEND = "quadrotor"
FIRST_SEED = 1000
SWARM_SIZES = (4, 5, 6)
# Loops that wind around no axis are longer, and are flown on a bad link.
_LARGER_SIZES, _BAD_LINK = range(4, 13), {"delay": 0.2, "loss": 0.2}
_SPEED = 0.5  # m/s
_TIGHTEST_BEND = 0.3  # m
_SEEDS_FOR_A_RANDOM_LOOP, _SEEDS_FOR_A_RACE_TRACK = 5, 9
# Metres: the starts' box reaches this far beyond the loop, between these heights; their least distance.
_MARGIN, _LOWEST, _HIGHEST, _SEPARATION = 1.0, 0.5, 1.5, 0.7


def points(*columns: ArrayLike) -> Floats:
    return np.column_stack(np.broadcast_arrays(*columns)).astype(np.float64)


def ellipse(count: int = 12) -> Floats:
    t = around(count)
    return points(2 * np.cos(t), np.sin(t), 1.2)


def rounded_rectangle() -> Floats:
    t = around(24)
    reach = (np.cos(t) ** 4 + np.sin(t) ** 4) ** -0.25
    return points(2 * reach * np.cos(t), 1.2 * reach * np.sin(t), 1.2)


def saddle() -> Floats:
    t = around(16)
    return points(1.5 * np.cos(t), 1.5 * np.sin(t), 1.3 + 0.4 * np.cos(2 * t))


def eight(crossing: float = 1.2) -> Floats:
    """A figure of eight whose two passes cross `crossing` metres apart in height."""
    t = around(16)
    return points(2 * np.sin(t), np.sin(2 * t), 1.4 + 0.5 * crossing * np.cos(t))


def random_loop(rng: np.random.Generator) -> Floats:
    """Uneven in spacing, reach and height, and flown either way round."""
    count = int(rng.integers(4, 14))
    t = around(count) + rng.uniform(-0.3, 0.3, count) * math.tau / count
    reach = rng.uniform(1.3, 2) * rng.uniform(0.82, 1.18, count)
    loop = points(rng.uniform(1, 1.4) * reach * np.cos(t), reach * np.sin(t), rng.uniform(1, 1.6, count))
    return loop[:: rng.choice([-1, 1])]


def letter_u() -> Floats:
    """Corners, 1.4 m apart across each arm."""
    x, y = [-2.1, 2.1, 2.1, 0.7, 0.7, -0.7, -0.7, -2.1], [-2, -2, 2, 2, -0.6, -0.6, 2, 2]
    return points(x, y, 1.2)


def trefoil() -> Floats:
    t = around(30)
    return points(np.sin(t) + 2 * np.sin(2 * t), np.cos(t) - 2 * np.cos(2 * t), 2 - np.sin(3 * t))


def race_track(rng: np.random.Generator) -> Floats:
    """A rough spline along a loop that was grown on a grid. It winds around no axis, and stays 1 m apart."""
    while True:
        grid, size = [0j, 1 + 0j, 1 + 1j, 1j], 2 * int(rng.integers(8, 11))
        while len(grid) < size:
            k = int(rng.integers(len(grid)))
            pushed = [corner - 1j * (grid[k] - grid[k - 1]) for corner in (grid[k - 1], grid[k])]
            grid[k:k] = [] if set(pushed) & set(grid) else pushed
        middles = 0.75 * (np.roll(grid, 1) + grid - 2 * np.mean(grid)) * np.exp(1j * rng.uniform(0, math.tau))
        track = points(middles.real, middles.imag, 1.2) + rng.uniform(-0.15, 0.15, (size, 3)) * [1, 1, 0]
        track = track[:: rng.choice([-1, 1])]
        if Spline(track).tightest.radius >= _TIGHTEST_BEND:
            curve = Curve(waypoints=tuple(map(tuple, track)))
            if has_followed_phase(curve) and not crossings(curve, 1.0):
                return track


def cases(seeds: int) -> dict[str, list[tuple[Scenario, range]]]:
    """For each row of the table, its scenarios and the seeds of each."""
    flown = range(FIRST_SEED, FIRST_SEED + seeds)
    named = {
        "Ellipse, 4 × 2 m": ellipse(),
        "Rounded rectangle": rounded_rectangle(),
        "Saddle": saddle(),
        "Figure of eight, 1.2 m at its crossing": eight(),
    }
    drawn = [
        _scattered(random_loop(np.random.default_rng(seed)), SWARM_SIZES[k % len(SWARM_SIZES)])
        for k, seed in enumerate(flown)
    ]
    return {
        **{name: [(_scattered(loop, size), flown) for size in SWARM_SIZES] for name, loop in named.items()},
        "Random loops": [(each, flown[:_SEEDS_FOR_A_RANDOM_LOOP]) for each in drawn],
        **{name: [(Scenario.load(name), flown)] for name in ("patrol", "escort")},
        **_unwound_cases(flown),
    }


def _unwound_cases(flown: range) -> dict[str, list[tuple[Scenario, range]]]:
    def each_of(sizes: range, loop: Floats, **keys: float | None) -> list[tuple[Scenario, range]]:
        return [(_scattered(loop, size, _BAD_LINK, **keys), flown) for size in sizes]

    survey, flat = Scenario.load("survey").curve, eight(crossing=0.0) * [1.25, 1.25, 1.0]
    tracks = [race_track(np.random.default_rng(seed)) for seed in flown]
    return {
        "U": each_of(_LARGER_SIZES, letter_u(), corner_radius=0.5),
        "Lawnmower": each_of(_LARGER_SIZES, np.array(survey.waypoints), corner_radius=survey.corner_radius),
        "Trefoil": each_of(_LARGER_SIZES, trefoil()),
        "Random race tracks": [
            (_scattered(track, size, _BAD_LINK), flown[:_SEEDS_FOR_A_RACE_TRACK])
            for track, size in zip(tracks, itertools.cycle(_LARGER_SIZES))
        ],
        "Flat eight, 3 to 7 drones, odd": each_of(range(3, 8, 2), flat),
        "Flat eight, 9 to 13, odd": each_of(range(9, 14, 2), flat),
        "Flat eight, 2 to 12, even": each_of(range(2, 13, 2), flat),
    }


def fly(policy: str, flights: Sequence[tuple[Scenario, range]]) -> dict[str, Any]:
    """Counts of episodes, and the worst of each error. An error is None if an episode has none to measure."""
    episodes: list[tuple[int, Metrics]] = []
    refused = 0
    with warnings.catch_warnings():
        # A random loop may be too sharp for the vehicle, and counts all the same.
        warnings.simplefilter("ignore", ScenarioWarning)
        for scenario, seeds in flights:
            try:
                make_policy(policy, Scenario.load(scenario, radio={}), BACKEND)
            except ScenarioError:
                refused += len(seeds)
            else:
                episodes += [(scenario.drones, each) for each in evaluate(policy, scenario, BACKEND, seeds)]

    def worst(errors: list[float | None]) -> float | None:
        known = [error for error in errors if error is not None]
        return round(max(known), 5) if known and len(known) == len(errors) else None

    return {
        "episodes": len(episodes) + refused,
        "refused": refused,
        "successes": sum(bool(each.success) for _, each in episodes),
        "with_collision": sum(each.collisions + each.crashes > 0 for _, each in episodes),
        "path_error_m": worst([each.path_error_m for _, each in episodes]),
        "gap_error_share": worst(
            [each.gap_error_deg and each.gap_error_deg * drones / 360.0 for drones, each in episodes]
        ),
        "rate_error": worst([None if each.rate is None else abs(each.rate - 1.0) for _, each in episodes]),
    }


def table(results: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    header = ["Loop", "Policy", "Successes", "With a collision or crash"]
    errors = {
        "path_error_m": ("Worst path error", "{:.3f} m"),
        "gap_error_share": ("Worst gap error, of an even gap", "{:.1%}"),
        "rate_error": ("Worst rate error", "{:.1%}"),
    }
    rows = [
        [
            row["loop"],
            row["policy"],
            f"{row['successes']:,} of {row['episodes']:,}" + _refusals(row),
            f"{row['with_collision']:,}",
            *("n/a" if row[key] is None else form.format(row[key]) for key, (_, form) in errors.items()),
        ]
        for row in results["rows"]
    ]
    return [*header, *(title for title, _ in errors.values())], rows


def summary(results: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """A row for each loop, and for each policy its successes, with the episodes that collided in brackets."""
    rows: dict[str, list[str]] = {}
    for row in results["rows"]:
        collided = f" ({row['with_collision']:,})" * bool(row["with_collision"])
        cell = (
            "Refuses"
            if row["refused"] == row["episodes"]
            else f"{row['successes']:,}{collided}{_refusals(row)}"
        )
        rows.setdefault(row["loop"], [row["loop"], f"{row['episodes']:,}"]).append(cell)
    policies = dict.fromkeys(row["policy"] for row in results["rows"])
    return ["Loop", "Episodes", *policies], list(rows.values())


def _refusals(row: Mapping[str, Any]) -> str:
    return f"; refuses {row['refused']:,}" if row.get("refused") else ""


def _scattered(
    loop: Floats, drones: int, faults: Mapping[str, float] | None = None, **keys: float | None
) -> Scenario:
    low, high = loop.min(axis=0) - _MARGIN, loop.max(axis=0) + _MARGIN
    region = {"low": [*low[:2], _LOWEST], "high": [*high[:2], _HIGHEST]}
    return Scenario.from_data(
        {
            "drones": drones,
            "curve": {"waypoints": loop, "speed": _SPEED, **keys},
            "faults": faults or {},
            "start": {"region": region, "separation": _SEPARATION},
        }
    )
