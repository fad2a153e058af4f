"""The interface between motion capture and the `crazyflie` backend: named poses out."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class BodyPose(NamedTuple):
    """Where motion capture sees one rigid body or marker."""

    name: str
    """That of the drone in the fleet which carries it."""
    position: Sequence[float]
    """(3,) Metres, with z up. NaN or zeros mean that it is not seen."""
    orientation: Sequence[float] | None = None
    """(4,) The quaternion x, y, z, w. None, NaN and the exact identity all mean that there is none."""
    time: float | None = None
    """When it was captured, in seconds as `time.time()` counts them, if that is known."""


class PoseSource(ABC):
    """Motion capture of your own, named as `--mocap module:name`.

    It is made and read in the pilot's process, so it must not keep the GIL while it waits. A subclass takes
    `mocap.options`, and `mocap.hostname` and `mocap.topic` if they are given, as keyword arguments after
    `names`. It has `connect_timeout` for its first pose.

    Args:
        names: The drones that need poses.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        """The drones that need poses. Give other bodies too, so that a mix-up can be named."""

    @abstractmethod
    def read(self) -> Iterable[BodyPose]:
        """Wait for new poses, and return them. If it raises in flight, it is called again after 0.1 s."""
