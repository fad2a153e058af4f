"""The files that a user's code reads as it flies, such as weights, or a module that it imports by name."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_watching = threading.local()


@contextlib.contextmanager
def watch_reads() -> Iterator[set[Path]]:
    """Gives a set that, once the block ends, holds the files that this thread read and did not write."""
    _add_hook()
    files: set[Path] = set()
    read, written = _watching.opened = set[str](), set[str]()
    try:
        yield files
    finally:
        _watching.opened = None
        files.update(filter(Path.is_file, map(_source, read - written)))


@functools.cache
def _add_hook() -> None:
    """Python has no way to remove an audit hook, so one serves all jobs."""
    sys.addaudithook(_note)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and (opened := getattr(_watching, "opened", None)):
        path, _, flags = arguments
        if not isinstance(path, int):
            opened[bool(flags & (os.O_WRONLY | os.O_RDWR))].add(os.fsdecode(path))


def _source(name: str) -> Path:
    """Cached bytecode stands for its source, which Python does not open while the cache is fresh."""
    path = Path(name).absolute()
    if path.parent.name == "__pycache__":
        return path.parent.parent / f"{path.name.partition('.')[0]}.py"
    return path
