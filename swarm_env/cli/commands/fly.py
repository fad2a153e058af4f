from pathlib import Path
from typing import Annotated

import typer

from swarm_env.cli import flight_options, options
from swarm_env.errors import InputError


def command(
    scenario: options.ScenarioArgument = flight_options.DEFAULT_FLIGHT,
    fleet: flight_options.FleetOption = None,
    policy: options.PolicyOption = "robust",
    virtual: Annotated[bool, typer.Option("--virtual", help="Start software drones, and fly those.")] = False,
    fault: flight_options.FaultOption = None,
    radio: flight_options.RadioOption = False,
    firmware: flight_options.FirmwareOption = None,
    mocap: Annotated[str | None, typer.Option(metavar="TYPE", help=flight_options.MOCAP_HELP)] = None,
    mocap_host: flight_options.MocapHostOption = None,
    mocap_topic: flight_options.MocapTopicOption = None,
    yes: Annotated[bool, typer.Option("--yes", help="Start the motors without asking.")] = False,
    seed: options.SeedOption = 0,
    settings: options.SetOption = None,
    backend_option: options.BackendOptionsOption = None,
    out: options.RunFolderOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Fly one episode on Crazyflies and store it. Ctrl-C lands; a second Ctrl-C cuts the motors."""
    from swarm_env.cli.flight import Flight, backend_options_from
    from swarm_env.emulator.room_setup import FIRMWARE

    if fleet is None and not virtual:
        raise InputError("name the drones with --fleet FILE, or rehearse with --virtual")
    for flag, value in {"--fault": fault, "--radio": radio, "--firmware": firmware}.items():
        if value and not virtual:
            raise InputError(f"{flag} goes with --virtual, or with `swarm-env emulate`")
    loaded = options.load_scenario(scenario, settings)
    given = backend_options_from(options.parse_assignments(backend_option), mocap, mocap_host, mocap_topic)
    label = Path(policy).name + ("-virtual" if virtual else "")
    folder = out or options.new_folder(loaded.name, label)
    flight = Flight(loaded, settings or (), policy, seed, folder, as_json)
    if virtual:
        raise typer.Exit(flight.rehearse(fleet, given, fault or (), radio, firmware or FIRMWARE))
    assert fleet is not None
    raise typer.Exit(flight.fly(fleet, given, confirmed=yes))
