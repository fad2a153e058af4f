"""Poses from motion capture, each with its age."""

import importlib.util
import json
import math
import socket
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from swarm_env.backends.crazyflie.poses.mocap_settings import MOCAP_TYPES, VIRTUAL_MOCAP, Mocap
from swarm_env.support.arrays import Vector
from swarm_env.support.extras import require

Frame: TypeAlias = Mapping[str, Sequence[float]]
"""x, y, z, qx, qy, qz, qw by the name of the rigid body."""


class Pose(NamedTuple):
    seen: float
    moved: float
    """When it last differed from the frame before. Some systems repeat the pose of a body that they lost."""
    position: Vector
    orientation: Sequence[float] | None


def euler_angles(quaternion: Sequence[float]) -> Vector:
    """Roll, pitch (nose down) and yaw in radians, from x, y, z, w."""
    x, y, z, w = quaternion
    return (
        math.atan2(2.0 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(min(max(2.0 * (w * y - x * z), -1.0), 1.0)),
        math.atan2(2.0 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )


class Tracker:
    """Connects, waits for a first frame, and then follows the system on a thread. It may block for good."""

    def __init__(self, mocap: Mocap) -> None:
        self.poses: dict[str, Pose] = {}
        self._with_orientation = mocap.orientation is not False
        self._next_frame = _open_virtual(mocap) if mocap.type == VIRTUAL_MOCAP else _open_vendor(mocap)
        self._take(self._next_frame())
        threading.Thread(target=self._follow, name="motion capture", daemon=True).start()

    def _follow(self) -> None:
        while True:
            try:
                self._take(self._next_frame())
            except Exception:  # the poses grow stale, which lands the drones
                time.sleep(0.1)

    def _take(self, frame: Frame) -> None:
        now, poses = time.monotonic(), dict(self.poses)
        for name, (x, y, z, *turn) in frame.items():
            # An occluded body comes as NaN or as zeros from systems that do not leave it out.
            if math.isfinite(x + y + z) and (x, y, z) != (0.0, 0.0, 0.0):
                last = poses.get(name)
                moved = last.moved if last and last.position == (x, y, z) else now
                usable = self._with_orientation and abs(math.hypot(*turn) - 1.0) < 0.01
                poses[name] = Pose(now, moved, (x, y, z), turn if usable else None)
        self.poses = poses


def missing_support(kind: str) -> str | None:
    """Why the installed `motioncapture` package cannot serve a type of system, found without connecting.

    It has no list of its types, but its library holds the name of a C++ class for each that was built in.
    """
    spec = None if kind == VIRTUAL_MOCAP else importlib.util.find_spec("motioncapture")
    if spec is None or not str(spec.origin).endswith((".so", ".pyd")):
        return None
    library = Path(str(spec.origin)).read_bytes().lower()
    built = [each for each in MOCAP_TYPES if f"motioncapture{each.replace('_', '')}e".encode() in library]
    if not built or kind in built:
        return None
    instead = " For OptiTrack, `optitrack` needs no closed source." if kind.startswith("optitrack") else ""
    return (
        f"the installed motioncapture package has no {kind}, only {', '.join(built)}. Use one of those, as "
        f"most systems can stream vrpn, or build the package from its source.{instead}"
    )


def _open_vendor(mocap: Mocap) -> Callable[[], Frame]:
    options = {name: str(value) for name, value in mocap.options.items()}
    if mocap.hostname:
        options["hostname"] = mocap.hostname
    system = require("motioncapture", "mocap").connect(mocap.type, options)

    def next_frame() -> Frame:
        system.waitForNextFrame()
        return {
            name: [*body.position.tolist(), *(getattr(body.rotation, part) for part in "xyzw")]
            for name, body in system.rigidBodies.items()
        }

    return next_frame


def _open_virtual(mocap: Mocap) -> Callable[[], Frame]:
    """The emulator sends frames to whoever last sent it a datagram."""
    host, _, port = str(mocap.hostname).rpartition(":")
    if host != "127.0.0.1" or not port.isdigit():
        raise ValueError("its hostname must be 127.0.0.1:PORT, as `swarm-env emulate` prints it")
    connection = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    connection.connect((host, int(port)))
    connection.settimeout(0.5)
    connection.send(b"?")

    def next_frame() -> Frame:
        while True:
            try:
                frame: Frame = json.loads(connection.recv(1 << 16))
                return frame
            except TimeoutError:
                connection.send(b"?")

    return next_frame
