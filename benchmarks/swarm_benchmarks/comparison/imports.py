"""The code that a user's module stands on, found by reading its imports. Nothing is imported to find it."""

import ast
import importlib.util
import os
import sys
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import NamedTuple

OUR_PACKAGES = ("swarm_env", "swarm_controllers", "swarm_benchmarks")
NETWORK_SUFFIXES = (".onnx", ".ort", ".pt", ".pth")
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}


class Code(NamedTuple):
    modules: dict[str, Path]
    """The file of each of the user's modules, by the module's name."""
    libraries: dict[str, Path]
    """For each installed package that they import, the installer's list of its files and their hashes."""
    networks: set[Path]
    """Files of networks that the modules name in a string. Compiled code may open those, unseen by Python."""


def code_behind(modules: Iterable[str]) -> Code:
    """These modules and all that they import, at any depth, inside functions too.

    swarm-env and Python's own library are left out, and other installed packages are not looked into.
    """
    waiting, seen, code = list(modules), set(), Code({}, {}, set())
    own = {name.partition(".")[0] for name in waiting}
    while waiting:
        name = waiting.pop()
        top = name.partition(".")[0]
        if name in seen or not top or top in OUR_PACKAGES:
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        spec = _find(name)
        if spec is None or not spec.has_location or spec.origin is None:
            continue
        file = Path(spec.origin)
        if top in own or not is_installed(file):
            code.modules[name] = file
            is_package = spec.submodule_search_locations is not None
            nodes = _parse(file)
            code.networks.update(_networks(nodes, file.parent))
            waiting += _imports(nodes, name if is_package else name.rpartition(".")[0])
        elif top not in code.libraries and top not in sys.stdlib_module_names:
            code.libraries[top] = _record(top, file)
    return code


def is_installed(file: Path) -> bool:
    """Whether a file is part of Python, or of a package that was installed other than for editing."""
    return file.is_relative_to(Path(ast.__file__).parent) or not _INSTALL_FOLDERS.isdisjoint(file.parts)


def _find(name: str) -> ModuleSpec | None:
    top, *parts = name.split(".")
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    for part in parts:
        folders = spec.submodule_search_locations if spec else None
        spec = PathFinder.find_spec(part, list(folders)) if folders else None
    return spec


def _parse(file: Path) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(file.read_bytes())))
    except (OSError, SyntaxError, ValueError):  # compiled, or broken: its bytes still count
        return []


def _networks(nodes: list[ast.AST], folder: Path) -> Iterator[Path]:
    for node in nodes:
        if (
            isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and node.value.endswith(NETWORK_SUFFIXES)
        ):
            # Unlike Path.is_file, this does not raise for a text that is too long to be a name.
            yield from filter(os.path.isfile, (Path(node.value), folder / node.value))


def _imports(nodes: list[ast.AST], package: str) -> Iterator[str]:
    """Every name in a file that may be a module's. `package` is what its relative imports start from."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package.rsplit(".", node.level - 1)[0] if node.level else ""
            source = ".".join(filter(None, (start, node.module)))
            yield from (f"{source}.{alias.name}" for alias in node.names)


def _record(package: str, file: Path) -> Path:
    """The RECORD that lists an installed package, or the file itself if there is none."""
    folder = next((each for each in file.parents if each.name in _INSTALL_FOLDERS), file.parent)
    listed = f"\n{file.relative_to(folder).as_posix()},".encode()
    # The distribution is most often named as the package is, which saves reading the others.
    records = sorted(folder.glob("*.dist-info/RECORD"), key=lambda path: package not in path.parent.name)
    return next((record for record in records if listed in b"\n" + record.read_bytes()), file)
