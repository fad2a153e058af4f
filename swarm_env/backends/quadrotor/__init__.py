"""A Crazyflie under its stock firmware: one controller and one set of forces, compiled and batched."""

from swarm_env.backends.quadrotor.backend import QuadrotorBackend

__all__ = ["QuadrotorBackend"]
