import collections
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Annotated

import typer

from swarm_benchmarks.results import write_results
from swarm_env.cli.output import print_table, progress, say
from swarm_env.support.extras import require


def command(
    flights: Annotated[int, typer.Option(min=1, metavar="N", help="How many schedules to fly.")] = 200,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The first schedule's; they count up.")] = 0,
    jobs: Annotated[int, typer.Option(min=1, max=64, metavar="N", help="Flights at once.")] = 4,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Write the results to this JSON file.")
    ] = None,
) -> None:
    """Fly software drones under random faults, 25 s a flight. Exits with 1 if one comes to needless harm."""
    from swarm_benchmarks import soak

    require("cflib", "crazyflie")
    soak.compile_kernels()
    schedules, verdicts = [soak.draw_schedule(seed + k) for k in range(flights)], []
    with (
        ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool,
        progress("flights", flights) as advance,
    ):
        for schedule, verdict in zip(schedules, pool.map(soak.fly, schedules), strict=True):
            verdicts.append(verdict)
            advance()
            if verdict.failures:
                say("\n  ".join([str(schedule), *verdict.failures, *verdict.messages]), style="red")
    outcomes = collections.Counter(outcome for verdict in verdicts for outcome in verdict.outcomes)
    summary = {
        "flights": flights,
        "flights over the software radio": sum(schedule.radio for schedule in schedules),
        **{f"drones {outcome}": count for outcome, count in outcomes.most_common()},
        "drones overturned, or cut off for 2 s": sum(verdict.excused for verdict in verdicts),
        "flights that failed": sum(bool(verdict.failures) for verdict in verdicts),
        "longest stall of the computer, s": max(verdict.longest_stall for verdict in verdicts),
    }
    print_table("Soak test", ("What", "Count"), [(name, str(value)) for name, value in summary.items()])
    if out is not None:
        failed = [
            {**schedule._asdict(), "failures": verdict.failures}
            for schedule, verdict in zip(schedules, verdicts, strict=True)
            if verdict.failures
        ]
        write_results(out, {"first_seed": seed, "summary": summary, "failed": failed})
    raise typer.Exit(1 if summary["flights that failed"] else 0)
