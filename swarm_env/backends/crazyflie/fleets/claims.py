"""Keeping two environments on one computer from commanding the same drone."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from swarm_env.backends.crazyflie.fleets.fleet import Member
from swarm_env.backends.crazyflie.fleets.uris import parse_uri
from swarm_env.errors import BackendError


@contextmanager
def claim(member: Member) -> Iterator[int]:
    """Gives a descriptor. The claim ends when its last copy is closed, so no crash leaves it behind."""
    import fcntl  # not on Windows, where this module must still import

    name = hashlib.sha256(parse_uri(member.uri).drone.encode()).hexdigest()[:16]
    folder = Path(tempfile.gettempdir(), f"swarm-env-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    descriptor = os.open(folder / f"{name}.lock", os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BackendError(f"{member.label} is in use by another environment; close that first") from None
        yield descriptor
    finally:
        os.close(descriptor)
