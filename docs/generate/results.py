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
    """The header and rows that `module:function` makes of a results file, and where that file came from."""
    data = load(name)
    header, rows = pkgutil.resolve_name(function)(data, *arguments)
    # What a command prints is plain text. The tables that only the docs have are written in Markdown.
    body = table(header, rows) if function.startswith("docs.") else markdown_table(header, rows).strip()
    return f"{body}\n\nFrom {link(RESULTS / name)}, made by `{data['command']}` on {data['hardware']}."
