"""Importing optional dependencies."""

import importlib
import importlib.metadata
import json
import sys
from pathlib import Path
from types import ModuleType
from urllib.parse import urlparse

from swarm_env.errors import MissingExtraError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an error that gives the command that installs `extra`."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{error.name or module} is not installed; it comes with the '{extra}' extra. "
            f"{how_to_install(extra)}"
        ) from error


def how_to_install(extra: str) -> str:
    """A command that adds an extra to this installation, be it from a wheel, from git or from a clone.

    The installer finds swarm-env there already, and fetches only what the extra lists.
    """
    installed = importlib.metadata.distribution("swarm-env")
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    by_uv = (installed.read_text("INSTALLER") or "").strip() == "uv"  # whose environments have no pip
    install = f"uv pip install --python {python}" if by_uv else f"{python} -m pip install"
    advice = f'Run: {install} "swarm-env[{extra}]"'
    origin = json.loads(installed.read_text("direct_url.json") or "{}")
    if "dir_info" in origin and Path(urlparse(origin["url"]).path, "pyproject.toml").is_file():
        return f'{advice} (or, in the folder that you installed it from: pip install ".[{extra}]")'
    return advice
