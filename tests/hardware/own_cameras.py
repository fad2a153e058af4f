"""A user's source of poses, with single markers."""

from swarm_env import Policy  # noqa: F401  # as in a file that has a policy too
from swarm_env.backends import BodyPose, PoseSource
from swarm_env.backends.crazyflie.poses.sources import VirtualSource


class Markers(PoseSource):
    def __init__(self, names, hostname):
        super().__init__(names)
        self.cameras = VirtualSource(names, hostname)

    def read(self):
        return [BodyPose(pose.name, pose.position) for pose in self.cameras.read()]
