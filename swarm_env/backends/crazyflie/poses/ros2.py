"""Poses from ROS 2 topics, through the user's own rclpy."""

import importlib
import importlib.util
import re
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from swarm_env.backends.pose_source import BodyPose, PoseSource

DEFAULT_TOPIC, PLACEHOLDER = "/poses", "{name}"
_OF_MANY, _OF_ONE = ("NamedPoseArray", "NamedPoseArrayV2", "TFMessage"), ("PoseStamped", "TransformStamped")
# Seconds. Topics appear one by one, so the graph is read until it has stood still for this long.
_SETTLING_TIME, _POLL = 0.3, 0.05
_MOST_LISTED = 12
_SETUP = "Source the setup file of your ROS 2 workspace, and run swarm-env with the Python that ROS 2 uses."


def missing_rclpy() -> str | None:
    found = sys.modules.get("rclpy") or importlib.util.find_spec("rclpy")
    return None if found else f"ros2 needs rclpy, which this Python cannot find. {_SETUP}"


def import_rclpy() -> Any:
    try:
        for part in "executors", "qos", "signals":
            importlib.import_module(f"rclpy.{part}")
    except ImportError as error:
        raise ValueError(f"rclpy cannot be imported: {error}. {_SETUP}") from None
    return sys.modules["rclpy"]


class Ros2Source(PoseSource):
    """It only listens. The type of a topic's messages is read from the graph."""

    def __init__(self, names: Sequence[str], topic: str = DEFAULT_TOPIC, patience: float = 3.0) -> None:
        super().__init__(names)
        rclpy = import_rclpy()
        # Signals are the pilot's: rclpy would stop the poses just as the drones begin to land.
        rclpy.init(args=[], signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
        self._node = rclpy.create_node("swarm_env_poses")
        self._executor = rclpy.executors.SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._arrived: list[BodyPose] = []
        self._room = ""
        topic = "/" + topic.strip().lstrip("/")
        for found, (kind, body) in self._find_topics(topic, patience).items():
            if kind.rpartition("/")[2] in _OF_ONE and body is None:
                if len(names) > 1:
                    raise ValueError(
                        f"{found} has the pose of one body, and {len(names)} drones need poses. Write "
                        f"{PLACEHOLDER} in the topic where a drone's name stands."
                    )
                body = names[0]
            # A best-effort subscriber hears reliable publishers too, and waits for no lost message.
            take, qos = partial(self._take, body), rclpy.qos.qos_profile_sensor_data
            self._node.create_subscription(_message_class(found, kind), found, take, qos)

    def read(self) -> Iterable[BodyPose]:
        self._executor.spin_once(timeout_sec=0.5)
        arrived, self._arrived = self._arrived, []
        return arrived

    def _find_topics(self, topic: str, patience: float) -> dict[str, tuple[str, str | None]]:
        """Each topic that fits, with its type and the body that its name holds."""
        first, *others = map(re.escape, topic.split(PLACEHOLDER))
        pattern = first + ("(?P<name>[^/]+)" + "(?P=name)".join(others) if others else "")
        found: dict[str, tuple[str, str | None]] = {}
        began = changed = time.monotonic()
        while (now := time.monotonic()) < began + patience:
            graph = dict(self._node.get_topic_names_and_types())
            for name, kinds in graph.items():
                if name not in found and (match := re.fullmatch(pattern, name)):
                    found[name], changed = (kinds[0], match.groupdict().get("name")), now
            complete = not others or {body for _, body in found.values()} >= set(self.names)
            if found and complete and now - changed > _SETTLING_TIME:
                break
            time.sleep(_POLL)
        if not found:
            fitting = [name for name, kinds in graph.items() if kinds[0].endswith((*_OF_MANY, *_OF_ONE))]
            listed = ", ".join(fitting[:_MOST_LISTED]) or "none"
            raise ValueError(
                f"nobody publishes {topic}. Topics with poses: {listed}. "
                "Check --mocap-topic and ROS_DOMAIN_ID, and that the tracking node runs."
            )
        return found

    def _take(self, body: str | None, message: Any) -> None:
        for pose, frame in _poses_in(message, body):
            # A transform is from its parent, and only one parent can be the room.
            if pose.name in self.names and frame:
                self._room = room = self._room or frame
                if frame != room:
                    raise ValueError(f"{pose.name} is given in the frame {frame!r}, and others in {room!r}")
            self._arrived.append(pose)


def _message_class(topic: str, kind: str) -> Any:
    package, _, name = kind.partition("/msg/")
    if name not in (*_OF_MANY, *_OF_ONE) or not package.isidentifier():
        raise ValueError(f"{topic} carries {kind}, and not one of {', '.join((*_OF_MANY, *_OF_ONE))}")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        raise ValueError(f"{topic} carries {kind}, which this Python cannot import. {_SETUP}") from None


def _poses_in(message: Any, body: str | None) -> Iterator[tuple[BodyPose, str]]:
    """Each with the name of its frame."""
    for entry in getattr(message, "transforms", getattr(message, "poses", [message])):
        header = entry.header if hasattr(entry, "header") else message.header
        if hasattr(entry, "transform"):
            name, place, turn = entry.child_frame_id, entry.transform.translation, entry.transform.rotation
        else:
            name, place, turn = getattr(entry, "name", ""), entry.pose.position, entry.pose.orientation
        name = body if body is not None and entry is message else name.lstrip("/")
        stamp = header.stamp.sec + 1e-9 * header.stamp.nanosec
        pose = BodyPose(name, (place.x, place.y, place.z), (turn.x, turn.y, turn.z, turn.w), stamp or None)
        yield pose, header.frame_id.lstrip("/")
