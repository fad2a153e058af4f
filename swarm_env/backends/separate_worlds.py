"""Many worlds from a simulator that holds one."""

import dataclasses
from abc import abstractmethod

from swarm_env.backends.base import Backend, BackendSetup
from swarm_env.support.arrays import Bools, Floats, Keys


class SeparateWorlds(Backend):
    """Makes a backend for each world, and runs them one after another."""

    def __init__(self, setup: BackendSetup) -> None:
        super().__init__(setup)
        self._worlds: list[Backend] = []
        try:
            for index in range(setup.num_worlds):
                world, own = (
                    self._make_world(dataclasses.replace(setup, num_worlds=1)),
                    slice(index, index + 1),
                )
                # Each world writes straight into its part of the batch's arrays.
                world.position, world.velocity = self.position[own], self.velocity[own]
                world.status = self.status[own]
                self._worlds.append(world)
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def _make_world(self, setup: BackendSetup) -> Backend:
        """A backend that updates its arrays in place."""

    def reset(self, positions: Floats, flying: Bools, seeds: Keys) -> None:
        for index, world in enumerate(self._worlds):
            world.reset(positions[index : index + 1], flying, seeds[index : index + 1])

    def step(self, setpoints: Floats) -> None:
        for index, world in enumerate(self._worlds):
            world.step(setpoints[index : index + 1])

    def join(self, drone: int) -> None:
        for world in self._worlds:
            world.join(drone)

    def leave(self, drone: int) -> None:
        for world in self._worlds:
            world.leave(drone)

    def close(self) -> None:
        for world in self._worlds:
            world.close()
