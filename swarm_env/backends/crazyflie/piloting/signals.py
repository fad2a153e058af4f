"""Getting Ctrl-C and SIGTERM to the pilot, whatever the main thread is doing."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any

_WATCHED = (signal.SIGINT, signal.SIGTERM)


class SignalRelay:
    """Writes each signal's number to a pipe, and then lets the signal take its usual course.

    Python runs a handler only between bytecodes, which may be seconds away inside a compiled call. Its
    wake-up descriptor is written to at once, so the pipe is made that descriptor when nobody else has one.
    """

    def __init__(self) -> None:
        self.outlet, self._inlet = os.pipe()
        os.set_blocking(self._inlet, False)
        self.shielded = False
        """While set, a signal reaches the pilot but interrupts nothing here."""
        self._open = True
        self._wakes = False
        self._previous: dict[int, Callable[[int, FrameType | None], Any] | int | None] = {}

    def install(self) -> None:
        """Only the main thread can. Elsewhere, a signal ends the program, and that lands the drones."""
        if self._previous or threading.current_thread() is not threading.main_thread():
            return
        self._previous = {number: signal.signal(number, self._handle) for number in _WATCHED}
        taken = signal.set_wakeup_fd(self._inlet, warn_on_full_buffer=False)
        self._wakes = taken == -1
        if not self._wakes:
            signal.set_wakeup_fd(taken)
        # A forked worker gets the terminal's Ctrl-C too, and must not make it count twice.
        os.register_at_fork(after_in_child=self.close)

    def close(self) -> None:
        if not self._open:
            return
        self._open = False
        if threading.current_thread() is threading.main_thread():
            for number, previous in self._previous.items():
                if signal.getsignal(number) == self._handle:
                    signal.signal(number, signal.SIG_DFL if previous is None else previous)
            if self._wakes and (taken := signal.set_wakeup_fd(-1)) != self._inlet:
                signal.set_wakeup_fd(taken)
        elif self._wakes:
            return  # the descriptor stays registered, so its number must not be reused
        os.close(self._inlet)
        os.close(self.outlet)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._open:
            if not self._wakes:
                with contextlib.suppress(OSError):
                    os.write(self._inlet, bytes([number]))
            if self.shielded:
                return
        previous = self._previous[number]
        if callable(previous):
            previous(number, frame)
        else:
            # By default SIGTERM would skip every `finally`, and with it the closing of files.
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
