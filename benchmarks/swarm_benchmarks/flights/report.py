"""Replays as a table, as data and as a picture."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from swarm_benchmarks.flights.replay import Replay
from swarm_benchmarks.flights.stretches import SETTLING, Stretch
from swarm_env.viz import style

NO_MODEL = "at its setpoint"
"""The error of assuming that the drone is where its setpoint is."""

_MOST_PANELS = 6
# A replay has failed if it is this many times worse than no model, and by more metres than a hover wanders.
_WORSE, _WANDERING = 1.5, 0.03


@dataclass(frozen=True)
class ReplayScore:
    stretch: Stretch
    fitted: bool
    replays: dict[str, Replay]

    @property
    def errors(self) -> dict[str, float]:
        paths = {backend: replay.position for backend, replay in self.replays.items()}
        return {
            name: self.stretch.error(path)
            for name, path in {**paths, NO_MODEL: self.stretch.setpoint}.items()
        }

    @property
    def window(self) -> tuple[float, float]:
        return round(self.stretch.time[0] + SETTLING, 1), round(self.stretch.time[-1], 1)

    @property
    def crashed(self) -> list[str]:
        return [backend for backend, replay in self.replays.items() if replay.crashed]


def unlike_the_model(results: Sequence[ReplayScore]) -> str | None:
    """Which flights every backend repeats clearly worse than no model does, and the likely cause."""
    failed = []
    for result in results:
        errors = result.errors
        plain, best = errors.pop(NO_MODEL), min(errors.values())
        if best > max(_WORSE * plain, plain + _WANDERING):
            failed.append((result.stretch.name, best, plain))
    if not failed:
        return None
    name, best, plain = failed[0]
    others = f" The same goes for {', '.join(each[0] for each in failed[1:])}." * (len(failed) > 1)
    return (
        f"the replay of {name} is {best:.3f} m from the real drone, which stayed within {plain:.3f} m of "
        f"its setpoints.{others} The likely cause is another controller than the stock PID on positions "
        "alone: one that was also sent velocities, as by the high-level commander, or Mellinger's."
    )


def _averages(results: Sequence[ReplayScore]) -> Iterator[tuple[str, dict[str, float]]]:
    groups = {"all": list(results)}
    if len({result.fitted for result in results}) > 1:
        groups["fitted"] = [result for result in results if result.fitted]
        groups["held out"] = [result for result in results if not result.fitted]
    for name, group in groups.items():
        errors = [result.errors for result in group]
        yield f"mean of {name}", {key: statistics.fmean(each[key] for each in errors) for key in errors[0]}
    errors = [result.errors for result in results]
    yield "median of all", {key: statistics.median(each[key] for each in errors) for key in errors[0]}


def table(results: Sequence[ReplayScore]) -> tuple[list[str], list[list[str]]]:
    rows = [
        [
            result.stretch.name,
            "fitted" if result.fitted else "held out",
            "{:g} to {:g}".format(*result.window),
            *(
                f"{error:.3f}" + " crashed" * (name in result.crashed)
                for name, error in result.errors.items()
            ),
        ]
        for result in results
    ]
    rows += [
        [name, "", "", *(f"{error:.3f}" for error in errors.values())] for name, errors in _averages(results)
    ]
    return ["Flight", "Role", "Window (s)", *results[0].errors], rows


def as_data(results: Sequence[ReplayScore]) -> dict[str, Any]:
    def rounded(errors: dict[str, float]) -> dict[str, float]:
        return {name: round(error, 4) for name, error in errors.items()}

    flights = [
        {
            "name": result.stretch.name,
            "fitted": result.fitted,
            "window_s": result.window,
            "error_m": rounded(result.errors),
            "crashed": result.crashed,
        }
        for result in results
    ]
    return {"error_m": {name: rounded(errors) for name, errors in _averages(results)}, "flights": flights}


def plot(results: Sequence[ReplayScore], path: Path) -> None:
    """Each flight from above and its error in time. Of many flights, six from the best to the worst."""
    shown, title = list(results), "Real flights and their replays"
    if len(results) > _MOST_PANELS:
        ranked = sorted(results, key=lambda result: next(iter(result.errors.values())))
        shown = [ranked[round(rank)] for rank in np.linspace(0, len(ranked) - 1, _MOST_PANELS)]
        title += f": {_MOST_PANELS} of {len(results)}, evenly from best to worst"
    columns = min(len(shown), 3)
    bands = -(-len(shown) // columns)
    with style.figure(max(3.6 * columns, 6.0), 3.9 * bands + 0.7, dpi=90.0) as figure:
        grid = figure.add_gridspec(2 * bands, columns, height_ratios=[2.2, 1.0] * bands)
        for index, result in enumerate(shown):
            band, column = divmod(index, columns)
            _draw(
                result,
                figure.add_subplot(grid[2 * band, column]),
                figure.add_subplot(grid[2 * band + 1, column]),
            )
        figure.suptitle(title)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        style.save(figure, path)


def _draw(result: ReplayScore, above: Axes, errors: Axes) -> None:
    stretch, counted = result.stretch, result.stretch.counted
    gaps = np.where(counted, 0.0, np.nan)
    above.plot(*(stretch.position[:, :2].T + gaps), color=style.INK, linewidth=0.9, label="real")
    paths = [(NO_MODEL, stretch.setpoint, style.MUTED, ":")] + [
        (backend, replay.position, style.PALETTE[index % len(style.PALETTE)], "--" if index else "-")
        for index, (backend, replay) in enumerate(result.replays.items())
    ]
    for name, path, color, dashes in paths:
        above.plot(*(path[:, :2].T + gaps), color=color, linestyle=dashes, linewidth=1.0, label=name)
        # The setpoint's distance would flatten the replays'.
        if name == NO_MODEL:
            continue
        distance = np.linalg.norm(path - stretch.position, axis=-1)
        errors.plot(stretch.time, distance + gaps, color=color, linestyle=dashes, linewidth=1.0)
    above.set_aspect("equal", adjustable="datalim")
    above.set(
        title=style.one_line(stretch.name, 26) + " (fitted)" * result.fitted, xlabel="x (m)", ylabel="y (m)"
    )
    errors.set(xlabel="time (s)", ylabel="error (m)", ylim=(0.0, None))
