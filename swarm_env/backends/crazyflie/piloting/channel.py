"""A child process, and the lines of JSON that pass between it and its parent."""

import importlib
import json
import os
import socket
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

from swarm_env.errors import BackendError

# As `python -m`, but without running the `__init__` of these two packages. They would import Gymnasium and
# PettingZoo, which the pilot does not need, and slow its start.
_START = """
import importlib.util as util, runpy, sys
for name in ("swarm_env", "swarm_env.backends.crazyflie"):
    sys.modules[name] = util.module_from_spec(util.find_spec(name))
runpy.run_module({!r}, run_name="__main__")
"""


def import_whole_package() -> None:
    """In a child, make up for what its start left out, before it runs code of the user's."""
    importlib.reload(sys.modules["swarm_env"])


def check_system() -> None:
    if os.name != "posix":
        raise BackendError("flying needs Linux or macOS; on Windows, use WSL")


class Channel:
    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        self._unread = b""

    @classmethod
    def to_parent(cls) -> "Channel":
        return cls(socket.socket(fileno=int(sys.argv[1])))

    def send(self, message: Any) -> None:
        self._socket.sendall(json.dumps(message).encode() + b"\n")

    def receive(self, timeout: float | None = None) -> Any:
        """Raises TimeoutError, or ConnectionError once the other side is gone."""
        self._socket.settimeout(timeout)
        while b"\n" not in self._unread:
            chunk = self._socket.recv(1 << 16)
            if not chunk:
                raise ConnectionError("the other process has ended")
            self._unread += chunk
        line, _, self._unread = self._unread.partition(b"\n")
        return json.loads(line)

    def close(self) -> None:
        self._socket.close()


class Child:
    """Runs a module in its own session, out of reach of the terminal's Ctrl-C, Ctrl-Z and hang-up."""

    def __init__(self, module: str, descriptors: Sequence[int] = ()) -> None:
        check_system()
        ours, theirs = socket.socketpair()
        with theirs:
            inherited = [theirs.fileno(), *descriptors]
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START.format(module), *map(str, inherited)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=inherited,
                start_new_session=True,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            )
        self.channel = Channel(ours)
        self._asked = 0

    def ask(self, message: dict[str, Any], timeout: float) -> Any:
        """Send a message and wait for its answer. One that an interrupt left unread is passed over."""
        self._asked += 1
        self.channel.send({**message, "id": self._asked})
        while (reply := self.channel.receive(timeout))["id"] != self._asked:
            pass
        return reply["answer"]

    def end(self, patience: float) -> None:
        """Hang up, and give the process `patience` seconds to finish."""
        self.channel.close()
        try:
            self.process.wait(patience)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
