"""How much traffic each radio must carry.

A radio polls its drones in turn, and data comes back only inside acknowledgements. So a drone costs the
larger of its two directions, not their sum.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from swarm_env.backends.crazyflie.fleets.fleet import Member
from swarm_env.backends.crazyflie.fleets.uris import parse_uri
from swarm_env.backends.crazyflie.poses.mocap_settings import Mocap

CAPACITY = 300.0
"""Packets per second through one Crazyradio 2.0 that must be set up anew for each, as cflib does it."""
COMFORTABLE = 0.8 * CAPACITY
STREAM_RATE = 10.0
"""The fewest setpoints per second that a flying drone gets, whatever the policy does."""
STATE_RATE = 20
HEALTH_RATE = 5
_LEAST_POSE_RATE, _MOST_POSE_RATE = 20.0, 50.0


class Feed(NamedTuple):
    """What one drone is sent from motion capture."""

    rate: float = 0.0
    """Poses per second; 0 if it finds its position on board."""
    orientation: bool = False
    tilt_pull: float = 0.0
    """1/s at which the orientations correct its estimate of its tilt; 0 unless they alone do so."""


class Traffic(NamedTuple):
    dongle: str
    drones: int
    channels: frozenset[int]
    packets: float
    """Per second."""


def pose_rates(members: Sequence[Member], mocap: Mocap | None, dt: float) -> list[float]:
    """Poses per second for each drone; 0 for one that finds its position on board."""
    dongles = [parse_uri(member.uri).dongle for member in members]
    rates = []
    for member, dongle in zip(members, dongles, strict=True):
        room = math.floor(COMFORTABLE / (dongles.count(dongle) if dongle else 1) - _setpoint_rate(dt))
        fitting = min(max(room, _LEAST_POSE_RATE), _MOST_POSE_RATE)
        rates.append((mocap.rate or fitting) if mocap and member.tracked else 0.0)
    return rates


def traffic(members: Sequence[Member], mocap: Mocap | None, dt: float) -> list[Traffic]:
    """One entry for each radio. Other links have no budget."""
    loads: dict[str, list[tuple[int, float]]] = defaultdict(list)
    for member, poses in zip(members, pose_rates(members, mocap, dt), strict=True):
        uri = parse_uri(member.uri)
        if uri.dongle is not None and uri.channel is not None:
            loads[uri.dongle].append((uri.channel, max(_setpoint_rate(dt) + poses, STATE_RATE + HEALTH_RATE)))
    return [
        Traffic(dongle, len(load), frozenset(each[0] for each in load), sum(each[1] for each in load))
        for dongle, load in loads.items()
    ]


def radio_warnings(radios: Sequence[Traffic]) -> list[str]:
    found = []
    for index, radio in enumerate(radios):
        if radio.packets > COMFORTABLE:
            found.append(
                f"radio {radio.dongle} must carry {radio.packets:.0f} packets/s for {radio.drones} drones, "
                f"and can carry about {CAPACITY:.0f}. Spread them over "
                f"{math.ceil(radio.packets / COMFORTABLE)} radios on different channels."
            )
        found += [
            f"radios {other.dongle} and {radio.dongle} share channel {min(shared)}, so their packets collide"
            for other in radios[:index]
            if (shared := other.channels & radio.channels)
        ]
    return found


def _setpoint_rate(dt: float) -> float:
    return max(1.0 / dt, STREAM_RATE)
