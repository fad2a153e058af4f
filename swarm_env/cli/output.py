"""Results go to standard output; progress, warnings and errors to standard error. Text is never markup."""

import dataclasses
import json
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

from numba.core import event
from rich import box
from rich.console import Console
from rich.progress import Progress, TextColumn
from rich.table import Table
from rich.text import Text

from swarm_env.records import explaining
from swarm_env.records.reading import read_header
from swarm_env.scenarios.scenario import Scenario
from swarm_env.task.metrics import Metrics

_QUIET_SECONDS = 10.0

messages = Console(stderr=True, markup=False, highlight=False, emoji=False)


def say(text: str, style: str | None = None) -> None:
    messages.print(text, style=style, soft_wrap=True)


def make_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(Text(name), overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    console.print(title, style="bold")
    console.print(make_table(header, rows))
    console.print()


def print_metrics(metrics: Metrics, folder: Path, as_json: bool) -> None:
    """The result of one stored run, with what it missed and what it was up against."""
    header = read_header(folder)
    scenario, incidents = Scenario.from_data(header.scenario), header.incidents or ()
    misses, faults = explaining.misses(metrics, scenario, incidents), explaining.faults(scenario)
    if as_json:
        result = {"folder": str(folder), "metrics": dataclasses.asdict(metrics), "failures": metrics.failures}
        print(json.dumps({**result, "incidents": [each.model_dump() for each in incidents]}, indent=2))
        return
    missed = explaining.missed_figures(metrics)
    rows = [(name, value + "  missed" * (name in missed)) for name, value in metrics.describe().items()]
    title = f"{scenario.name}: {header.policy} on {header.backend}, seed {header.seed}"
    overrides = f", with {', '.join(header.overrides)}" if header.overrides else ""
    print_table(title + overrides, ("Metric", "Value"), rows)
    for heading, lines in (("Why it failed", misses), ("Faults", faults)):
        if lines:
            print(heading, *(f"  {name}: {text}" for name, text in lines.items()), "", sep="\n")
    print(f"Stored in {folder}")


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[], None]]:
    """Gives a function to call as each of `total` pieces is done. Off a terminal, it logs now and then."""
    report = _Progress(description, total)
    # Older versions of rich print an empty line as they stop a disabled bar.
    with nullcontext() if report.bar.disable else report.bar, event.install_listener("numba:compile", report):
        yield report.advance


class _Progress(event.Listener):
    """Numba tells it when a kernel compiles, which is no time to speak of a share that is done."""

    def __init__(self, description: str, total: int) -> None:
        label = TextColumn("{task.description}", markup=False)
        columns = (label, *Progress.get_default_columns()[1:])
        self.bar = Progress(*columns, console=messages, transient=True, disable=not messages.is_terminal)
        # Without a total, the bar shows no share. Workers may be compiling before the first piece is done.
        self._task = self.bar.add_task(description, total=None)
        self._description, self._total, self._done, self._compiling = description, total, 0, 0
        self._began = self._reported = time.monotonic()

    def advance(self) -> None:
        self._done += 1
        share = 100 * self._done // max(self._total, 1)
        self.bar.update(self._task, completed=self._done, total=self._total if share else None)
        if self._done < self._total:
            self._log(f"{share}% done" if share else f"{self._done:,} of {self._total:,} done")
        elif self._reported > self._began:
            self._log("done", always=True)

    def on_start(self, _: object) -> None:
        self._compiling += 1
        self.bar.update(self._task, description=f"{self._description}: compiling kernels")

    def on_end(self, _: object) -> None:
        self._compiling -= 1
        self._log("still compiling kernels")
        if not self._compiling:
            self.bar.update(self._task, description=self._description)

    def _log(self, text: str, always: bool = False) -> None:
        now = time.monotonic()
        # A long job logs ever more rarely.
        due = now - self._reported > max(_QUIET_SECONDS, 0.1 * (now - self._began))
        if self.bar.disable and (due or always):
            self._reported = now
            say(f"{self._description}: {text} after {_duration(now - self._began)}")


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
