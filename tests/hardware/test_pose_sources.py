"""Where poses come from. rclpy is a stand-in here, with the fields of the real messages; nothing is sent."""

import math
import sys
import types
from types import SimpleNamespace as Message

import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarm_env.backends import BodyPose
from swarm_env.backends.crazyflie.poses import ros2
from swarm_env.backends.crazyflie.poses.sources import missing_support
from swarm_env.backends.crazyflie.poses.tracker import Tracker
from swarm_env.backends.crazyflie.settings import read_settings
from swarm_env.errors import InputError

ARRAY = "motion_capture_tracking_interfaces/msg/NamedPoseArray"
TF, STAMPED = "tf2_msgs/msg/TFMessage", "geometry_msgs/msg/PoseStamped"
TURNED, IDENTITY, UNKNOWN = (0.0, 0.0, 0.6, 0.8), (0.0, 0.0, 0.0, 1.0), (math.nan,) * 4


def header(frame="world", sec=100):
    return Message(frame_id=frame, stamp=Message(sec=sec, nanosec=5 * 10**8 * bool(sec)))


def pose(x, turn):
    return Message(
        position=Message(x=x, y=2.0, z=3.0), orientation=Message(**dict(zip("xyzw", turn, strict=True)))
    )


def transform(name, x, turn, frame="world"):
    place = pose(x, turn)
    moved = Message(translation=place.position, rotation=place.orientation)
    return Message(header=header(frame), child_frame_id=name, transform=moved)


@pytest.fixture
def listen(monkeypatch):
    """Gives what a tracker makes of one message on each topic of a graph."""

    def listen(graph, names=("a", "b"), **options):
        callbacks = {}
        node = Message(
            get_topic_names_and_types=lambda: [(topic, [kind]) for topic, (kind, _) in graph.items()],
            create_subscription=lambda kind, topic, callback, qos: callbacks.update({topic: callback}),
        )
        executor = Message(
            add_node=id, spin_once=lambda **_: [take(graph[at][1]) for at, take in callbacks.items()]
        )
        modules = {
            "rclpy.executors": Message(SingleThreadedExecutor=lambda: executor),
            "rclpy.qos": Message(qos_profile_sensor_data=None),
            "rclpy.signals": Message(SignalHandlerOptions=Message(NO=0)),
        }
        parts = {name.partition(".")[2]: module for name, module in modules.items()}
        modules["rclpy"] = Message(init=lambda **_: None, create_node=lambda _: node, **parts)
        for package, name in (kind.split("/msg/") for kind in (ARRAY, TF, STAMPED)):
            modules |= {package: types.ModuleType(package), f"{package}.msg": Message(**{name: object})}
        for name, module in modules.items():
            monkeypatch.setitem(sys.modules, name, module)
        poses, tracker = ros2.Ros2Source(names, patience=0.01, **options).read(), Tracker()
        tracker.take(poses)
        return {
            each.name: (each.position[0], tracker.latest[each.name].orientation, each.time) for each in poses
        }

    return listen


def test_each_type_of_message_gives_poses_and_a_single_marker_gives_a_position(listen):
    named = [Message(name="a", pose=pose(1.0, TURNED)), Message(name="b", pose=pose(4.0, UNKNOWN))]
    graph = {
        "/poses": (ARRAY, Message(header=header(), poses=named)),
        "/tf": (TF, Message(transforms=[transform("/a", 1.0, TURNED), transform("b", 4.0, IDENTITY)])),
        "/vicon/a/a": (STAMPED, Message(header=header(), pose=pose(1.0, TURNED))),
        "/vicon/b/b": (STAMPED, Message(header=header(), pose=pose(4.0, IDENTITY))),
        "/vicon/b/raw": (STAMPED, Message(header=header(sec=0), pose=pose(9.0, TURNED))),
    }
    for options in {}, {"topic": "tf"}, {"topic": "/vicon/{name}/{name}"}:
        assert listen(graph, **options) == {"a": (1.0, TURNED, 100.5), "b": (4.0, None, 100.5)}
    assert listen(graph, ["only"], topic="/vicon/b/raw") == {"only": (9.0, TURNED, None)}


@pytest.mark.parametrize(
    ("graph", "words"),
    [
        (
            {"/tf": (TF, None), "/rosout": ("x/msg/Log", None)},
            "nobody publishes /poses. Topics with poses: /tf\\.",
        ),
        ({"/poses": ("geometry_msgs/msg/PoseArray", None)}, "not one of NamedPoseArray"),
        ({"/poses": ("absent_msgs/msg/NamedPoseArray", None)}, "cannot import. Source the setup file"),
        ({"/poses": (STAMPED, None)}, "Write {name} in the topic"),
        (
            {"/poses": (TF, Message(transforms=[transform("a", 1, TURNED), transform("b", 1, TURNED, "a")]))},
            "b is given in the frame 'a', and others in 'world'",
        ),
    ],
)
def test_a_topic_that_will_not_do_is_named(listen, graph, words):
    with pytest.raises(ValueError, match=words):
        listen(graph)


@given(st.lists(st.tuples(*[st.floats()] * 8), max_size=5))
def test_whatever_numbers_come_only_usable_poses_are_kept(rows):
    tracker = Tracker()
    for row in rows:
        tracker.take([BodyPose("a", row[:3], row[3:7], row[7])])
        for kept in tracker.latest.values():
            assert all(map(math.isfinite, kept.position))
            assert kept.orientation is None or math.hypot(*kept.orientation) == pytest.approx(1, abs=0.01)


def test_a_pose_that_was_overtaken_is_dropped_and_a_clock_may_be_set_back():
    tracker, kept = Tracker(), []
    for x, stamp in enumerate([50.0, 49.9, 50.1, 10.0], start=1):
        tracker.take([BodyPose("a", (x, 0, 0), time=stamp)])
        kept.append(tracker.latest["a"].position[0])
    assert kept == [1, 1, 3, 4]


@pytest.mark.parametrize(
    ("mocap", "words"),
    [
        ({"type": "ros2", "hostname": "127.0.0.1"}, "ros2 takes no hostname"),
        ({"type": "vicon", "hostname": "127.0.0.1", "topic": "/poses"}, "vicon has no topic"),
        ({"type": "ros"}, "Did you mean 'ros2'"),
    ],
)
def test_options_of_another_source_are_refused(mocap, words):
    with pytest.raises(InputError, match=words):
        read_settings({"mocap": mocap})


def test_a_file_cannot_name_code_and_a_name_must_be_a_source(tmp_path):
    (tmp_path / "mocap.yaml").write_text("/**:\n  ros__parameters: {type: 'os:getcwd', hostname: 127.0.0.1}")
    with pytest.raises(InputError, match="may not import"):
        read_settings({"mocap": tmp_path / "mocap.yaml"})
    assert "not a subclass of swarm_env.backends.PoseSource" in missing_support("os:getcwd")
    assert "module of its own" in missing_support("__main__:Mine")
