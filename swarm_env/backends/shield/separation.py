"""Changing the drones' commands until no two of them close in faster than they could brake.

Each pair that might meet is given a plane that parts the two, and with it a limit on their closing speed.
The limits are then met one at a time, round after round, until all hold together.
"""

import math
from typing import NamedTuple

import numpy as np

from swarm_env.backends.shield.airspace import PARKED, STEERED
from swarm_env.backends.shield.clearances import PARKED_CLEARANCE
from swarm_env.backends.shield.response import attainable, safe_speed
from swarm_env.backends.shield.vectors import minus, moved, store, vector
from swarm_env.kernels.compiling import inlined, kernel
from swarm_env.kernels.maths import clip, dot
from swarm_env.kernels.neighbour_search import PATH, Tree, build, close_pairs, make_tree
from swarm_env.support.arrays import Ints, Record, Records, Vector

_LIMIT = np.dtype(
    [("one", "i8"), ("other", "i8"), ("normal", "f8", (3,)), ("closing", "f8")],  # m/s along the unit normal
    align=True,
)
# Limits beyond this many for each drone are met as they are found, and not kept. Memory stays linear.
_LIMITS_PER_DRONE = 16
# Changed commands may bring other pairs together, so the search is repeated.
_SEARCHES, _ROUNDS = 8, 12
# Where there is no room for all that is asked, doubts and claimed columns must not push drones together.
_CAUTIOUS_SEARCHES = 5
# Metres. It is reached by the fastest passes, and keeps a wild estimate from scattering the swarm.
_MOST_FOR_PASSING = 0.25
# Metres by which a search looks too far, so that it seldom needs repeating.
_SLACK = 0.1
# Metres over the horizon by which a limit may be missed: a tenth of the spacing's margin.
_TOLERANCE = 0.005
# m/s of blame that even a hovering drone takes, so that two which are too close both give way.
_LEAST_BLAME = 0.02


class Scratch(NamedTuple):
    """For one thread."""

    tree: Tree
    members: Ints
    limits: Records


def make_scratch(drones: int) -> Scratch:
    limits = np.zeros(_LIMITS_PER_DRONE * drones + 1, _LIMIT)
    return Scratch(make_tree(drones, PATH), np.zeros(drones, dtype=np.int64), limits)


@inlined
def _fenced(drone: Record, command: Vector) -> Vector:
    least, most = drone.least, drone.most
    x, y, z = command
    return clip(x, least[0], most[0]), clip(y, least[1], most[1]), clip(z, least[2], most[2])


@kernel
def confine(drone: Record, command: Vector, response: Record) -> None:
    """Give a drone a command near this one that the vehicle and the fence allow."""
    velocity, limit = vector(drone.velocity), response.speed_change
    command = _fenced(drone, attainable(command, velocity, response))
    change = minus(command, velocity)
    if dot(change, change) > limit * limit * (1.0 + 1e-9):
        # The vehicle would scale all of it down. Braking for the fence comes first, so only the rest is cut.
        braked = _fenced(drone, velocity)
        braking, rest = minus(braked, velocity), minus(command, braked)
        a, b, c = dot(rest, rest) + 1e-18, dot(rest, braking), min(dot(braking, braking) - limit * limit, 0.0)
        command = moved(braked, rest, clip((math.sqrt(b * b - a * c) - b) / a, 0.0, 1.0))
    store(drone.command, command)


@inlined
def _height_gap(one: Record, other: Record, cautious: bool) -> float:
    """How far the column that one drone claims is above the other's; negative if below."""
    rise = one.position[2] - other.position[2]
    if not cautious:
        return float(rise)
    above = max(rise + min(one.climb, 0.0) - max(other.climb, 0.0), 0.0)
    return float(above + min(rise + max(one.climb, 0.0) - min(other.climb, 0.0), 0.0))


@inlined
def _set_limit(
    limit: Record, one: Record, other: Record, spacing: float, cautious: bool, response: Record
) -> None:
    parked = one.role == PARKED or other.role == PARKED
    flattening, clearance = (1.0, PARKED_CLEARANCE) if parked else (response.flattening, spacing)
    height = flattening * _height_gap(one, other, cautious)
    if not (parked and abs(height) > PARKED_CLEARANCE):
        clearance += one.doubt + other.doubt if cautious else min(one.doubt + other.doubt, 0.0)
    # A drone exactly above another has no side to leave by, so give it one.
    side = 1e-4 if limit.one > limit.other else -1e-4
    offset = (one.position[0] - other.position[0] + side, one.position[1] - other.position[1], height)
    drift = minus(vector(one.velocity), vector(other.velocity))
    clearance += min(response.passing * dot(drift, drift), _MOST_FOR_PASSING)
    drift = (drift[0], drift[1], flattening * drift[2] if height else 0.0)
    # The plane faces the point at which they would be nearest if both braked now, so they can pass at speed.
    square = dot(drift, drift)
    stopping = response.coasting + 0.5 * math.sqrt(square) / response.braking
    time = clip(-dot(offset, drift) / (square + 1e-12), 0.0, stopping)
    normal = moved(offset, drift, time)
    if dot(normal, normal) < 0.25 * spacing * spacing:
        normal = offset  # too late to pass
    length = math.sqrt(dot(normal, normal)) + 1e-12
    room = (dot(normal, offset) + response.coasting * min(dot(normal, drift), 0.0)) / length - clearance
    normal = (normal[0], normal[1], flattening * normal[2])
    scale = 1.0 / (math.sqrt(dot(normal, normal)) + 1e-12)
    store(limit.normal, (scale * normal[0], scale * normal[1], scale * normal[2]))
    limit.closing = safe_speed(room * length * scale, response)


@inlined
def _push(drone: Record, normal: Vector, speed: float, response: Record) -> float:
    """Add `speed` along `normal` to a drone's command, if it can take it. Returns how much it took."""
    if drone.role != STEERED:
        return 0.0
    old = vector(drone.command)
    confine(drone, moved(old, normal, speed), response)
    return dot(vector(drone.command), normal) - dot(old, normal)


@kernel
def _give_way(one: Record, other: Record, normal: Vector, excess: float, response: Record) -> None:
    """Whoever heads for the other gives way. What it cannot do falls to the other."""
    blame = max(-dot(vector(one.command), normal), 0.0) + _LEAST_BLAME
    others_blame = max(dot(vector(other.command), normal), 0.0) + _LEAST_BLAME
    excess -= _push(one, normal, excess * blame / (blame + others_blame), response)
    excess += _push(other, normal, -excess, response)
    if excess > 1e-9:
        _push(one, normal, excess, response)


@inlined
def _meet(limit: Record, drones: Records, response: Record) -> bool:
    """Returns whether the limit was broken."""
    one, other, normal = drones[limit.one], drones[limit.other], vector(limit.normal)
    excess = dot(vector(other.command), normal) - dot(vector(one.command), normal) - limit.closing
    if excess * response.horizon <= _TOLERANCE:
        return False
    _give_way(one, other, normal, excess, response)
    return True


@inlined
def _trace_paths(drones: Records, members: Ints, spacing: float, response: Record, tree: Tree) -> Vector:
    """Write each drone's way under its command. Returns how near two ways must be to matter."""
    fastest = doubt = climb = 0.0
    for index in members:
        drone = drones[index]
        command, velocity = vector(drone.command), vector(drone.velocity)
        fastest = max(fastest, dot(command, command), dot(velocity, velocity))
        doubt, climb = max(doubt, drone.doubt), max(climb, abs(drone.climb))
    stopping = response.horizon + math.sqrt(fastest) / response.braking
    for index in members:
        drone = drones[index]
        for axis in range(3):
            coasted = drone.position[axis] + response.coasting * drone.velocity[axis]
            path = tree.points[index, axis]
            path[0], path[1] = drone.position[axis], coasted
            path[2] = drone.position[axis] + response.horizon * drone.command[axis]
            path[3] = coasted + stopping * drone.command[axis]
    reach = spacing + 2.0 * doubt + min(4.0 * response.passing * fastest, _MOST_FOR_PASSING) + _SLACK
    return reach, reach, reach / response.flattening + 2.0 * climb


@kernel
def separate(drones: Records, members: Ints, spacing: float, response: Record, scratch: Scratch) -> None:
    """Change the commands of the steered among the `members` of one world's `drones`."""
    tree, limits = scratch.tree, scratch.limits
    for search in range(_SEARCHES):
        reach = _trace_paths(drones, members, spacing, response, tree)
        count, broken = 0, False
        for cell in range(build(tree, members, PATH, search == 0)):
            for pair in range(close_pairs(tree, members, cell, reach, PATH)):
                limit = limits[count]
                limit.one, limit.other = tree.pairs[pair, 0], tree.pairs[pair, 1]
                one, other = drones[limit.one], drones[limit.other]
                if one.role == STEERED or other.role == STEERED:
                    _set_limit(limit, one, other, spacing, search < _CAUTIOUS_SEARCHES, response)
                    broken |= _meet(limit, drones, response)
                    count = min(count + 1, len(limits) - 1)
        if not broken:
            return
        for _ in range(_ROUNDS):
            broken = False
            for index in range(count):
                broken |= _meet(limits[index], drones, response)
            if not broken:
                break
