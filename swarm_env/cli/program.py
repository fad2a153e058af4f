"""Turning a package of command modules into a program that reports mistakes in one message."""

import atexit
import errno
import gc
import importlib
import io
import os
import pkgutil
import re
import sys
import warnings
from pathlib import Path
from types import ModuleType

import typer

from swarm_env import __version__
from swarm_env.cli.output import say
from swarm_env.errors import SwarmEnvError

USER_ERROR = 2
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def run_program(name: str, summary: str, commands: ModuleType) -> None:
    _protect_bytecode()
    # On its way out, Python would search all of the compiler's objects for garbage, several times.
    atexit.register(gc.freeze)
    app = typer.Typer(
        help=summary, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )

    @app.callback(invoke_without_command=True)
    def options(version: bool = typer.Option(False, "--version", help="Print the version and exit.")) -> None:
        if version:
            print(f"{name} {__version__}")
            raise typer.Exit

    for module in pkgutil.iter_modules(commands.__path__):
        found = importlib.import_module(f"{commands.__name__}.{module.name}")
        app.command(module.name, cls=getattr(found, "Command", None))(found.command)
    # A `module:name` in the current folder is found, as it would be by `python`; installed packages win.
    sys.path.append(str(Path.cwd()))
    # A terminal or pipe in a legacy encoding cannot show φ or °, which is no reason to lose a result.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    warnings.showwarning = _show_warning
    try:
        app([_with_home(argument) for argument in sys.argv[1:]], prog_name=name)
    except SwarmEnvError as error:
        say(f"error: {error}", style="red")
        sys.exit(USER_ERROR)
    except OSError as error:
        if error.filename is None and error.errno not in _NO_ROOM:
            raise
        say(f"error: {error.filename or 'cannot write'}: {error.strerror}", style="red")
        sys.exit(USER_ERROR)


def _protect_bytecode() -> None:
    """Under `ulimit -f`, Python 3.11 caches a module cut short, and then fails to import it for good."""
    if sys.platform != "win32":
        import resource

        if resource.getrlimit(resource.RLIMIT_FSIZE)[0] != resource.RLIM_INFINITY:
            sys.dont_write_bytecode, os.environ["PYTHONDONTWRITEBYTECODE"] = True, "1"


def _with_home(argument: str) -> str:
    """A shell leaves the ~ of `--out=~/runs` as it is, which would make a folder named ~."""
    return re.sub(r"^(--[\w-]+=)?~(?=[/\\])", lambda found: f"{found[1] or ''}{Path.home()}", argument)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"warning: {message}", style="yellow")
