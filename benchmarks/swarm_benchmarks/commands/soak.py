import multiprocessing
import os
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
    fault: Annotated[
        list[str] | None, typer.Option(metavar="FAULT", help="Fly these in place of the drawn faults.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Write the results to this JSON file.")
    ] = None,
) -> None:
    """Fly software drones under random faults, 25 s a flight. Exits with 1 if one comes to needless harm."""
    from swarm_benchmarks.studies import soak

    require("cflib", "crazyflie")
    soak.compile_kernels()
    schedules, verdicts = [soak.draw_schedule(seed + k, fault or ()) for k in range(flights)], []
    with (
        # Linux shares the processor out by session. In one, the rooms would starve beside their pilots.
        ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), os.setsid) as pool,
        progress("flights", flights) as advance,
    ):
        for schedule, verdict in zip(schedules, pool.map(soak.fly, schedules), strict=True):
            verdicts.append(verdict)
            advance()
            if verdict.failures:
                stall = f"the computer held the drones up for at most {verdict.longest_stall} s"
                say("\n  ".join([str(schedule), stall, *verdict.failures, *verdict.messages]), style="red")
    pairs = list(zip(schedules, verdicts, strict=True))
    summary = {
        link: soak.summarise([verdict for schedule, verdict in pairs if schedule.radio is radio])
        for link, radio in (("UDP", False), ("Software radio", True))
    }
    print_table("Soak test", *soak.table({"summary": summary}))
    failed = [{**schedule._asdict(), "failures": each.failures} for schedule, each in pairs if each.failures]
    if out is not None:
        write_results(out, {"first_seed": seed, "summary": summary, "failed": failed})
    raise typer.Exit(1 if failed else 0)
