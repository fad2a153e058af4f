"""Things to go wrong, written KIND[=VALUE][:DRONE][@START[-END]]. docs/software-drones.md has the kinds."""

import math
import re
from typing import NamedTuple

from swarm_env.errors import InputError
from swarm_env.support.names import unknown_name

LONGEST_DELAY = 2.0
_VALUES = {
    "loss": (0.2, 0.0, 1.0),
    "battery": (3.1, 0.0, 5.0),
    "offset": (0.6, -100.0, 100.0),
    "heading": (90.0, -360.0, 360.0),
    "body-yaw": (90.0, -360.0, 360.0),
    "body-tilt": (5.0, -180.0, 180.0),
    "pose-delay": (0.1, 0.0, LONGEST_DELAY),
    "swapped": (math.nan, 0.0, 999999.0),
}
"""The default, the least and the largest value."""
_KINDS = ("absent", "silent", "mute", "hidden", "frozen", "tumble", "y-up", *_VALUES)
_NUMBER = r"[0-9]+\.?[0-9]*|\.[0-9]+"
_FORM = re.compile(
    rf"([\w-]+)(?:=([-+]?(?:{_NUMBER})))?(?::(?:drone_)?([0-9]{{1,6}}))?(?:@({_NUMBER})(?:-({_NUMBER}))?)?"
)


class Fault(NamedTuple):
    kind: str
    value: float
    drone: int | None
    """None for every drone."""
    start: float
    """Seconds after the fleet's first motor started; −∞ for a fault that is there from the beginning."""
    end: float


def parse_fault(text: str, drones: int) -> Fault:
    match = _FORM.fullmatch(text.strip())
    if match is None:
        raise InputError(
            f"the fault {text!r} must be written KIND[=VALUE][:DRONE][@START[-END]], as in silent:2@10"
        )
    kind, value, drone, start, end = match.groups()
    if kind not in _KINDS:
        raise InputError(unknown_name("fault", kind, _KINDS))
    default, least, largest = _VALUES.get(kind, (0.0, 1.0, -1.0))
    fault = Fault(
        kind,
        float(value) if value else default,
        int(drone) if drone else None,
        float(start) if start else -math.inf,
        float(end) if end else math.inf,
    )
    pair = {fault.value, fault.drone}
    problems = {
        f"must name two drones of 0 to {drones - 1}, as swapped=1:0 does": kind == "swapped"
        and not (len(pair) == 2 and all(each in range(drones) for each in pair)),
        f"takes a value from {least:g} to {largest:g}" if kind in _VALUES else "takes no value": value
        and not least <= fault.value <= largest,
        f"is for a drone that does not exist; they are 0 to {drones - 1}": (fault.drone or 0) >= drones,
        "must start before it ends": fault.end <= fault.start,
    }
    for problem, holds in problems.items():
        if holds:
            raise InputError(f"the fault {text!r} {problem}")
    return fault
