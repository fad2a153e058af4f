"""What moves the drones. To add a backend, subclass `Backend` and run `swarm_env.testing.check_backend`."""

from swarm_env.backends.base import Backend, BackendSetup, Status, VehicleProfile

__all__ = ["Backend", "BackendSetup", "Status", "VehicleProfile"]
