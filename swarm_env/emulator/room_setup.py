"""A room of software drones: where they stand, what they are, and what will go wrong."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from swarm_env.backends.crazyflie.fleets.fleet import FleetLike, Member, initial_places, load_fleet
from swarm_env.backends.crazyflie.fleets.uris import parse_uri
from swarm_env.backends.shield.clearances import spacing
from swarm_env.emulator.faults import parse_fault
from swarm_env.errors import InputError, ScenarioWarning
from swarm_env.scenarios.scenario import Scenario
from swarm_env.scenarios.sections import Faults
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Floats
from swarm_env.support.validation import Table
from swarm_env.task.starts import draw_starts

MAX_DRONES = 100
FIRMWARE, OLD_FIRMWARE = "2026.08", "2024.10"
HARMFUL_STALL = 0.2
"""Seconds for which the drones may be held up. The pilot takes an older state for a gap in the link."""
_CAMERA_FAULTS = ("frozen", "body-yaw", "body-tilt", "pose-delay", "swapped", "y-up")
_CHANNEL = 80
_WALL_GAP = 0.4


class RoomSetup(Table):
    stands: dict[str, tuple[float, float]]
    """x and y on the floor, which is at z = 0, by name."""
    faults: tuple[str, ...] = ()
    mocap: bool = False
    """Whether they depend on motion capture; if not, they know their positions, as with Loco."""
    auto_arming: bool = True
    firmware: str = FIRMWARE
    radios: tuple[tuple[int, int], ...] = ()
    """The dongle and channel of each drone; if empty, they are reached over UDP."""
    port: int = 0
    """The first of consecutive ports, or 0 for any free ones."""
    seed: int = 0
    vehicle: Vehicle = Vehicle()
    air: Faults = Faults()
    """Of a scenario's faults, the wind."""


def make_room_setup(
    scenario: Scenario,
    seed: int,
    faults: Sequence[str],
    *,
    mocap: bool,
    auto_arming: bool = True,
    radio: bool = False,
    firmware: str = FIRMWARE,
    port: int = 0,
    like: FleetLike | None = None,
) -> RoomSetup:
    """The drones stand under starts drawn for the scenario, or take names, places and radios from `like`."""
    count = scenario.roster_size
    if count > MAX_DRONES:
        raise InputError(f"the scenario has {count:,} drones, and at most {MAX_DRONES} can be emulated")
    faults = [faults] if isinstance(faults, str) else faults
    for fault in faults:
        if (kind := parse_fault(fault, count).kind) in _CAMERA_FAULTS and not mocap:
            problem = f"the fault {fault!r} is one of motion capture, and these drones have none"
            if kind != "frozen":  # which has always been taken without
                raise InputError(f"{problem}. Add --mocap virtual, or mocap=True.")
            warnings.warn(problem, ScenarioWarning, stacklevel=3)
    if firmware not in (FIRMWARE, OLD_FIRMWARE):
        raise InputError(f"the firmware must be {FIRMWARE!r} or {OLD_FIRMWARE!r}, not {firmware!r}")
    fleet = [] if like is None else load_fleet(like)
    if like is not None and len(fleet) < count:
        raise InputError(f"the scenario needs {count} drones, and the fleet has {len(fleet)}")
    members, stands = fleet[:count], initial_places(fleet)
    places = [stands[member.name] for member in members if member.name in stands]
    if len(places) < count:
        places = _spread(
            scenario, draw_starts(scenario, np.array([seed], dtype=np.uint64))[0, :, :2]
        ).tolist()
    names = [member.name for member in members] or scenario.agents
    return RoomSetup(
        stands=dict(zip(names, places, strict=True)),
        faults=tuple(faults),
        mocap=mocap,
        auto_arming=auto_arming and not scenario.vehicle.needs_arming,
        firmware=firmware,
        radios=_radios(members, count) if radio else (),
        port=port,
        seed=seed,
        vehicle=scenario.vehicle,
        air=scenario.faults,
    )


def _radios(members: Sequence[Member], count: int) -> tuple[tuple[int, int], ...]:
    """The drones share dongles and channels as those of the fleet do."""
    uris = [parse_uri(member.uri) for member in members]
    dongles = list(dict.fromkeys(uri.dongle for uri in uris))
    shared = tuple(
        (dongles.index(uri.dongle), _CHANNEL if uri.channel is None else uri.channel) for uri in uris
    )
    return shared or ((0, _CHANNEL),) * count


def _spread(scenario: Scenario, places: Floats) -> Floats:
    """Starts may be above each other, but drones on the floor must stand apart, and clear of the walls."""
    bounds, least = scenario.bounds, spacing(scenario.safety_radius) + 0.1
    low, high = np.add(bounds.low[:2], _WALL_GAP), np.subtract(bounds.high[:2], _WALL_GAP)
    turns = np.arange(len(places))
    nudge = 1e-6 * np.column_stack([np.cos(turns), np.sin(turns)])
    for _ in range(1000):
        places = np.clip(places, low, high) + nudge
        offset = places[:, None] - places[None]
        distance = np.linalg.norm(offset, axis=-1)
        np.fill_diagonal(distance, math.inf)
        if distance.min() > least - 0.01:
            break
        places = places + 0.5 * np.einsum("ij,ijk->ik", np.maximum(least / distance - 1.0, 0.0), offset)
    return places
