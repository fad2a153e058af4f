import fnmatch
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from swarm_benchmarks.results import write_results
from swarm_env.cli import options
from swarm_env.cli.output import print_table, progress, say
from swarm_env.errors import InputError
from swarm_env.scenarios.scenario import Scenario
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.names import unknown_name

if TYPE_CHECKING:
    from swarm_benchmarks.flights.logs import FlightLog
    from swarm_benchmarks.flights.stretches import Stretch

# Flights that share a backend. Some backends take a physics client for each.
_BATCH = 16
# A fitted key is in doubt when its standard error is over this share of what it was before the fit.
_DOUBTFUL = 0.7


def command(
    logs: Annotated[
        Path, typer.Argument(metavar="DIR", help="A flight log as CSV, a run folder, or a folder of either.")
    ],
    backend: Annotated[
        list[str] | None, typer.Option(help="A simulator to replay on. Repeat it.", show_default="quadrotor")
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(help="Replay this scenario's vehicle.", show_default="a run's own, or the default one"),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Fix a vehicle key, as in vehicle.mass=0.035. It is not fitted.",
        ),
    ] = None,
    backend_options: options.BackendOptionsOption = None,
    fit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FLIGHT",
            help="First fit mass, latency, drag and lag to this flight, run or pattern, or all. Repeat it.",
        ),
    ] = None,
    start: Annotated[
        float | None,
        typer.Option(
            min=0, help="Seconds into each log. Errors count from 3 s later.", show_default="5; in a run, 0"
        ),
    ] = None,
    end: Annotated[
        float | None,
        typer.Option(min=0, help="Stop here, or earlier if the drone lands.", show_default="its end"),
    ] = None,
    plot: Annotated[Path, typer.Option(dir_okay=False, help="The picture: PNG, SVG or PDF.")] = Path(
        "flights.png"
    ),
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Write the results to this JSON file.")
    ] = None,
) -> None:
    """Replay real flights' setpoints through a backend, and measure how far it strays from the real drone."""
    from swarm_benchmarks.flights import fitting, report
    from swarm_benchmarks.flights.logs import find_logs, read_flights
    from swarm_benchmarks.flights.replay import replay
    from swarm_benchmarks.flights.stretches import cut_usable
    from swarm_env.viz.style import STILL_FORMATS

    first, last = start or 0.0, float("inf") if end is None else end
    if not first < last:
        raise InputError(f"--start {first:g} must come before --end {last:g}")
    if plot.suffix.lower()[1:] not in STILL_FORMATS:
        raise InputError(f"--plot: {unknown_name('picture format', plot.suffix[1:], STILL_FORMATS)}")
    overrides = options.parse_assignments(settings)
    for key in overrides.keys() - {"vehicle"}:
        raise InputError(f"--set: only vehicle keys bear on a replay, as in vehicle.mass=0.035, not {key!r}")
    backends, keywords = dict.fromkeys(backend or ["quadrotor"]), options.parse_assignments(backend_options)

    flights = [flight for path in find_logs(logs) for flight in read_flights(path)]
    base = _vehicle_of(flights) if scenario is None else Scenario.load(scenario).vehicle
    vehicle = Scenario.load(Scenario(name="of the replay", vehicle=base), **overrides).vehicle
    for way in {each.vehicle.located_by for each in flights if each.vehicle} - {vehicle.located_by}:
        say(f"warning: a run was located by {way}, and its replay is by {vehicle.located_by}", style="yellow")
    stretches, skipped = cut_usable(flights, start, end)
    if not stretches:
        raise InputError(f"there is no flight to replay: {skipped[0]}. See --start and --end.")
    for reason in skipped:
        say(f"warning: left out, since {reason}", style="yellow")
    for each in stretches:
        if each.up_again is not None:
            say(
                f"warning: {each.name} is replayed until it lands at {each.time[-1]:.0f} s. It flies again "
                f"from {each.up_again:.0f} s: see --start.",
                style="yellow",
            )

    if vehicle == Vehicle() and any(flight.pid_thrust is not None for flight in flights):
        say("These look like NanoBench's logs. For its drone, add --set vehicle.model=nanobench.")

    fitted_on = set(fitting.NANOBENCH_FITTED_ON if vehicle.model == "nanobench" else ())
    if fit:
        fitted_on = _matching(fit, [stretch.name for stretch in stretches])
        chosen = [stretch for stretch in stretches if stretch.name in fitted_on]
        vehicle = _fit(chosen, vehicle, held=set(overrides.get("vehicle", ())))

    results = []
    with progress("flights", len(stretches)) as advance:
        for index in range(0, len(stretches), _BATCH):
            batch = stretches[index : index + _BATCH]
            flown = {name: replay(batch, name, vehicle, keywords) for name in backends}
            for row, stretch in enumerate(batch):
                replays = {name: each[row] for name, each in flown.items()}
                results.append(report.ReplayScore(stretch, stretch.name in fitted_on, replays))
                advance()
    if problem := report.unlike_the_model(results):
        say(f"warning: {problem}", style="yellow")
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


def _vehicle_of(flights: "Sequence[FlightLog]") -> Vehicle:
    stored = [(flight.name, flight.vehicle) for flight in flights if flight.vehicle is not None]
    if not stored:
        return Vehicle()
    name, vehicle = stored[0]
    if any(other != vehicle for _, other in stored):
        say(f"warning: the runs' vehicles differ, and all are replayed with that of {name}", style="yellow")
    return vehicle


def _matching(patterns: Sequence[str], names: Sequence[str]) -> set[str]:
    """A pattern is a flight's name, a run's, the path of either, a shell pattern, or `all`."""
    chosen = set()
    for pattern in patterns:
        last = Path(pattern).resolve().name
        wanted = {pattern, last, Path(last).stem if last.lower().endswith(".csv") else last}
        found = {name for name in names if wanted & {name, name.partition("/")[0]}}
        found = found or set(fnmatch.filter(names, "*" if pattern == "all" else pattern))
        if not found:
            raise InputError(f"--fit: {unknown_name('flight', pattern, [*names, 'all'])}")
        chosen |= found
    return chosen


def _fit(stretches: "Sequence[Stretch]", vehicle: Vehicle, held: set[str]) -> Vehicle:
    """Fit, and print the table to paste into a scenario."""
    from swarm_benchmarks.flights import fitting, report
    from swarm_benchmarks.flights.replay import replay

    if "mass" not in held and not fitting.shows_mass(stretches):
        say("warning: level flight does not show the mass. Weigh the drone, and --set it.", style="yellow")
        held = held | {"mass"}
    if held >= fitting.SPANS.keys():
        raise InputError(f"--fit has nothing to fit, since all of {', '.join(fitting.SPANS)} are fixed")
    say(f"Fitting to {len(stretches)} flight{'s' * (len(stretches) > 1)}...")
    fitted = fitting.fit(stretches, vehicle, held)
    vehicle = fitting.with_values(vehicle, {key: each.value for key, each in fitted.items()})
    flown = zip(stretches, replay(stretches, "quadrotor", vehicle), strict=True)
    scores = [report.ReplayScore(stretch, True, {"quadrotor": each}) for stretch, each in flown]
    if problem := report.unlike_the_model(scores):
        raise InputError(f"no vehicle fits: at best, {problem}")
    print("[vehicle]")
    for key, value in vehicle.model_dump(exclude_unset=True, exclude_none=True).items():
        note = ""
        if key in fitted:
            doubtful = fitted[key].spread > _DOUBTFUL * fitting.SPANS[key].usual
            note = "  # these flights hardly show it" if doubtful else f"  # +/- {fitted[key].spread:.1g}"
        print(f"{key} = {json.dumps(value)}{note}")
    print()
    return vehicle
