import dataclasses
import enum
from pathlib import Path
from typing import Annotated

import typer

from swarm_benchmarks.results import hardware, write_results
from swarm_env.cli.output import print_table, say
from swarm_env.errors import InputError


class Group(enum.StrEnum):
    POINT_MASSES = "point-masses"
    QUADROTORS = "quadrotors"
    LAYOUTS = "layouts"
    RADIO = "radio"
    FIRST_RUN = "first-run"


def command(
    only: Annotated[Group | None, typer.Option(help="Measure one group of cases.")] = None,
    seconds: Annotated[float, typer.Option(min=0.001, max=600, help="Length of each timed window.")] = 2.0,
    crazyflow_python: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="The Python of an environment that has crazyflow."),
    ] = None,
    earlier: Annotated[
        Path | None,
        typer.Option(
            exists=True, file_okay=False, help="A checkout of an earlier release, to compare first runs with."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Write the results to this JSON file.")
    ] = None,
) -> None:
    """Measure our speed and that of the installed peers in one run. Use an idle machine."""
    from swarm_benchmarks.speed import first_run, layouts, point_masses, quadrotors, radios, timing

    if earlier is not None and not (earlier / "swarm_env" / "__main__.py").is_file():
        raise InputError(f"{earlier} is no checkout of swarm-env: it has no swarm_env/__main__.py")
    groups = {
        Group.POINT_MASSES: point_masses.rows(seconds),
        Group.QUADROTORS: quadrotors.rows(seconds, crazyflow_python),
        Group.LAYOUTS: layouts.rows(seconds),
        Group.RADIO: radios.rows(seconds),
        Group.FIRST_RUN: first_run.rows(earlier),
    }
    rows = []
    for group in [only] if only else groups:
        for row in groups[group]:
            say(f"measured: {row.case}")
            rows.append(row)
    print_table(
        f"Speed on {hardware()}",
        ("Case", "Unit", "Ours", "Against", "Theirs", "Ratio"),
        [
            (row.case, row.unit, _show(row.ours), row.against, _show(row.theirs), _show(row.ratio))
            for row in rows
        ],
    )
    if out is not None:
        stored = [{**dataclasses.asdict(row), "ratio": row.ratio} for row in rows]
        write_results(out, {"statistic": f"median of {timing.WINDOWS}", "window_s": seconds, "rows": stored})


def _show(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
