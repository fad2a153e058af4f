"""The `robust` policy. docs/controllers.md gives its law and why it is stable."""

from swarm_controllers.robust.policy import RobustPolicy
from swarm_controllers.robust.tuning import Tuning

__all__ = ["RobustPolicy", "Tuning"]
