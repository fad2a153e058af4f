"""A generated part lies between `<!-- generated: KIND ARGUMENT... -->` and `<!-- end -->`."""

import re
from collections.abc import Callable
from pathlib import Path

from docs.generate import api, commands, headlines, keys, leaderboard, results
from docs.generate.markdown import ROOT as ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
GENERATED = re.compile(r"^<!-- generated: (?P<call>[^\n]+) -->\n.*?^<!-- end -->$", re.DOTALL | re.MULTILINE)

KINDS: dict[str, Callable[..., str]] = {
    "api": api.index,
    "attributes": api.attributes,
    "parameters": api.parameters,
    "commands": commands.reference,
    "scenario-keys": keys.scenario_keys,
    "vehicle-models": keys.vehicle_models,
    "backend-options": keys.backend_options,
    "scenarios": keys.builtin_scenarios,
    "limits": keys.limits,
    "headlines": headlines.headlines,
    "leaderboard": leaderboard.ranking,
    "agreement": leaderboard.agreement,
    "result": results.result,
}


def filled(page: Path) -> str:
    """The page's text, with each generated part made anew."""

    cited: set[str] = set()

    def make(match: re.Match[str]) -> str:
        kind, *arguments = match["call"].split()
        parts = [f"<!-- generated: {match['call']} -->", KINDS[kind](*arguments), "<!-- end -->"]
        if kind == "result" and arguments[0] not in cited:
            cited.add(arguments[0])
            parts.insert(-1, results.source(arguments[0]))
        return "\n\n".join(parts)

    return GENERATED.sub(make, page.read_text(encoding="utf-8"))
