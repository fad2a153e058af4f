"""Results go to standard output; progress, warnings and errors to standard error. Text is never markup."""

import dataclasses
import json
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import Progress, TextColumn
from rich.table import Table
from rich.text import Text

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


def print_metrics(title: str, metrics: Metrics, folder: Path, as_json: bool) -> None:
    """The result of one stored run."""
    if as_json:
        print(json.dumps({"folder": str(folder), "metrics": dataclasses.asdict(metrics)}, indent=2))
        return
    print_table(title, ("Metric", "Value"), metrics.describe().items())
    print(f"Stored in {folder}")


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[], None]]:
    """Gives a function to call as each of `total` pieces is done. Off a terminal, it logs now and then."""
    label = TextColumn("{task.description}", markup=False)
    columns = (label, *Progress.get_default_columns()[1:])
    bar = Progress(*columns, console=messages, transient=True, disable=not messages.is_terminal)
    # Older versions of rich print an empty line as they stop a disabled bar.
    with nullcontext() if bar.disable else bar:
        task, done, began = bar.add_task(description, total=total), 0, time.monotonic()
        reported = began

        def advance() -> None:
            nonlocal done, reported
            done, now = done + 1, time.monotonic()
            bar.advance(task)
            if not bar.disable:
                return
            if done >= total and reported > began:
                say(f"{description}: done after {_duration(now - began)}")
            # A long job logs ever more rarely.
            elif done < total and now - reported > max(_QUIET_SECONDS, 0.1 * (now - began)):
                reported = now
                say(f"{description}: {100 * done // total}% done after {_duration(now - began)}")

        yield advance


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
