"""Keeping compiled kernels on disk, under names that say what went into them.

Numba's own cache has two faults. It expires a kernel only when the kernel's own file changes, and so runs old
code after a change to a callee or an imported constant. And it numbers a kernel's signatures in the order in
which they come, so processes that compile side by side can store one signature's code under another's number.
Here Numba still reads and writes the files, but each holds one signature and is named by its contents.

Processes that start together miss the same kernels. One compiles each, and the others wait and load it.
"""

import contextlib
import enum
import errno
import functools
import hashlib
import inspect
import linecache
import os
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import event

_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE")
# Seconds. Several times what the largest kernel takes, so a process that needs longer has been suspended.
_LONGEST_WAIT = 60.0


class KernelCache:
    """Stands in for the cache of a Numba dispatcher. Whatever goes wrong, the kernel is compiled instead."""

    cache_path = None

    def __init__(self, function: Callable[..., Any], options: object) -> None:
        self._function, self._options = function, options
        self._turn = contextlib.ExitStack()

    def attach(self, dispatcher: Any) -> None:
        self._dispatcher, compile_or_load = dispatcher, dispatcher.compile

        def in_turn(signature: Any) -> Any:
            with self._turn:
                return compile_or_load(signature)

        dispatcher._cache, dispatcher.compile = self, in_turn

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            cache, name = self._entry(signature)
            if (compiled := cache.load_overload(signature, context)) is not None:
                return compiled
            # To those who listen, waiting is compiling: it is announced, and not taken for a hang.
            details = {"dispatcher": self._dispatcher, "args": signature, "return_type": None}
            with event.trigger_event("numba:compile", data=details):
                self._turn.enter_context(_turn_to_compile(Path(cache.cache_path), name))
            return cache.load_overload(signature, context)
        except Exception:
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            cache, name = self._entry(signature)
            kernel, code, _ = name.rsplit(".", 2)
            module = Path(inspect.getfile(self._function)).stem
            python = f"py{sys.version_info.major}{sys.version_info.minor}"
            for old in Path(cache.cache_path).glob(f"{module}.{kernel}.*.{python}*.nb[ic]"):
                # An entry of this very name has just failed to load, and may be damaged.
                if code not in old.name or name in old.name:
                    old.unlink(missing_ok=True)
            cache.save_overload(signature, compiled)

    def flush(self) -> None:
        """Nothing to do: an entry that is out of date has another name."""

    def _entry(self, signature: Any) -> tuple[Any, str]:
        """Numba's cache for this signature on this processor, and its name."""
        function = self._function
        code = _digest(self._options, *_function(function, set()))
        machine = numba.njit(function).targetctx.codegen().magic_tuple()
        settings = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]
        use = _digest(numba.__version__, llvmlite.__version__, machine, settings, *map(_layout, signature))
        named = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
        named.__qualname__ = f"{function.__name__}.{code}.{use}"
        dispatcher: Any = numba.njit(cache=True)(named)
        return dispatcher._cache, named.__qualname__


@contextlib.contextmanager
def _turn_to_compile(folder: Path, name: str) -> Iterator[None]:
    """Lock the byte that stands for an entry. No fork inherits such a lock, and it ends with its process."""
    import fcntl  # Windows has none, and compiles side by side.

    with (folder / "kernels.lock").open("ab") as file:
        deadline = time.monotonic() + _LONGEST_WAIT
        while time.monotonic() < deadline:
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, zlib.crc32(name.encode()) >> 1)
                break
            except OSError as error:
                if error.errno not in (errno.EACCES, errno.EAGAIN):
                    raise
                time.sleep(0.05)
        yield


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _layout(kind: Any) -> object:
    """A Numba type in full. Its name leaves out what the fields of a named tuple are called."""
    fields = getattr(getattr(kind, "instance_class", None), "_fields", None)
    return str(kind), fields, [_layout(member) for member in getattr(kind, "types", ())]


def _function(function: Any, seen: set[int]) -> Iterator[object]:
    """A function's code, and all that it refers to."""
    yield function.__module__, function.__qualname__
    if id(function) not in seen and not _is_built_in(function.__module__):
        seen.add(id(function))
        names = tuple(_names(function.__code__))
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        for part in (function.__code__, function.__defaults__, *cells, *used):
            yield from _ingredients(part, seen, names)


def _ingredients(value: Any, seen: set[int], names: tuple[str, ...] = ()) -> Iterator[object]:
    """All that the compiler can learn from a value. `names` are the attributes that the code at hand uses."""
    if isinstance(getattr(value, "py_func", None), FunctionType):
        yield getattr(value, "targetoptions", None)
        yield from _function(value.py_func, seen)
    elif callable(value) and isinstance(plain := inspect.unwrap(value), FunctionType):
        # Compiled code can call a plain function only through an extension of Numba, which stands beside it.
        yield None if _is_built_in(plain.__module__) else _source(inspect.getfile(plain))
        yield from _function(plain, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_argcount
        yield from _ingredients(value.co_consts, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        for name in () if _is_built_in(value.__name__) else names:
            if name in vars(value):
                others = tuple(other for other in names if other != name)
                yield from _ingredients(vars(value)[name], seen, others)
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        for member in value:
            yield from _ingredients(member, seen, names)
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, enum.EnumMeta):
        yield dict(value.__members__)
    elif isinstance(value, type):
        yield value.__qualname__, getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
    else:
        yield value


@functools.cache
def _source(path: str) -> str:
    return _digest(linecache.getlines(path))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_built_in(module: str | None) -> bool:
    """Whether Numba has its own code for this module's functions."""
    package = (module or "").partition(".")[0]
    return package in ("numpy", "numba") or package in sys.stdlib_module_names
