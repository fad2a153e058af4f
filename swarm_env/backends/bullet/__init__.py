"""The Crazyflie of the `quadrotor` backend, moved and collided by Bullet."""

from swarm_env.backends.bullet.backend import BulletBackend

__all__ = ["BulletBackend"]
