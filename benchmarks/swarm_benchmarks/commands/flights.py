from pathlib import Path
from typing import Annotated

import typer

from swarm_benchmarks.results import write_results
from swarm_env.cli import options
from swarm_env.cli.output import print_table, progress, say
from swarm_env.errors import InputError
from swarm_env.support.names import unknown_name


def command(
    logs: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of flight logs as CSV, or one log.")],
    backend: Annotated[
        list[str] | None, typer.Option(help="A simulator to replay on. Repeat it.", show_default="quadrotor")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Override a vehicle key, as in vehicle.mass=0.035."),
    ] = None,
    backend_options: options.BackendOptionsOption = None,
    fit: Annotated[
        list[str] | None,
        typer.Option(metavar="FLIGHT", help="First fit drag and lag to this flight. Repeat it."),
    ] = None,
    start: Annotated[
        float, typer.Option(min=0, help="Seconds into each log. Errors count from 3 s later.")
    ] = 5.0,
    end: Annotated[float, typer.Option(min=0, help="Stop here, or earlier if the drone lands.")] = 34.0,
    plot: Annotated[Path, typer.Option(dir_okay=False, help="The picture: PNG, SVG or PDF.")] = Path(
        "flights.png"
    ),
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Write the results to this JSON file.")
    ] = None,
) -> None:
    """Replay real flights' setpoints through a backend, and measure how far it strays from the real drone."""
    from swarm_benchmarks.flights import fitting, report
    from swarm_benchmarks.flights.logs import find_logs, read_flight
    from swarm_benchmarks.flights.replay import UnusableFlight, cut, replay
    from swarm_env.viz.style import STILL_FORMATS

    if not start < end:
        raise InputError(f"--start {start:g} must come before --end {end:g}")
    if plot.suffix.lower()[1:] not in STILL_FORMATS:
        raise InputError(f"--plot: {unknown_name('picture format', plot.suffix[1:], STILL_FORMATS)}")
    for key in options.parse_assignments(settings).keys() - {"vehicle"}:
        raise InputError(f"--set: only vehicle keys bear on a replay, as in vehicle.mass=0.035, not {key!r}")
    vehicle = options.load_scenario("paper-flight", settings).vehicle
    backends, keywords = dict.fromkeys(backend or ["quadrotor"]), options.parse_assignments(backend_options)

    stretches, skipped = [], []
    for path in find_logs(logs):
        try:
            stretches.append(cut(read_flight(path), start, end))
        except UnusableFlight as error:
            skipped.append(str(error))
    if not stretches:
        raise InputError(f"there is no flight to replay: {skipped[0]}. See --start and --end.")
    for reason in skipped:
        say(f"warning: left out, since {reason}", style="yellow")

    fitted_on = [name.removesuffix(".csv") for name in fit or fitting.DEFAULTS_FITTED_ON]
    if fit:
        names = [stretch.name for stretch in stretches]
        for name in set(fitted_on).difference(names):
            raise InputError(f"--fit: {unknown_name('flight', name, names)}")
        values = fitting.fit([stretch for stretch in stretches if stretch.name in fitted_on], vehicle)
        vehicle = vehicle.model_copy(update=values)
        print("[vehicle]", *(f"{key} = {value}" for key, value in values.items()), "", sep="\n")

    results = []
    with progress("flights", len(stretches)) as advance:
        for stretch in stretches:
            replays = {name: replay(stretch, name, vehicle, keywords) for name in backends}
            results.append(report.ReplayScore(stretch, stretch.name in fitted_on, replays))
            advance()
    print_table("RMS distance from the real drone, in metres", *report.table(results))
    if out is not None:
        data = {
            **report.as_data(results),
            "left_out": skipped,
            "vehicle": vehicle.model_dump(exclude_none=True),
        }
        write_results(out, data)
    report.plot(results, plot)
    print(f"The picture is {plot}")
