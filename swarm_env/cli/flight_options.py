"""Options that `check`, `fly` and `emulate` share."""

from typing import Annotated

import typer

DEFAULT_FLIGHT = "paper-flight"

FleetOption = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="A crazyflies.yaml, a file of URIs, or URIs with commas between."),
]
RadioOption = Annotated[
    bool, typer.Option("--radio", help="Reach software drones through cflib's radio driver, without USB.")
]
FirmwareOption = Annotated[
    str | None,
    typer.Option(metavar="RELEASE", help="What software drones act as: 2026.08 (the default) or 2024.10."),
]
FaultOption = Annotated[
    list[str] | None,
    typer.Option(
        "--fault",
        metavar="FAULT",
        help="Inject KIND=VALUE:DRONE@START-END into software drones, as in silent:2@10 or loss=0.2.",
    ),
]
MocapHostOption = Annotated[str | None, typer.Option(metavar="HOST", help="Where a vendor's system runs.")]
MocapTopicOption = Annotated[
    str | None,
    typer.Option(metavar="TOPIC", help="For ros2, in place of /poses. {name} stands for each drone's name."),
]
MOCAP_HELP = "ros2, vicon, optitrack, qualisys, vrpn, virtual, module:name, or a motion_capture.yaml."
