"""One Bullet client, with a floor and a body for each drone of one world."""

import math
import weakref
from collections.abc import Iterator, Sequence
from types import ModuleType

import numpy as np

from swarm_env.backends.base import BackendSetup
from swarm_env.backends.bullet.library import PARKING_DEPTH, import_pybullet, touches
from swarm_env.backends.quadrotor.simulation import floor_of
from swarm_env.scenarios.vehicle import GRAVITY
from swarm_env.support.arrays import Floats

_BASE = -1
# Metres. The floor reaches far past the arena, since wind can carry a drone out.
_FLOOR_MARGIN, _FLOOR_HALF_DEPTH = 1000.0, 0.5
_ZERO, _LEVEL = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)


class BulletClient:
    """A state is 13 numbers: position, quaternion (x, y, z, w), velocity, and spin in the world's frame.

    The hot calls pass their arguments by position, which PyBullet parses several times faster.
    """

    def __init__(self, setup: BackendSetup) -> None:
        self._bullet = bullet = import_pybullet()
        self._vehicle = setup.vehicle
        self.client = client = bullet.connect(bullet.DIRECT)
        self.close = weakref.finalize(self, _disconnect, bullet, client)
        self._parking = floor_of(setup) - PARKING_DEPTH
        self._heaviness = self._period = math.nan
        self._present: list[int] = []

        bullet.setGravity(0.0, 0.0, -GRAVITY, physicsClientId=client)
        bullet.setPhysicsEngineParameter(deterministicOverlappingPairs=1, physicsClientId=client)
        self._add_floor(setup)
        self._bodies = self._add_drones(setup)
        self._drone_of = {body: drone for drone, body in enumerate(self._bodies)}

    def load(self, states: Floats, present: Sequence[int], heaviness: float) -> None:
        """Stage a world from `states` (drones, 13), so that nothing of the one before it remains."""
        bullet, client = self._bullet, self.client
        self._present = [self._bodies[drone] for drone in present]
        rows = dict(zip(self._present, states[present].tolist(), strict=True))
        for body in self._bodies:
            state = rows.get(body) or [float(body), 0.0, self._parking, *_LEVEL, *_ZERO, *_ZERO]
            bullet.resetBasePositionAndOrientation(body, state[:3], state[3:7], client)
            bullet.resetBaseVelocity(body, state[7:10], state[10:], client)
            # Setting the filter also drops the body's cached contacts.
            solid = int(body in rows)
            bullet.setCollisionFilterGroupMask(body, _BASE, solid, -solid, client)
            if heaviness != self._heaviness:
                mass, inertia = heaviness * self._vehicle.mass, np.multiply(heaviness, self._vehicle.inertia)
                bullet.changeDynamics(
                    body, _BASE, mass=mass, localInertiaDiagonal=inertia.tolist(), physicsClientId=client
                )
        self._heaviness = heaviness

    def step(self, wrenches: Floats, period: float) -> Floats:
        """Move the present drones, each under a force, its point and a torque in the world's frame.

        Returns their new states, end to end.
        """
        bullet, client = self._bullet, self.client
        push, twist, frame = bullet.applyExternalForce, bullet.applyExternalTorque, bullet.WORLD_FRAME
        pose_of, motion_of = bullet.getBasePositionAndOrientation, bullet.getBaseVelocity
        if period != self._period:
            self._period = period
            bullet.setTimeStep(period, client)
        for body, (force, point, torque) in zip(self._present, wrenches.tolist(), strict=True):
            push(body, _BASE, force, point, frame, client)
            twist(body, _BASE, torque, frame, client)
        bullet.stepSimulation(client)
        states: list[float] = []
        for body in self._present:
            (position, attitude), (velocity, spin) = pose_of(body, client), motion_of(body, client)
            states += position + attitude + velocity + spin
        return np.fromiter(states, np.float64, len(states))

    def touching(self) -> Iterator[int]:
        """The drones that met the floor or each other in the last step, some of them more than once."""
        for contact in self._bullet.getContactPoints(-1, -1, -2, -2, self.client):
            if touches(contact):
                yield from (self._drone_of[body] for body in contact[1:3] if body in self._drone_of)

    def _add_floor(self, setup: BackendSetup) -> None:
        bullet, client = self._bullet, self.client
        low, high = np.array(setup.arena.low), np.array(setup.arena.high)
        middle, half = 0.5 * (low + high), 0.5 * (high - low)
        # Unlike a plane, a slab costs nothing while no drone is near it.
        extents = [half[0] + _FLOOR_MARGIN, half[1] + _FLOOR_MARGIN, _FLOOR_HALF_DEPTH]
        shape = bullet.createCollisionShape(bullet.GEOM_BOX, halfExtents=extents, physicsClientId=client)
        place = [middle[0], middle[1], floor_of(setup) - _FLOOR_HALF_DEPTH]
        bullet.createMultiBody(0.0, shape, basePosition=place, physicsClientId=client)

    def _add_drones(self, setup: BackendSetup) -> list[int]:
        bullet, client, vehicle = self._bullet, self.client, self._vehicle
        shape = bullet.createCollisionShape(
            bullet.GEOM_CYLINDER,
            radius=vehicle.body_radius,
            height=vehicle.body_height,
            physicsClientId=client,
        )
        bodies = []
        for drone in range(setup.num_drones):
            place = [float(drone), 0.0, self._parking]
            body = bullet.createMultiBody(vehicle.mass, shape, basePosition=place, physicsClientId=client)
            bullet.changeDynamics(body, _BASE, linearDamping=0.0, angularDamping=0.0, physicsClientId=client)
            bodies.append(body)
        return bodies


def _disconnect(bullet: ModuleType, client: int) -> None:
    if bullet.isConnected(client):
        bullet.disconnect(client)
