"""The tables of `fly` and `emulate`."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Group, RenderableType
from rich.live import Live
from rich.text import Text

from swarm_env.backends.crazyflie import CrazyflieBackend
from swarm_env.cli.output import make_table, messages
from swarm_env.emulator.history import History

_LOG_PERIOD = 10.0


def fleet_table(backend: CrazyflieBackend, caption: str) -> RenderableType:
    report = backend.report
    if report is None:
        return Text("connecting")
    rows = []
    for member, drone in zip(backend.plan.members, report.drones, strict=True):
        known = drone.battery > 0.0
        note = drone.fault or (f"setpoint moved {drone.correction:.2f} m" if drone.correction > 0.01 else "")
        readings = (_place(drone.position), f"{drone.battery:.2f} V", f"{1e3 * drone.link_age:.0f} ms")
        rows.append(
            (
                member.name,
                drone.phase if known or report.busy else "not connected",
                *(readings if known else [""] * 3),
                note,
            )
        )
    return Group(
        Text(caption), make_table(("Drone", "Doing", "Position", "Battery", "Link age", "Note"), rows)
    )


def history_table(histories: Sequence[History]) -> RenderableType:
    rows = [
        (
            each.name,
            each.outcome,
            each.stage,
            _place(each.position),
            f"{each.voltage:.2f} V",
            str(each.flights),
        )
        for each in histories
    ]
    return make_table(("Software drone", "State", "Supervisor", "Position", "Battery", "Flights"), rows)


@contextmanager
def live(render: Callable[[], RenderableType]) -> Iterator[None]:
    """Keeps a table up to date from a thread. Off a terminal, it logs it now and then."""
    if messages.is_terminal:
        with Live(get_renderable=render, console=messages, refresh_per_second=4, redirect_stdout=False):
            yield
        return
    ended = threading.Event()

    def log() -> None:
        while not ended.wait(_LOG_PERIOD):
            messages.print(render())

    threading.Thread(target=log, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _place(position: Sequence[float]) -> str:
    return " ".join(f"{each:5.2f}" for each in position)
