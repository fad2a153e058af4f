import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from swarm_benchmarks.results import write_results
from swarm_env.cli.output import print_table, progress
from swarm_env.errors import ScenarioWarning
from swarm_env.support.extras import require


def command(
    labs: Annotated[int, typer.Option(min=0, max=100_000, metavar="N", help="Labs on quadrotor.")] = 2000,
    pybullet_labs: Annotated[
        int, typer.Option(min=0, max=100_000, metavar="N", help="Labs on pybullet.")
    ] = 100,
    late_labs: Annotated[
        int, typer.Option(min=0, max=100_000, metavar="N", help="Labs on quadrotor with 0.25 s of latency.")
    ] = 0,
    crowds: Annotated[bool, typer.Option(help="Fly the crowded rings in which robust alone fails.")] = True,
    timing: Annotated[bool, typer.Option(help="Time a step with and without the shield.")] = True,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Write the results to this JSON file.")
    ] = None,
) -> None:
    """Try to defeat the shield. Shipped policies and attacks take turns, one in each lab."""
    from swarm_benchmarks.speed.timing import threads
    from swarm_benchmarks.studies import shield_trials as trials
    from swarm_benchmarks.studies.controller_suite import HARD_CASES

    if pybullet_labs:
        require("pybullet", "pybullet")
    results: dict[str, list[dict[str, Any]]] = {}

    def show(title: str, part: str) -> None:
        if results[part]:
            print_table(title, *trials.table(results, part))

    first = trials.FIRST_LAB
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning), threads(1):
        for part, backend, latency, count in (
            ("quadrotor", "quadrotor", 0.0, labs),
            ("pybullet", "pybullet", 0.0, pybullet_labs),
            ("late", "quadrotor", trials.LATENCY, late_labs),
        ):
            flights = []
            with progress(part, count) as advance:
                for seed in range(first, first + count):
                    policy = trials.POLICIES[seed % len(trials.POLICIES)]
                    flights.append(trials.fly_lab(seed, policy, backend, latency))
                    advance()
            first += count
            groups = {name: [each for each in flights if each.policy == name] for name in trials.POLICIES}
            results[part] = [
                {"policy": name, **trials.summarise(own)}
                for name, own in {**groups, "all": flights}.items()
                if own
            ]
            show(f"Labs on {backend}" + f", {latency} s late" * (latency > 0.0), part)
        results["crowds"] = [trials.fly_crowd(crowd) for crowd in HARD_CASES if crowds]
        show("robust in crowded rings", "crowds")
        results["timing"] = list(trials.step_times()) if timing else []
        show("A step of quadrotor", "timing")
    if out is not None:
        write_results(out, {"first_lab": trials.FIRST_LAB, **results})
