"""Bullet's window, showing a flight that is simulated elsewhere.

Every call into a client with a window waits for its drawing thread, so the physics would crawl in there.
"""

import weakref
from collections.abc import Sequence
from types import ModuleType

import numpy as np

from swarm_env.backends.base import BackendSetup
from swarm_env.backends.bullet.library import PARKING_DEPTH, Pace, import_pybullet, silenced
from swarm_env.backends.quadrotor.simulation import floor_of
from swarm_env.errors import BackendError
from swarm_env.support.arrays import Floats

_FRAME_PERIOD = 1 / 30
_COLORS = ((0.0, 0.45, 0.7), (0.9, 0.6, 0.0), (0.0, 0.6, 0.45), (0.8, 0.45, 0.65), (0.85, 0.35, 0.0))


class Viewer:
    def __init__(self, setup: BackendSetup) -> None:
        self._bullet = bullet = import_pybullet()
        self._hidden = [0.0, 0.0, floor_of(setup) - PARKING_DEPTH, 0.0, 0.0, 0.0, 1.0]
        self._pace, self._undrawn = Pace(), 0.0
        with silenced():
            try:
                self._client = bullet.connect(bullet.GUI)
            except bullet.error as error:
                raise BackendError(f"Bullet cannot open its window: {error}") from None
            self.close = weakref.finalize(self, _close, bullet, self._client)
            self._bodies = self._furnish(setup)

    def show(self, present: Sequence[int], states: Floats, period: float) -> None:
        """Let `period` seconds pass, after which the `present` drones have these rows of `states`."""
        self._undrawn += period
        if self._undrawn < _FRAME_PERIOD:
            return
        rows = dict(zip(present, states.tolist(), strict=True))
        for drone, body in enumerate(self._bodies):
            state = rows.get(drone, self._hidden)
            self._bullet.resetBasePositionAndOrientation(body, state[:3], state[3:7], self._client)
        self._pace.wait(self._undrawn)
        self._undrawn = 0.0

    def _furnish(self, setup: BackendSetup) -> list[int]:
        bullet, client, vehicle = self._bullet, self._client, setup.vehicle

        def add(shape: int, color: Sequence[float], place: Sequence[float], **size: object) -> int:
            paint = {"rgbaColor": (*color, 1.0), "specularColor": (0.0, 0.0, 0.0)}
            look = bullet.createVisualShape(shape, **size, **paint, physicsClientId=client)
            return int(bullet.createMultiBody(0.0, -1, look, place, physicsClientId=client))

        low, high = np.array(setup.arena.low), np.array(setup.arena.high)
        (x, y, z), half = 0.5 * (low + high), 0.5 * (high - low)
        bullet.configureDebugVisualizer(bullet.COV_ENABLE_GUI, 0, physicsClientId=client)
        bullet.resetDebugVisualizerCamera(
            1.2 * half[:2].min(), 30.0, -30.0, [x, y, z - 0.5 * half[2]], client
        )
        add(bullet.GEOM_BOX, (0.85, 0.85, 0.85), [x, y, floor_of(setup) - 0.1], halfExtents=[*half[:2], 0.1])
        size = {"radius": vehicle.body_radius, "length": vehicle.body_height}
        return [
            add(bullet.GEOM_CYLINDER, _COLORS[drone % len(_COLORS)], self._hidden[:3], **size)
            for drone in range(setup.num_drones)
        ]


def _close(bullet: ModuleType, client: int) -> None:
    if bullet.isConnected(client):
        with silenced():
            bullet.disconnect(client)
