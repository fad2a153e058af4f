"""Telling whether a stored result still holds: hashes of the code and the files that it came from."""

import functools
import hashlib
import importlib
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from swarm_benchmarks.comparison.imports import OUR_PACKAGES, is_installed
from swarm_controllers.learned.weights import POLICY_FILE, read_weights
from swarm_env.errors import SwarmEnvError
from swarm_env.support import plugins

# What these hold is the machine's state, and differs from one reading to the next.
_SYSTEM_FOLDERS = (Path("/proc"), Path("/sys"), Path("/dev"))


def file_hash(file: Path) -> str:
    """The SHA-256 of a file's content, or "" if it cannot be read."""
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return ""


@functools.cache
def our_code_hash() -> str:
    """Covers the environment, the backends and the shipped policies with their weights."""
    files = (file for folder in _our_folders()[:2] for file in sorted(folder.rglob("*")))
    hashes = [file_hash(file) for file in files if file.suffix in (".py", ".npz")]
    return hashlib.sha256("".join(hashes).encode()).hexdigest()


def checkpoint_hashes(path: Path) -> list[str]:
    """Of a network's file, and of those beside it that it names: ONNX may keep its weights in others."""
    file = path / POLICY_FILE if path.is_dir() else path
    if file.suffix.lower() != ".onnx" or not file.is_file():
        return [file_hash(file)]
    model = file.read_bytes()
    named = [each for each in sorted(file.parent.iterdir()) if each != file and each.name.encode() in model]
    return [file_hash(each) for each in (file, *filter(Path.is_file, named))]


def names_in(checkpoint: Path) -> list[object]:
    """The view that a weight file was trained on, and the policy that it corrects."""
    try:
        metadata = read_weights(checkpoint).metadata
    except SwarmEnvError:  # another kind of network, or a damaged file, which its job will report
        return []
    return [metadata.get("view"), metadata.get("residual")]


def strings_in(value: object) -> Iterator[str]:
    """Every string among the values of some plain data."""
    if isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from strings_in(each)
    elif isinstance(value, str):
        yield value


def modules_named(names: Iterable[str]) -> Iterator[str]:
    """The module behind each `module:name`, and behind each installed plugin's name."""
    for name in names:
        for group in (plugins.POLICIES, plugins.BACKENDS, plugins.VIEWS):
            if name in plugins.installed(group):
                yield plugins.installed(group)[name].module
        if named := re.fullmatch(r"([\w.]+):[\w.]+", name):
            yield named[1]


def is_users(file: Path) -> bool:
    """Whether a file is neither ours, nor an installed package's, nor the system's."""
    return not (is_installed(file) or any(map(file.is_relative_to, (*_our_folders(), *_SYSTEM_FOLDERS))))


def _our_folders() -> list[Path]:
    return [Path(importlib.import_module(package).__path__[0]) for package in OUR_PACKAGES]
