"""Flights in real time, side by side, and how far the computer held each one up.

That is measured by the clocks of the software drones, the pilot and the steps, not by how a flight went.
"""

import contextlib
import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from swarm_env.emulator.room import Room
from swarm_env.emulator.room_setup import HARMFUL_STALL

# A flight costs most while its programs import, so the starts are spread out, by so many seconds.
_AT_ONCE, _STAGGER = 9, 1.0


class Attempt:
    """One try at one flight, with a folder of its own."""

    def __init__(self, folder):
        self.folder, self.said, self._rooms = folder, [], []
        self.result = self.error = None

    @property
    def starvation(self):
        """With its figure, or None."""
        stall = max((room.longest_stall for room in self._rooms), default=0.0)
        if stall > HARMFUL_STALL:
            return f"it held the software drones up for {stall:.2f} s"
        return next((line for line in "\n".join(self.said).splitlines() if "is overloaded" in line), None)

    def room(self, setup):
        self._rooms.append(Room(setup))
        return self._rooms[-1]

    def start(self, *command, **environment):
        """A program, which can import from this folder of tests."""
        environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parent), **environment}
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(list(map(str, command)), cwd=self.folder, env=environment, text=True, **pipes)

    def python(self, *arguments):
        return self.start(sys.executable, *arguments)

    def finish(self, process, answer=""):
        """The pilot shares standard error, so this also waits for the pilot to end."""
        try:
            output, messages = process.communicate(answer, timeout=600)  # against a hang
        finally:
            process.kill()
        self.said.append(messages)
        return subprocess.CompletedProcess(process.args, process.returncode, output, messages)


class Flights:
    """Calling it with a flight's function gives what that returned."""

    def __init__(self, flights, folders):
        self._folders, self._attempts, self._own = folders, {}, threading.local()
        self._repeated, self.asked = set(), None
        with self._hearing_warnings(), ThreadPoolExecutor(_AT_ONCE) as pool:
            for flight in flights:
                pool.submit(self._fly, flight, self._prepare(flight))
                time.sleep(_STAGGER)

    def __call__(self, flight):
        self.asked, attempt = flight, self._attempts[flight]
        if attempt.error:
            raise attempt.error
        return attempt.result

    @property
    def starvation(self):
        """Of the flight that was last asked for."""
        return self.asked and self._attempts[self.asked].starvation

    def repeat(self):
        """Fly that one again, alone. Returns False if it has had its second try."""
        if self.asked in self._repeated:
            return False
        self._repeated.add(self.asked)
        with self._hearing_warnings():
            self._fly(self.asked, self._prepare(self.asked))
        return True

    def _prepare(self, flight):
        self._attempts[flight] = Attempt(self._folders.mktemp(flight.__name__))
        return self._attempts[flight]

    def _fly(self, flight, attempt):
        self._own.said = attempt.said
        try:
            attempt.result = flight(attempt)
        except BaseException as error:  # a skip too
            attempt.error = error

    @contextlib.contextmanager
    def _hearing_warnings(self):
        with warnings.catch_warnings(action="always"):
            warnings.showwarning = lambda text, *_: getattr(self._own, "said", []).append(str(text))
            yield
