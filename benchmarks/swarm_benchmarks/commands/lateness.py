import tempfile
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from swarm_benchmarks.results import hardware, write_results
from swarm_env import Scenario, load_run
from swarm_env.cli import options
from swarm_env.cli.output import print_table, progress
from swarm_env.episodes import record
from swarm_env.policies.making import policy_for
from swarm_env.records.writing import RunWriter
from swarm_env.task.core import Task

_MEASURES = {
    "lateness": "step() has the new state",
    "setpoint_delay": "cflib has taken the next setpoint",
}
_PERCENTILES = {"median": 50, "p99": 99, "max": 100}


def command(
    drones: Annotated[int, typer.Option(min=2, max=100, metavar="N", help="How many software drones.")] = 20,
    seconds: Annotated[float, typer.Option(min=1.0, max=300.0, metavar="S", help="Flight time.")] = 60.0,
    policy: options.PolicyOption = "robust",
    mocap: Annotated[bool, typer.Option("--mocap", help="Also forward virtual motion capture.")] = False,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Write the results to this JSON file.")
    ] = None,
) -> None:
    """Measure how late the 10 Hz loop runs while it flies and stores software drones. Use an idle machine."""
    from swarm_env.emulator import VirtualFleet

    scenario = _ring(drones, seconds)
    controller, scenario = policy_for(policy, scenario, "crazyflie")
    with tempfile.TemporaryDirectory() as folder, VirtualFleet(scenario, mocap=mocap) as fleet:
        task = Task(scenario, "crazyflie", backend_options={**fleet.backend_options, "arm": True})
        writer = RunWriter(Path(folder), scenario, policy, "crazyflie", 0)
        with progress("flying", scenario.steps + 1) as advance:
            record(task, controller, 0, writer, [lambda task, outcome: advance()])
        run, landed = load_run(folder), sum(each.outcome == "landed" for each in fleet.histories())
    # Sample 0 is the start, which has no tick. Each step counts with its latest drone.
    latest = {name: 1e3 * run.telemetry[name][1:].max(axis=1) for name in _MEASURES}
    figures = {
        name: {label: round(float(np.percentile(values, share)), 2) for label, share in _PERCENTILES.items()}
        for name, values in latest.items()
    }
    active = int(run.active[-1].sum())
    print_table(
        f"Milliseconds after the tick, on {hardware()}. "
        f"Of {drones} drones, {active} flew on and {landed} landed.",
        ("Until", "Median", "99th percentile", "Largest"),
        [(_MEASURES[name], *(f"{value:.1f}" for value in row.values())) for name, row in figures.items()],
    )
    if out is not None:
        flight = {"drones": drones, "steps": len(run.time) - 1, "active": active, "landed": landed}
        write_results(out, {**flight, "policy": policy, "mocap": mocap, "milliseconds": figures})


def _ring(drones: int, seconds: float) -> Scenario:
    """The paper's curve, flattened and widened to keep its spacing and its speed."""
    radius = max(drones / 5.0, 1.0)
    return Scenario.load(
        "paper-flight",
        drones=drones,
        duration=seconds,
        curve={"radius": radius, "rate": 0.8 / radius, "distortion": 0.4 / radius},
        arena={"low": [-radius - 1.5, -radius - 1.5, 0.0], "high": [radius + 1.5, radius + 1.5, 3.0]},
        start={"phases": "even", "offset": 0.2},
    )
