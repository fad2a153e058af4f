"""Every command's options, from its help texts."""

import importlib
import pkgutil
from typing import Any

import typer

from docs.generate.markdown import table

PROGRAMS = {"swarm-env": "swarm_env.cli.commands", "swarm-bench": "swarm_benchmarks.commands"}


def parsers() -> dict[str, Any]:
    """Typer's parser of each command, by a name such as `swarm-env run`."""
    found = {}
    for program, package in PROGRAMS.items():
        for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
            app = typer.Typer(add_completion=False)
            app.command(module.name)(importlib.import_module(f"{package}.{module.name}").command)
            found[f"{program} {module.name}"] = typer.main.get_command(app)
    return found


def reference() -> str:
    return "\n\n".join(
        f"## `{name}`\n\n{_plain(parser.help)}\n\n"
        + table(("Option", "Default", "Meaning"), (_row(each) for each in parser.params if not each.hidden))
        for name, parser in parsers().items()
    )


def _row(option: Any) -> tuple[str, str, str]:
    if option.opts[0].startswith("-"):
        value = "" if option.is_flag else f" {option.metavar or option.name.upper()}"
        usage = " / ".join([*option.opts, *option.secondary_opts]) + value
    else:
        usage = (option.metavar or option.name.upper()).replace(" | ", " or ")
    if isinstance(option.show_default, str):
        default = _plain(option.show_default)
    elif option.default is None or option.default is False:
        default = ""
    else:
        default = "on" if option.default is True else f"`{option.default}`"
    return f"`{usage}`", default, _plain(option.help)


def _plain(text: str) -> str:
    """Help texts are not Markdown."""
    return text.replace("*", r"\*").replace("<", r"\<")
