"""Living with PyBullet, which prints from C and ends the process if it cannot open its window."""

import ctypes
import ctypes.util
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

from swarm_env.errors import BackendError, InputError
from swarm_env.support.extras import require

# A drone that is not in the simulation waits here, far under the floor and out of sight.
PARKING_DEPTH = 1000.0


@contextmanager
def silenced() -> Iterator[None]:
    """Discard what C code writes to standard output and standard error."""
    _flush()
    saved = {}
    with open(os.devnull, "wb") as sink:  # noqa: PTH123 - a device, not a path
        for descriptor in (1, 2):
            with suppress(OSError):  # a service may have closed it
                saved[descriptor] = os.dup(descriptor)
                os.dup2(sink.fileno(), descriptor)
    try:
        yield
    finally:
        _flush()
        for descriptor, original in saved.items():
            os.dup2(original, descriptor)
            os.close(original)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        if stream is not None:
            stream.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)


def import_pybullet() -> ModuleType:
    if "pybullet" in sys.modules:
        return require("pybullet", "pybullet")
    with silenced():
        return require("pybullet", "pybullet")


def check_gui(gui: object, num_worlds: int) -> None:
    """Refuse a `gui` option that cannot be met."""
    if not isinstance(gui, bool):
        raise InputError(f"the backend option gui must be true or false, not {gui!r}")
    if gui and num_worlds != 1:
        raise InputError(f"the GUI shows one world, and there are {num_worlds}")
    if gui and sys.platform == "linux" and not _display_opens():
        raise BackendError(
            f"the GUI needs an X display, and DISPLAY={os.environ.get('DISPLAY', '')!r} opens none. "
            "Leave out the backend option gui."
        )


def _display_opens() -> bool:
    name = ctypes.util.find_library("X11") if os.environ.get("DISPLAY") else None
    if name is None:
        return False
    x11 = ctypes.CDLL(name)
    x11.XOpenDisplay.restype = ctypes.c_void_p
    display = x11.XOpenDisplay(None)
    if display:
        x11.XCloseDisplay(ctypes.c_void_p(display))
    return bool(display)


@contextmanager
def reporting_failure() -> Iterator[None]:
    """Every call into Bullet fails once its window is closed."""
    try:
        yield
    except import_pybullet().error as error:
        raise BackendError(f"Bullet has stopped, as it does when its window is closed: {error}") from None


def touches(contact: tuple[Any, ...]) -> bool:
    """Whether a point from `getContactPoints` is a touch. Bullet lists near misses too."""
    distance, normal_force = contact[8], contact[9]
    return bool(distance <= 0.0 or normal_force > 0.0)


class Pace:
    """Holds a simulation that someone is watching back to the wall clock."""

    def __init__(self) -> None:
        self._due = 0.0

    def wait(self, seconds: float) -> None:
        now = time.monotonic()
        self._due = max(self._due + seconds, now)
        time.sleep(self._due - now)
