import json
from typing import Annotated

import typer

from swarm_env.cli import flight_options, options
from swarm_env.cli.output import print_table


def command(
    scenario: options.ScenarioArgument = flight_options.DEFAULT_FLIGHT,
    fleet: flight_options.FleetOption = None,
    mocap: Annotated[bool, typer.Option("--mocap", help="Count on positions from motion capture.")] = False,
    mocap_system: Annotated[
        str | None, typer.Option(metavar="TYPE", help="Also check this type, or a motion_capture.yaml.")
    ] = None,
    settings: options.SetOption = None,
    backend_option: options.BackendOptionsOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Check, without connecting, that Crazyflies can fly a scenario. Exits with 1 if they cannot."""
    from swarm_env.backends.crazyflie.fleets.fleet import load_fleet
    from swarm_env.backends.crazyflie.poses.mocap_settings import VIRTUAL_MOCAP
    from swarm_env.backends.crazyflie.settings import read_settings
    from swarm_env.cli.flight import backend_options_from
    from swarm_env.cli.flight_checks import check_flight

    loaded = options.load_scenario(scenario, settings)
    given = backend_options_from(options.parse_assignments(backend_option), mocap_system, None)
    if mocap or "mocap" in given:
        # The traffic is the same for every system, and nothing is connected.
        given["mocap"] = {"type": VIRTUAL_MOCAP, "hostname": "unused", **given.get("mocap", {})}
    findings = check_flight(loaded, None if fleet is None else load_fleet(fleet), read_settings(given))
    flyable = all(finding.verdict != "fails" for finding in findings)
    if as_json:
        print(json.dumps({"flyable": flyable, "checks": [each._asdict() for each in findings]}, indent=2))
    else:
        print_table(f"{loaded.name} on Crazyflies", ("Check", "Result", "Detail"), findings)
        print("It can be flown." if flyable else "It cannot be flown as it is.")
    raise typer.Exit(0 if flyable else 1)
