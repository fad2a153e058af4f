"""Real Crazyflies. cflib is imported only when a backend is made. docs/flying.md is the guide."""

from swarm_env.backends.crazyflie.backend import CrazyflieBackend

__all__ = ["CrazyflieBackend"]
