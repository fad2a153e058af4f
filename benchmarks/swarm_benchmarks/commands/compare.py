import enum
import itertools
import os
import time
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from swarm_benchmarks.comparison.heartbeat import STEP_LIMIT
from swarm_env.backends.registry import DEFAULT_BACKEND
from swarm_env.cli import options
from swarm_env.cli.output import print_table, say
from swarm_env.errors import InputError
from swarm_env.support.names import unknown_name

_POLICY_HELP = (
    "A name, paper-tuned, module:name, a checkpoint, or a quoted pattern with one checkpoint per training "
    "seed; LABEL= may go in front. Repeat it."
)


class Suite(enum.StrEnum):
    QUICK = "quick"
    LEADERBOARD = "leaderboard"
    LABS = "labs"
    HARD_LABS = "hard-labs"


def command(
    policy: Annotated[list[str] | None, typer.Option(help=_POLICY_HELP, show_default="all of ours")] = None,
    scenario: Annotated[
        list[str] | None, typer.Option(help="A name or file, with any +KEY=VALUE after it. Repeat it.")
    ] = None,
    backend: Annotated[list[str] | None, typer.Option(help="Fly every scenario on this. Repeat it.")] = None,
    suite: Annotated[
        Suite | None,
        typer.Option(help="Ready-made cases, for --scenario and --backend.", show_default="quick"),
    ] = None,
    settings: options.SetOption = None,
    seeds: Annotated[
        int, typer.Option(min=1, max=10_000, help="Starts for each case and run, or the number of labs.")
    ] = 20,
    labs: Annotated[
        str | None,
        typer.Option(
            metavar="RANGE",
            help="For a suite of labs: training, validation, test, or the first lab's seed.",
            show_default="validation",
        ),
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(help="The policy to beat.", show_default="paper-tuned, paper or the first")
    ] = None,
    reward: Annotated[
        str | None,
        typer.Option(help="Also sum this reward, a name or module:name, and say how it agrees with success."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Local processes.", show_default="one per core")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")] = None,
    step_limit: Annotated[
        float, typer.Option(min=0.5, metavar="SECONDS", help="A job fails as hung if one step takes longer.")
    ] = STEP_LIMIT,
    out: Annotated[
        Path | None, typer.Option(help="A new folder, or a sweep's to resume.", show_default="under runs/")
    ] = None,
) -> None:
    """Compare policies on the same starts. Repeat the command to resume a sweep that was killed."""
    from swarm_benchmarks.comparison import executors, plan, replays, summary, sweep, tables
    from swarm_benchmarks.comparison.storage import store

    if suite and (scenario or backend):
        raise InputError("give either --suite, or --scenario and --backend")
    if suite and suite in plan.LAB_SUITES:
        cases, flown = (
            plan.lab_cases(settings or (), suite.value),
            plan.lab_seeds(labs or "validation", seeds),
        )
    elif labs is not None:
        raise InputError("--labs goes with --suite labs or --suite hard-labs")
    else:
        pairs = plan.SUITES[suite or Suite.QUICK]
        if scenario or backend:
            pairs = list(itertools.product(scenario or ["paper-flight"], backend or [DEFAULT_BACKEND]))
        cases, flown = [plan.read_case(name, on, settings or ()) for name, on in pairs], range(seeds)
    policies = policy or (plan.LAB_POLICIES if suite in plan.LAB_SUITES else plan.DEFAULT_POLICIES)
    planned = plan.make_plan(cases, [plan.read_contender(each) for each in policies], flown, reward)
    names = [contender.name for contender in planned.contenders]
    baseline = baseline or next(name for name in (plan.TUNED_PAPER, "paper", names[0]) if name in names)
    if baseline not in names:
        raise InputError(unknown_name("baseline", baseline, names))
    plan.check_cases(cases)

    folder, began = out or sweep.default_folder(planned), time.monotonic()
    cores = workers or os.cpu_count() or 1
    with closing(
        executors.DaskCluster(scheduler, step_limit)
        if scheduler
        else executors.LocalProcesses(cores, step_limit)
    ) as executor:
        entries = sweep.Sweep(folder, executor).run(planned)
    summarised = summary.summarise(planned, entries)
    store(folder, entries, summarised, baseline, time.monotonic() - began)
    for table in tables.tables(summarised, baseline, brief=True):
        print_table(*table)
    if failed := list(replays.replays(entries)):
        shown = replays.selection(failed, summarised.by_success())
        print(f"To replay {len(shown)} of the {len(failed):,} failures (all are in {folder / replays.FILE}):")
        print(*shown, "", sep="\n")
    print(f"Shares and interquartile means of {planned.extent}.")
    print(f"Every interval, the raw rows and the plots are in {folder}")
    if summarised.errors:
        say(f"warning: {len(summarised.errors)} failed; see the table of errors", style="yellow")
