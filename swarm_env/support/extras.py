"""Importing optional dependencies."""

import importlib
from types import ModuleType

from swarm_env.errors import MissingExtraError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an error that gives the command that installs `extra`."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{error.name or module} is not installed; it comes with the '{extra}' extra. "
            f'In your clone of swarm-env, run: pip install ".[{extra}]"'
        ) from error
