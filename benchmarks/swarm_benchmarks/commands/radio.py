import warnings
from pathlib import Path
from typing import Annotated

import typer

from swarm_benchmarks.results import write_results
from swarm_env.cli.output import print_table, say
from swarm_env.errors import ScenarioWarning


def command(
    labs: Annotated[
        str, typer.Option(help="The labs to fly: training, validation, test, or a first seed.")
    ] = "validation",
    seeds: Annotated[int, typer.Option(min=1, max=1000, help="The most episodes of any case.")] = 20,
    policy: Annotated[
        list[str] | None, typer.Option(help="Fly this. Repeat it.", show_default="flock and robust")
    ] = None,
    case: Annotated[
        list[str] | None,
        typer.Option(help="Keep the cases with this in their name. Repeat it.", show_default="all"),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Write the results to this JSON file.")
    ] = None,
) -> None:
    """Fly flock on broadcasts and robust on its sorter, in labs that are changed and in crowds."""
    from swarm_benchmarks.comparison.plan import lab_seeds
    from swarm_benchmarks.studies import radio_suite

    rows = []
    # The cases are meant to strain: a policy is not told its vehicle, or has too small a table.
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
        for row in radio_suite.rows(
            lab_seeds(labs, seeds).start, seeds, policy or radio_suite.POLICIES, case or ()
        ):
            say(f"flown: {row['case']}, {row['policy']}: {len(row['failed'])} of {row['episodes']} failed")
            rows.append(row)
    print_table("Successes, with the episodes that collided in brackets", *radio_suite.table({"rows": rows}))
    if out is not None:
        write_results(out, {"rows": rows})
