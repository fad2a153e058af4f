"""A lab in a network namespace: software drones, a node that publishes their poses, and `swarm-env fly`.

Its arguments are those of `fly`. DDS announces itself on every interface, so there must be only loopback.
"""

import json
import os
import socket
import subprocess
import sys
import threading
import time

from swarm_env.backends.crazyflie.poses.sources import VirtualSource
from swarm_env.emulator.room import Room
from swarm_env.emulator.room_setup import HARMFUL_STALL, make_room_setup
from swarm_env.scenarios.scenario import Scenario

assert [name for _, name in socket.if_nameindex()] == ["lo"]

import rclpy  # noqa: E402
from geometry_msgs.msg import PoseStamped  # noqa: E402
from rclpy.qos import qos_profile_sensor_data  # noqa: E402


def publish(node, source, gaps):
    """Single markers, with the identity for an orientation. One is best effort, and one reliable."""
    publishers = {
        name: node.create_publisher(PoseStamped, f"/mocap/{name}/pose", qos)
        for name, qos in zip(source.names, (qos_profile_sensor_data, 1), strict=True)
    }
    while True:
        began = time.monotonic()
        for name, position, *_ in source.read():
            message = PoseStamped()
            message.header.frame_id, message.header.stamp = "world", node.get_clock().now().to_msg()
            message.pose.position.x, message.pose.position.y, message.pose.position.z = position
            publishers[name].publish(message)
        gaps.append(time.monotonic() - began)


with Room(make_room_setup(Scenario.load("paper-flight", drones=2), 0, (), mocap=True)) as drones:
    options, gaps = drones.backend_options, []
    rclpy.init()
    node = rclpy.create_node("tracker")
    fly = [sys.executable, "-m", "swarm_env", "fly", "--set=drones=2", "--yes", "--mocap=ros2", *sys.argv[1:]]
    flight = subprocess.Popen([*fly, "--fleet", ",".join(options["fleet"].values())])
    # Linux shares the processor out by session. In the tests' own, the node would starve beside a compiler.
    os.setsid()
    source = VirtualSource(list(options["fleet"]), options["mocap"]["hostname"])
    threading.Thread(target=publish, args=(node, source, gaps), daemon=True).start()
    code = flight.wait()
    if (gap := max(gaps)) > HARMFUL_STALL:
        print(f"this computer is overloaded: it held the poses up for {gap:.2f} s", file=sys.stderr)
    print(json.dumps({"code": code, "outcomes": [each.outcome for each in drones.histories()]}), flush=True)
