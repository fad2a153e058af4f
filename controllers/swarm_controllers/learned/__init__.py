"""Learned policies, run in NumPy from the weight files that `swarm-bench train` writes."""

from swarm_controllers.learned.policy import checkpoint, generalist, generalist_radio, ippo, mappo
from swarm_controllers.learned.weights import read_weights

__all__ = ["checkpoint", "generalist", "generalist_radio", "ippo", "mappo", "read_weights"]
