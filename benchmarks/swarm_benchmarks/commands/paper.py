from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from swarm_benchmarks.results import write_results
from swarm_benchmarks.studies import reproduction
from swarm_env.cli.output import print_table, progress


def command(
    seeds: Annotated[int, typer.Option(min=1, max=1000, help="How many seeds, from 0.")] = 20,
    flight_backend: Annotated[str, typer.Option(help="What stands in for the Crazyflies.")] = "quadrotor",
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Write the results to this JSON file.")
    ] = None,
) -> None:
    """Put every figure that the paper reports beside ours."""
    runs: dict[str, Callable[[], list[reproduction.Figure]]] = {
        f"paper-flight on {flight_backend}": lambda: reproduction.flight(range(seeds), flight_backend),
        "paper-join": lambda: reproduction.insertion(range(seeds)),
        "paper-50": lambda: reproduction.fifty_drones(range(seeds)),
    }
    experiments, readings = {}, {}
    with progress("paper", len(runs) + len(reproduction.READINGS)) as advance:
        for name, run in runs.items():
            experiments[name] = run()
            advance()
        for name, overrides in reproduction.READINGS.items():
            readings[name] = reproduction.reading(overrides, range(seeds))
            advance()

    ours = f"Ours: median (range) of {seeds} seeds"
    for name, figures in reversed(experiments.items()):
        print_table(name, ("Figure", "The paper", ours), [(f.name, f.paper, f.ours()) for f in figures])
    header = ["Reading", *(figure.name for figure in next(iter(readings.values())))]
    rows = [[name, *(figure.ours() for figure in figures)] for name, figures in readings.items()]
    print_table("paper-50 under other readings and starts", header, rows)
    if out is not None:
        groups = {"experiments": experiments, "readings": readings}
        write_results(out, {"seeds": seeds, **{name: _as_data(group) for name, group in groups.items()}})


def _as_data(group: dict[str, list[reproduction.Figure]]) -> dict[str, object]:
    return {
        name: [{"figure": f.name, "paper": f.paper, "ours": f.ours(), "by_seed": f.values} for f in figures]
        for name, figures in group.items()
    }
