"""Storing a benchmark's results: data with its provenance, and tables in Markdown."""

import json
import os
import platform
import re
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from swarm_env.files.text import write_atomically
from swarm_env.records.writing import package_versions

FORMAT_VERSION = 1


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*:\s*(.+)", info.read_text()) if info.exists() else None
    return f"{model[1] if model else platform.processor()}, {os.cpu_count()} cores, {platform.system()}"


def provenance() -> dict[str, Any]:
    """How, when and on what a result was made."""
    return {
        "format_version": FORMAT_VERSION,
        "command": shlex.join(["swarm-bench", *sys.argv[1:]]),
        "date": f"{datetime.now(UTC):%Y-%m-%d}",
        "hardware": hardware(),
        "versions": package_versions(),
    }


def write_results(path: Path, results: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, json.dumps({**provenance(), **results}, indent=1, ensure_ascii=False) + "\n")


def markdown_text(text: str) -> str:
    """Text that stays text: nothing in it can end a cell or become markup."""
    return re.sub(r"([\\|<>*`\[\]&])", r"\\\1", " ".join(text.split()))


def spreadsheet_text(text: str) -> str:
    """A CSV cell that stays text. A spreadsheet would run one that begins as a formula does."""
    # Where the list separator is a semicolon, a spreadsheet begins a new cell there too.
    return re.sub(r"(^|[;\t\r\n])(?=\s*[=+\-@])", r"\1'", text)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(map(markdown_text, cells))} |\n"

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))
