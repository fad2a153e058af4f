"""A drone's tables of contents, which give the number and type of each log variable and parameter.

A table is read once for each build of the firmware. Drones that have the same one read it together, and it
is then kept on disk.
"""

import contextlib
import json
import os
import random
import struct
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from swarm_env.backends.crazyflie.links.requests import Request, Requests
from swarm_env.files.text import write_atomically

PARAMETER_PORT, LOG_PORT = 2, 5
LOG_FORMATS = {1: "B", 2: "H", 3: "I", 4: "b", 5: "h", 6: "i", 7: "f", 8: "e"}
PARAMETER_FORMATS = {0: "b", 1: "h", 2: "i", 3: "q", 5: "e", 6: "f", 7: "d", 8: "B", 9: "H", 10: "I", 11: "Q"}
"""For `struct`, by the low four bits of an entry's type."""
_FORMAT_VERSION = 1
_GET_ENTRY, _GET_SUMMARY = b"\x02", b"\x03"
_BATCH = 16
_known: dict[str, dict[int, tuple[str, int]]] = {}


class Entry(NamedTuple):
    number: int
    type: int


def read_toc(requests: Requests, port: int, progress: Callable[[int, int], None]) -> dict[str, Entry]:
    """By `group.name`. `progress` is told how many entries are known, and of how many."""
    (summary,) = requests.ask([Request(port, 0, _GET_SUMMARY, 1)])
    count, checksum = struct.unpack_from("<HI", summary)
    name = f"{port}-{count}-{checksum:08X}.json"
    entries = _known.setdefault(name, _load(name, count))
    while missing := [number for number in range(count) if number not in entries]:
        progress(count - len(missing), count)
        # At random, so that drones which read together seldom ask for the same.
        numbers = random.sample(missing, min(_BATCH, len(missing)))
        answers = requests.ask([Request(port, 0, _GET_ENTRY + struct.pack("<H", k), 3) for k in numbers])
        for number, answer in zip(numbers, answers, strict=True):
            entries[number] = (answer[1:].rstrip(b"\0").replace(b"\0", b".").decode("latin-1"), answer[0])
        if len(entries) == count:
            _store(name, [entries[number] for number in range(count)])
    return {variable: Entry(number, kind) for number, (variable, kind) in list(entries.items())}


def _folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "swarm-env", "tables")


def _load(name: str, count: int) -> dict[int, tuple[str, int]]:
    """A file that is damaged, or of another version, counts as none."""
    with contextlib.suppress(OSError, RuntimeError, ValueError, TypeError, KeyError):
        stored = json.loads((_folder() / name).read_bytes())
        if stored["format_version"] == _FORMAT_VERSION and len(stored["entries"]) == count:
            return {k: (str(variable), int(kind)) for k, (variable, kind) in enumerate(stored["entries"])}
    return {}


def _store(name: str, entries: list[tuple[str, int]]) -> None:
    with contextlib.suppress(OSError, RuntimeError):
        _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        stored = {"format_version": _FORMAT_VERSION, "entries": entries}
        write_atomically(_folder() / name, json.dumps(stored))
