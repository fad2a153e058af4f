"""Making a vehicle follow a moving reference point, for any policy."""

from swarm_controllers.tracking.tracker import Tracker

__all__ = ["Tracker"]
