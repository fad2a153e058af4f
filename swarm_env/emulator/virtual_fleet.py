"""Software drones in a process of their own, so that a slow policy cannot slow their physics."""

import os
import weakref
from collections.abc import Sequence
from typing import Any, Self

from swarm_env.backends.crazyflie.channel import Child
from swarm_env.backends.crazyflie.fleet import FleetLike
from swarm_env.emulator.history import History
from swarm_env.emulator.room_setup import make_room_setup
from swarm_env.errors import BackendError
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.checks import whole_number
from swarm_env.task.core import MAX_SEED

# The first start compiles the physics.
_START_LIMIT = 300.0


class VirtualFleet:
    """A scenario's drones, standing on the floor and listening on 127.0.0.1.

    `faults` are written as for `swarm-env emulate --fault`. With `mocap`, the drones depend on a virtual
    motion-capture system. `like` is a fleet whose names and initial positions they take.
    """

    def __init__(
        self,
        scenario: str | os.PathLike[str] | Scenario,
        seed: int = 0,
        faults: Sequence[str] = (),
        *,
        mocap: bool = False,
        like: FleetLike | None = None,
    ) -> None:
        seed = whole_number("seed", seed, 0, MAX_SEED)
        layout = make_room_setup(Scenario.load(scenario), seed, faults, mocap=mocap, like=like)
        self._child = Child(f"{__package__}.process")
        self._closer = weakref.finalize(self, self._child.end, 2.0)
        self._options: dict[str, Any] = self._ask({"layout": layout.model_dump()}, _START_LIMIT)

    @property
    def backend_options(self) -> dict[str, Any]:
        """The options that make the `crazyflie` backend fly these drones, but for `arm`."""
        return dict(self._options)

    def histories(self) -> list[History]:
        """What has truly happened to each drone so far."""
        return [History.model_validate(each) for each in self._ask({}, 10.0)]

    def close(self) -> None:
        self._closer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, message: dict[str, Any], timeout: float) -> Any:
        try:
            return self._child.ask(message, timeout)
        except OSError:
            self.close()
            raise BackendError("the software drones are not running") from None
