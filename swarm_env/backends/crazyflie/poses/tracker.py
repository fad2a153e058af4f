"""Following a source of poses: which of them are usable, how old they are, and where each body has been."""

import bisect
import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from swarm_env.backends.pose_source import BodyPose, PoseSource
from swarm_env.support.arrays import Vector

# Poses in a trail: 10 s of the fastest cameras.
_TRAIL_LENGTH = 3600
# Seconds. A stamp that goes back further comes from a clock that was set, and not from a message overtaken.
_LONGEST_OVERTAKING = 1.0


class Pose(NamedTuple):
    seen: float
    """When it arrived, on this computer's monotonic clock."""
    moved: float
    """When it last differed from the frame before. Some systems repeat the pose of a body that they lost."""
    position: Vector
    orientation: Sequence[float] | None
    age: float | None = None
    """Seconds from its own time stamp to its arrival, and whatever the two clocks differ by."""


class Trail:
    """The latest poses of one body. One thread adds, and any may read."""

    def __init__(self) -> None:
        self._poses: list[Pose] = []

    def add(self, pose: Pose) -> None:
        if len(self._poses) > 2 * _TRAIL_LENGTH:
            self._poses = self._poses[-_TRAIL_LENGTH:]  # a new list, since a reader may be searching the old
        self._poses.append(pose)

    def since(self, start: float) -> list[Pose]:
        poses = self._poses
        return poses[bisect.bisect_left(poses, start, key=lambda pose: pose.seen) :]


class Tracker:
    def __init__(self) -> None:
        self.trails: dict[str, Trail] = defaultdict(Trail)
        """Of every body that has been seen."""
        self.listeners: list[Callable[[Mapping[str, Pose]], None]] = []
        """Each is given the new poses, by name."""
        self.failure: str | None = None
        """What the source last raised."""
        self.latest: dict[str, Pose] = {}
        self._stamps: dict[str, float] = {}

    def follow(self, source: PoseSource) -> None:
        """Waits for a first pose, perhaps for good, and then goes on in a thread."""
        while not self.take(source.read()):
            pass
        threading.Thread(target=self._follow, args=(source,), name="motion capture", daemon=True).start()

    def take(self, poses: Iterable[BodyPose]) -> bool:
        """Returns whether there were any."""
        poses, now, frame = list(poses), time.monotonic(), {}
        for name, position, orientation, stamp in (BodyPose(*each) for each in poses):
            name, (x, y, z) = str(name), map(float, position)
            # An occluded body comes as NaN or as zeros from systems that do not leave it out.
            if not math.isfinite(x + y + z) or (x, y, z) == (0.0, 0.0, 0.0):
                continue
            age = None
            if stamp is not None and math.isfinite(stamp):
                if 0.0 < self._stamps.get(name, -math.inf) - stamp < _LONGEST_OVERTAKING:
                    continue
                self._stamps[name], age = stamp, time.time() - stamp
            last = self.latest.get(name)
            moved = last.moved if last and last.position == (x, y, z) else now
            frame[name] = self.latest[name] = Pose(now, moved, (x, y, z), _measured(orientation), age)
            self.trails[name].add(frame[name])
        for listener in self.listeners:
            listener(frame)
        return bool(poses)

    def await_bodies(self, names: Iterable[str], seconds: float) -> None:
        """Where each body has a message of its own, the first pose is not yet the whole picture."""
        deadline, wanted = time.monotonic() + seconds, set(names)
        while not wanted <= set(self.latest) and time.monotonic() < deadline:
            time.sleep(0.02)

    def _follow(self, source: PoseSource) -> None:
        while True:
            try:
                self.take(source.read())
            except Exception as error:  # the poses grow stale, which lands the drones
                self.failure = f"{type(error).__name__}: {error}"
                time.sleep(0.1)


def _measured(orientation: Sequence[float] | None) -> Sequence[float] | None:
    """No measurement is exactly the identity. Trackers publish that for a single marker, as on ROS's /tf."""
    if orientation is None:
        return None
    x, y, z, w = map(float, orientation)
    return (x, y, z, w) if abs(math.hypot(x, y, z, w) - 1.0) < 0.01 and (x, y, z) != (0.0, 0.0, 0.0) else None
