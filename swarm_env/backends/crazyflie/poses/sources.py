"""Finding a source of poses by its type, and the two that need no ROS."""

import functools
import importlib.util
import json
import socket
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from swarm_env.backends.crazyflie.poses import ros2
from swarm_env.backends.crazyflie.poses.mocap_settings import ROS2, VENDORS, VIRTUAL_MOCAP, Mocap
from swarm_env.backends.pose_source import BodyPose, PoseSource
from swarm_env.errors import InputError
from swarm_env.support import plugins
from swarm_env.support.extras import require

# The share of `connect_timeout` in which a topic must appear. The rest is for saying which there are.
_SEARCH_SHARE = 0.7


class VendorSource(PoseSource):
    """Rigid bodies from the vendor's software, through the `motioncapture` package."""

    def __init__(self, names: Sequence[str], kind: str, /, **options: object) -> None:
        super().__init__(names)
        texts = {name: str(value) for name, value in options.items()}
        self._system = require("motioncapture", "mocap").connect(kind, texts)

    def read(self) -> Iterable[BodyPose]:
        self._system.waitForNextFrame()
        return [
            BodyPose(name, body.position.tolist(), [getattr(body.rotation, part) for part in "xyzw"])
            for name, body in self._system.rigidBodies.items()
        ]


class VirtualSource(PoseSource):
    """The software drones send frames to whoever last sent them a datagram."""

    def __init__(self, names: Sequence[str], hostname: str) -> None:
        super().__init__(names)
        host, _, port = hostname.rpartition(":")
        if host != "127.0.0.1" or not port.isdigit():
            raise ValueError("its hostname must be 127.0.0.1:PORT, as `swarm-env emulate` prints it")
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.connect((host, int(port)))
        self._socket.settimeout(0.5)
        self._socket.send(b"?")

    def read(self) -> Iterable[BodyPose]:
        try:
            frame = json.loads(self._socket.recv(1 << 16))
        except TimeoutError:
            self._socket.send(b"?")
            return []
        return [BodyPose(name, pose[:3], pose[3:]) for name, pose in frame.items()]


def find_source(mocap: Mocap, names: Sequence[str], timeout: float) -> Callable[[], PoseSource]:
    """Imports what the source needs, which may be slow. Calling the result connects."""
    keywords: dict[str, Any] = {
        **mocap.options,
        **mocap.model_dump(include={"hostname", "topic"}, exclude_none=True),
    }
    if mocap.type in VENDORS:
        require("motioncapture", "mocap")
        return functools.partial(VendorSource, names, mocap.type, **keywords)
    if mocap.type == VIRTUAL_MOCAP:
        return functools.partial(VirtualSource, names, str(mocap.hostname))
    if mocap.type == ROS2:
        ros2.import_rclpy()
        return functools.partial(ros2.Ros2Source, names, patience=_SEARCH_SHARE * timeout, **keywords)
    source = _own_source(mocap.type)
    plugins.check_keywords(source, keywords, f"option of {mocap.type}")
    return functools.partial(source, names, **keywords)


def missing_support(kind: str) -> str | None:
    """Why a type of system cannot be used here, found without connecting."""
    if kind in VENDORS:
        return _missing_vendor(kind)
    if kind == ROS2:
        return ros2.missing_rclpy()
    try:
        if kind != VIRTUAL_MOCAP:
            _own_source(kind)
    except InputError as error:
        return str(error)
    return None


def _own_source(name: str) -> type[PoseSource]:
    if name.startswith("__main__:"):
        raise InputError(f"the pilot's process cannot import {name!r}; put the class in a module of its own")
    found = plugins.load("swarm_env.pose_sources", "source of poses", name)
    if not (isinstance(found, type) and issubclass(found, PoseSource)):
        raise InputError(f"{name!r} is not a subclass of swarm_env.backends.PoseSource")
    return found


def _missing_vendor(kind: str) -> str | None:
    """The package has no list of its types, but its library holds the name of a C++ class for each."""
    spec = importlib.util.find_spec("motioncapture")
    if spec is None or not str(spec.origin).endswith((".so", ".pyd")):
        return None
    library = Path(str(spec.origin)).read_bytes().lower()
    built = [each for each in VENDORS if f"motioncapture{each.replace('_', '')}e".encode() in library]
    if not built or kind in built:
        return None
    instead = " For OptiTrack, `optitrack` needs no closed source." if kind.startswith("optitrack") else ""
    return (
        f"the installed motioncapture package has no {kind}, only {', '.join(built)}. Use one of those, as "
        f"most systems can stream vrpn, or build the package from its source.{instead}"
    )
