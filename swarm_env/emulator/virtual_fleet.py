"""Software drones in a process of their own, so that a slow policy cannot slow their physics."""

import contextlib
import os
import warnings
import weakref
from collections.abc import Sequence
from typing import Any, Self

from swarm_env.backends.crazyflie.fleets.fleet import FleetLike
from swarm_env.backends.crazyflie.piloting.channel import Child
from swarm_env.emulator.history import History
from swarm_env.emulator.room_setup import FIRMWARE, HARMFUL_STALL, make_room_setup
from swarm_env.errors import BackendError, ScenarioWarning
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.checks import whole_number
from swarm_env.task.seeds import MAX_SEED

# The first start compiles the physics.
_START_LIMIT = 300.0


class VirtualFleet:
    """A scenario's drones, standing on the floor and listening on 127.0.0.1. Use it in a `with` statement.

    Args:
        scenario: It gives the number of drones, their vehicle, the wind, and the starts that they stand
            under.
        seed: For those starts, the noise and the lost packets.
        faults: Written as for `swarm-env emulate --fault`, such as `"silent:2@10-11"` or `"heading=90"`.
        mocap: Whether the drones depend on a virtual motion-capture system. If not, they know their
            positions.
        like: A fleet whose names, initial positions and sharing of radios they take.
        radio: Whether they are reached through cflib's radio driver and a software dongle, in place of UDP.
        firmware: The release that they act as: `"2026.08"`, or `"2024.10"` with its older supervisor.
    """

    def __init__(
        self,
        scenario: str | os.PathLike[str] | Scenario,
        seed: int = 0,
        faults: Sequence[str] = (),
        *,
        mocap: bool = False,
        like: FleetLike | None = None,
        radio: bool = False,
        firmware: str = FIRMWARE,
    ) -> None:
        seed = whole_number("seed", seed, 0, MAX_SEED)
        setup = make_room_setup(
            Scenario.load(scenario), seed, faults, mocap=mocap, like=like, radio=radio, firmware=firmware
        )
        self._warned = False
        self._child = Child(f"{__package__}.process")
        self._closer = weakref.finalize(self, self._child.end, 2.0)
        self._options: dict[str, Any] = self._ask({"setup": setup.model_dump()}, _START_LIMIT)

    @property
    def backend_options(self) -> dict[str, Any]:
        """The options that make the `crazyflie` backend fly these drones, but for `arm`."""
        return dict(self._options)

    def histories(self) -> list[History]:
        """What has truly happened to each drone so far. It warns if the computer has held them up."""
        answer = self._ask({}, 10.0)
        if (stall := answer["longest_stall"]) > HARMFUL_STALL and not self._warned:
            self._warned = True
            warnings.warn(
                f"this computer is overloaded: it held the software drones up for {stall:.1f} s, which looks "
                "like a fading link to the pilot. Close other programs, or fly fewer drones.",
                ScenarioWarning,
                stacklevel=2,
            )
        return [History.model_validate(each) for each in answer["histories"]]

    def close(self) -> None:
        """End the drones' process."""
        try:
            if self._closer.alive:
                with contextlib.suppress(BackendError):
                    self.histories()
        finally:
            self._closer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, message: dict[str, Any], timeout: float) -> Any:
        try:
            return self._child.ask(message, timeout)
        except OSError:
            self._closer()
            raise BackendError("the software drones are not running") from None
