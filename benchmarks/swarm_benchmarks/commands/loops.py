from pathlib import Path
from typing import Annotated

import typer

from swarm_benchmarks.results import write_results
from swarm_benchmarks.studies import loop_suite
from swarm_env import Scenario, make_policy
from swarm_env.cli.output import print_table, progress


def command(
    policy: Annotated[
        list[str] | None,
        typer.Option(help="A name, module:name or checkpoint. Repeat it.", show_default="robust"),
    ] = None,
    seeds: Annotated[
        int,
        typer.Option(min=1, max=1000, help="How many seeds, from 1000, and how many random loops."),
    ] = 50,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Write the results to this JSON file.")
    ] = None,
) -> None:
    """Fly loops of waypoints, and a travelling ring, on quadrotors that start scattered."""
    policies = policy or ["robust"]
    # A mistyped name must not cost the flights of those before it.
    for name in policies:
        make_policy(name, Scenario.load("patrol", radio={}), loop_suite.BACKEND)
    cases, rows = loop_suite.cases(seeds), []
    with progress("loops", len(cases) * len(policies)) as advance:
        for name in policies:
            for loop, flights in cases.items():
                rows.append({"loop": loop, "policy": name, **loop_suite.fly(name, flights)})
                advance()
    results = {"first_seed": loop_suite.FIRST_SEED, "seeds": seeds, "rows": rows}
    print_table(f"Loops on {loop_suite.BACKEND}", *loop_suite.table(results))
    if out is not None:
        write_results(out, results)
