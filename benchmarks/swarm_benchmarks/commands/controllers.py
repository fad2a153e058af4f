import importlib.util
from pathlib import Path
from typing import Annotated, Any

import typer

from swarm_benchmarks.results import markdown_table, write_results
from swarm_benchmarks.studies import controller_suite as suite
from swarm_env.cli.output import print_table, progress, say
from swarm_env.errors import InputError
from swarm_env.support.extras import how_to_install
from swarm_env.support.names import unknown_name

_MOST_PYBULLET_SEEDS = 20


def command(
    seeds: Annotated[
        int, typer.Option(min=1, max=1000, help="How many seeds, from 0; at most 20 on pybullet.")
    ] = 100,
    scenario: Annotated[list[str] | None, typer.Option(help="Only this scenario; repeatable.")] = None,
    cost: Annotated[bool, typer.Option(help="Also time act against the environment's step.")] = True,
    hard: Annotated[bool, typer.Option(help="Also fly robust on slow links and on its hard cases.")] = False,
    markdown: Annotated[bool, typer.Option(help="Print the tables as Markdown.")] = False,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Write the results to this JSON file.")
    ] = None,
) -> None:
    """Put the paper and robust policies side by side on the benchmark suite."""
    known = sorted({case.scenario for case in suite.CASES})
    for name in scenario or ():
        if name not in known:
            raise InputError(unknown_name("scenario", name, known))
    cases = [case for case in suite.CASES if case.scenario in (scenario or known)]
    if importlib.util.find_spec("pybullet") is None:
        say(f"Leaving out the pybullet backend, which is not installed. {how_to_install('pybullet')}")
        cases = [case for case in cases if case.backend != "pybullet"]
    timed = [case for case in cases if cost and case in suite.COST_CASES]
    strained = {"delays": suite.DELAY_CASES, "hard": suite.HARD_CASES} if hard else {}

    rows: list[dict[str, Any]] = []
    costs: list[dict[str, Any]] = []
    results = {"cases": rows, "cost": costs}
    jobs = len(cases) * len(suite.POLICIES) + len(timed) + sum(map(len, strained.values()))
    with progress("controllers", jobs) as advance:
        for case in cases:
            count = min(seeds, _MOST_PYBULLET_SEEDS) if case.backend == "pybullet" else seeds
            for policy in suite.POLICIES:
                rows.append(suite.fly(case, policy, count))
                advance()
        for case in timed:
            costs.append(suite.cost(case))
            advance()
        for key, hard_cases in strained.items():
            for each in hard_cases:
                if each.case.scenario in (scenario or known):
                    results.setdefault(key, []).append(suite.strain(each, seeds))
                advance()

    for key, title, table in (
        ("cases", f"Median (worst) of {seeds} seeds", suite.comparison_table),
        ("cost", "CPU time on one thread", suite.cost_table),
        ("delays", "robust on lossy, at every delay from 0 to 0.7 s", suite.delay_table),
        ("hard", "robust on its hard cases", suite.hard_table),
    ):
        if not results.get(key):
            continue
        header, cells = table(results)
        if markdown:
            print(markdown_table(header, cells))
        else:
            print_table(title, header, cells)
    if out is not None:
        write_results(out, results)
