"""The backend option `mocap`."""

from typing import Self

from pydantic import Field, StrictBool, model_validator

from swarm_env.support.names import unknown_name
from swarm_env.support.validation import Number, Table

VIRTUAL_MOCAP = "virtual"
MOCAP_TYPES = (
    *("vicon", "optitrack", "qualisys", "vrpn", "mock", VIRTUAL_MOCAP),
    *("optitrack_closed_source", "nokov", "motionanalysis", "fzmotion"),
)


class Mocap(Table):
    """A motion-capture system. There is no default host."""

    type: str
    """`vicon`, `optitrack`, `qualisys`, `vrpn`, or the software drones' `virtual`.

    The `motioncapture` package has others only if you build it from source.
    """
    hostname: str | None = None
    """Where the system runs. There is no default."""
    rate: Number | None = Field(default=None, ge=10.0, le=200.0)
    """Poses per second to each drone; if left out, 20 to 50, as its radio has room."""
    orientation: StrictBool | None = None
    """Whether to forward orientations along with positions; if left out, as `vehicle.located_by` says.

    Turn it off if your markers are symmetric, and orientations flip.
    """
    options: dict[str, str | int | float] = Field(default_factory=dict)
    """Passed on to the `motioncapture` package."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.type not in MOCAP_TYPES:
            raise ValueError(unknown_name("type", self.type, MOCAP_TYPES))
        if not (self.hostname or "").strip() and self.type != "mock":
            raise ValueError(f"give the hostname of the {self.type} system")
        return self
