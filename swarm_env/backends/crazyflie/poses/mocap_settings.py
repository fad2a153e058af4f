"""The backend option `mocap`."""

import re
from typing import Self

from pydantic import Field, StrictBool, model_validator

from swarm_env.support.names import unknown_name
from swarm_env.support.validation import Number, Table

VIRTUAL_MOCAP, ROS2 = "virtual", "ros2"
VENDORS = (
    *("vicon", "optitrack", "qualisys", "vrpn", "mock"),
    *("optitrack_closed_source", "nokov", "motionanalysis", "fzmotion"),
)
MOCAP_TYPES = (*VENDORS, ROS2, VIRTUAL_MOCAP)


def names_a_type(text: str) -> bool:
    """One of ours, or a class of the user's as module:name."""
    return text in MOCAP_TYPES or re.fullmatch(r"[\w./]+:\w+", text) is not None


class Mocap(Table):
    """A motion-capture system. There is no default host."""

    type: str
    """`ros2`, `vicon`, `optitrack`, `qualisys`, `vrpn`, the software drones' `virtual`, or `module:name`.

    The `motioncapture` package has other vendors only if you build it from source.
    """
    hostname: str | None = None
    """Where the system runs. There is no default."""
    topic: str | None = None
    """For `ros2`, where it is `/poses` if left out. `{name}` in it stands for each drone's name."""
    rate: Number | None = Field(default=None, ge=10.0, le=200.0)
    """Poses per second to each drone; if left out, 20 to 50, as its radio has room."""
    orientation: StrictBool | None = None
    """Whether to forward orientations along with positions; if left out, as `vehicle.located_by` says.

    Turn it off if your markers are symmetric, and orientations flip.
    """
    options: dict[str, str | int | float] = Field(default_factory=dict)
    """Passed on to the `motioncapture` package, or to a source of your own."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if not names_a_type(self.type):
            raise ValueError(
                f"{unknown_name('type', self.type, MOCAP_TYPES)} Your own is named as module:name."
            )
        if self.type == ROS2:
            if self.hostname is not None or self.options:
                raise ValueError("ros2 takes no hostname and no options; it finds its topic by ROS_DOMAIN_ID")
        elif self.type in MOCAP_TYPES:
            if self.topic is not None:
                raise ValueError(f"{self.type} has no topic; that goes with ros2")
            if not (self.hostname or "").strip() and self.type != "mock":
                raise ValueError(f"give the hostname of the {self.type} system")
        return self
