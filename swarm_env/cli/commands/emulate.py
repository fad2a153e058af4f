import contextlib
import signal
import time
from pathlib import Path
from typing import Annotated

import typer

from swarm_env.cli import flight_options, options
from swarm_env.cli.output import messages, say


def command(
    scenario: options.ScenarioArgument = flight_options.DEFAULT_FLIGHT,
    port: Annotated[
        int, typer.Option(min=0, max=65000, metavar="N", help="The first drone's port; 0 takes free ones.")
    ] = 19850,
    fault: flight_options.FaultOption = None,
    mocap: Annotated[
        bool, typer.Option("--mocap", help="Serve motion capture, and make them need it.")
    ] = False,
    manual_arming: Annotated[
        bool, typer.Option("--manual-arming", help="Wait to be armed, as brushless drones do.")
    ] = False,
    radio: flight_options.RadioOption = False,
    firmware: flight_options.FirmwareOption = None,
    write_fleet: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write their fleet file here.")
    ] = None,
    seconds: Annotated[float | None, typer.Option(min=0.0, metavar="S", help="End after this long.")] = None,
    seed: options.SeedOption = 0,
    settings: options.SetOption = None,
) -> None:
    """Run a scenario's drones as software Crazyflies on 127.0.0.1, until Ctrl-C."""
    from swarm_env.backends.crazyflie.fleets.fleet import fleet_text
    from swarm_env.cli.flight_status import history_table, live
    from swarm_env.emulator.room import Room
    from swarm_env.emulator.room_setup import FIRMWARE, make_room_setup

    loaded = options.load_scenario(scenario, settings)
    setup = make_room_setup(
        loaded,
        seed,
        fault or (),
        mocap=mocap,
        auto_arming=not manual_arming,
        radio=radio,
        firmware=firmware or FIRMWARE,
        port=port,
    )
    with Room(setup) as room:
        if write_fleet is not None:
            with write_fleet.open("x", encoding="utf-8") as file:
                file.write(fleet_text(room.fleet, setup.stands))
        print(*room.fleet.values(), sep="\n", flush=True)
        if room.mocap is not None:
            say(f"Fly them with --mocap virtual --mocap-host {room.mocap['hostname']}")
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        end = time.monotonic() + (float("inf") if seconds is None else seconds)
        with contextlib.suppress(KeyboardInterrupt), live(lambda: history_table(room.histories())):
            while time.monotonic() < end:
                time.sleep(0.1)
        signal.signal(signal.SIGTERM, previous)
        if not messages.is_terminal:
            messages.print(history_table(room.histories()))
