import json
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from swarm_env.cli import flight_options, options
from swarm_env.cli.output import print_table


class Command(TyperCommand):
    """`--mocap` stands alone, or takes a type as in `fly`. Typer has no such options."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        from swarm_env.backends.crazyflie.poses.mocap_settings import names_a_type

        for index, (word, following) in enumerate(zip(args, [*args[1:], ""], strict=False)):
            typed = names_a_type(following) or following.lower().endswith((".yaml", ".yml"))
            # Once the scenario has been named, any word is meant as a type, if perhaps misspelt.
            typed |= not args[0].startswith("-") and following[:1] not in ("", "-")
            if word.startswith("--mocap=") or (word == "--mocap" and typed):
                args[index] = word.replace("--mocap", "--mocap-system", 1)
        return super().parse_args(ctx, args)


def command(
    scenario: options.ScenarioArgument = flight_options.DEFAULT_FLIGHT,
    fleet: flight_options.FleetOption = None,
    mocap: Annotated[
        bool, typer.Option("--mocap", help="Count on motion capture. A type may follow, as in fly.")
    ] = False,
    mocap_system: Annotated[
        str | None, typer.Option(metavar="TYPE", help="The same as --mocap TYPE.")
    ] = None,
    mocap_host: flight_options.MocapHostOption = None,
    mocap_topic: flight_options.MocapTopicOption = None,
    settings: options.SetOption = None,
    backend_option: options.BackendOptionsOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Check, without connecting, that Crazyflies can fly a scenario. Exits with 1 if they cannot."""
    from swarm_env.backends.crazyflie.fleets.fleet import load_fleet
    from swarm_env.cli.flight import backend_options_from, offline_settings
    from swarm_env.cli.flight_checks import check_flight

    loaded = options.load_scenario(scenario, settings)
    given = backend_options_from(
        options.parse_assignments(backend_option), mocap_system, mocap_host, mocap_topic
    )
    given = {"mocap": {}, **given} if mocap else given
    findings = check_flight(loaded, None if fleet is None else load_fleet(fleet), offline_settings(given))
    flyable = all(finding.verdict != "fails" for finding in findings)
    if as_json:
        print(json.dumps({"flyable": flyable, "checks": [each._asdict() for each in findings]}, indent=2))
    else:
        print_table(f"{loaded.name} on Crazyflies", ("Check", "Result", "Detail"), findings)
        heed = " once the warnings are heeded" if any(each.verdict == "warning" for each in findings) else ""
        print(f"It can be flown{heed}." if flyable else "It cannot be flown as it is.")
    raise typer.Exit(0 if flyable else 1)
