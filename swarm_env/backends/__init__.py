"""What moves the drones. To add a backend, subclass `Backend` and run `swarm_env.testing.check_backend`."""

from swarm_env.backends.base import Backend, BackendSetup, Status, VehicleProfile
from swarm_env.backends.pose_source import BodyPose, PoseSource

__all__ = ["Backend", "BackendSetup", "BodyPose", "PoseSource", "Status", "VehicleProfile"]
