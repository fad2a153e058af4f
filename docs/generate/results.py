"""Tables of measured figures, from the files in benchmarks/results."""

import json
import pkgutil
from typing import Any

from docs.generate.markdown import ROOT, link, table
from swarm_benchmarks.results import markdown_table

RESULTS = ROOT / "benchmarks" / "results"


def load(name: str) -> Any:
    return json.loads((RESULTS / name).read_text(encoding="utf-8"))


def result(name: str, function: str, *arguments: str) -> str:
    """The table whose header and rows `module:function` makes of a results file."""
    header, rows = pkgutil.resolve_name(function)(load(name), *arguments)
    # What a command prints is plain text. The tables that only the docs have are written in Markdown.
    return table(header, rows) if function.startswith("docs.") else markdown_table(header, rows).strip()


def source(name: str) -> str:
    """Where a results file came from. It stands under the first table that a page makes of it."""
    data = load(name)
    return f"From {link(RESULTS / name)}, made by `{data['command']}` on {data['hardware']}."
