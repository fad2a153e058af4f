import json

from swarm_env.cli import options
from swarm_env.cli.output import print_table
from swarm_env.geometry.shapes import SHAPES
from swarm_env.policies import CHECKPOINT
from swarm_env.scenarios import sources
from swarm_env.support import plugins


def command(as_json: options.JsonOption = False) -> None:
    """List the scenarios, shapes, policies and backends."""
    listing = {
        "scenarios": {name: sources.read(name)["description"] for name in sources.builtin_names()},
        "shapes": {name: f"omega_x = {x}, omega_y = {y}, s = {s:g}" for name, (x, y, s) in SHAPES.items()},
        "policies": _summaries(plugins.POLICIES),
        "backends": _summaries(plugins.BACKENDS),
    }
    del listing["policies"][CHECKPOINT]
    if as_json:
        print(json.dumps(listing, indent=2))
        return
    for kind, entries in listing.items():
        print_table(kind.capitalize(), ("Name", "What it is"), entries.items())
    print("A lab is a scenario too: lab-7 and hard-lab-7 are those drawn from seed 7.")


def _summaries(group: str) -> dict[str, str]:
    summaries = {}
    for name, point in plugins.installed(group).items():
        try:
            summaries[name] = (point.load().__doc__ or "").strip().partition("\n")[0]
        except Exception as error:  # someone else's broken plugin must not hide the rest
            summaries[name] = f"cannot be loaded: {error}"
    return summaries
