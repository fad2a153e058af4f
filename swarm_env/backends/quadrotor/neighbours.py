"""What the drones of one world do to each other: downwash and contact."""

import math
from typing import NamedTuple

from swarm_env.backends.quadrotor.blocks import ABSENT, LANES
from swarm_env.backends.quadrotor.rotations import total_thrust
from swarm_env.kernels.compiling import inlined
from swarm_env.kernels.maths import clip
from swarm_env.kernels.neighbour_search import POINT, Tree, build, close_pairs
from swarm_env.support.arrays import Ints, Record, Records

# The wake's shape is fitted to Neural-Swarm's flights, which cover depths of 0.2 to 0.7 m. Its section is a
# bell curve, whose deviation starts at a share of the body's radius and grows with depth.
_WAKE_WIDTH, _WAKE_SPREAD = 0.75, 0.044
# Body radii of depth at which the push on the axis has halved: 0.46 m under a Crazyflie.
_HALVING_DEPTH = 7.67
# Outside the data, the wake is brought to zero: at four deviations sideways, and between two depths in m.
_WAKE_EDGE, _FADING_DEPTH, _WAKE_DEPTH = 4.0, 1.0, 2.0
_BELL_AT_EDGE = math.exp(-0.5 * _WAKE_EDGE**2)


@inlined
def _smooth_step(x: float) -> float:
    x = clip(x, 0.0, 1.0)
    return x * x * (3.0 - 2.0 * x)


@inlined
def _deviation(depth: float, body_radius: float) -> float:
    return _WAKE_WIDTH * body_radius + _WAKE_SPREAD * depth


@inlined
def wake_share(depth: float, offset_squared: float, body_radius: float) -> float:
    """How much of a wake's greatest push is felt `depth` below a drone, and off its axis: 0 to 1.

    The share rises smoothly from zero at equal heights, over the first body's width of depth.
    """
    variance = _deviation(depth, body_radius) ** 2
    if offset_squared >= _WAKE_EDGE**2 * variance or depth >= _WAKE_DEPTH:
        return 0.0
    bell = max(math.exp(-0.5 * offset_squared / variance) - _BELL_AT_EDGE, 0.0)
    onset = _smooth_step(depth / (2.0 * body_radius))
    fade = _smooth_step((_WAKE_DEPTH - depth) / (_WAKE_DEPTH - _FADING_DEPTH))
    return onset * fade * bell / (1.0 + depth / (_HALVING_DEPTH * body_radius))


class Crowd(NamedTuple):
    """What the search for neighbours works on."""

    order: Ints
    """(worlds, drones) Each world's drones, as the last search left them."""
    tree: Tree
    """Scratch space for one thread."""


@inlined
def interact(blocks: Records, world: int, crowd: Crowd, regroup: bool, model: Record) -> None:
    """Add each drone's wake to the others' `downwash`, and flag those whose upright cylinders overlap."""
    order, tree, first = crowd.order[world], crowd.tree, world * model.drones
    for drone in range(len(order)):
        block, lane = blocks[(first + drone) // LANES], (first + drone) % LANES
        for axis in range(3):
            tree.points[drone, axis, 0] = block.position[axis, lane]
    radius = model.body_radius
    reach = _WAKE_EDGE * _deviation(_WAKE_DEPTH, radius)
    for cell in range(build(tree, order, POINT, regroup)):
        for pair in tree.pairs[: close_pairs(tree, order, cell, (reach, reach, _WAKE_DEPTH), POINT)]:
            one, i = blocks[(first + pair[0]) // LANES], (first + pair[0]) % LANES
            other, j = blocks[(first + pair[1]) // LANES], (first + pair[1]) % LANES
            dx, dy = other.position[0, j] - one.position[0, i], other.position[1, j] - one.position[1, i]
            offset_squared = dx * dx + dy * dy
            if offset_squared > reach * reach or one.mode[i] == ABSENT or other.mode[j] == ABSENT:
                continue
            dz = other.position[2, j] - one.position[2, i]
            if (
                model.finds_contacts
                and abs(dz) < model.body_height
                and offset_squared < 4.0 * radius * radius
            ):
                one.collided[i] = other.collided[j] = 1
            share = model.downwash * wake_share(abs(dz), offset_squared, radius)
            if dz > 0.0:
                one.downwash[i] += share * total_thrust(other, j)
            else:
                other.downwash[j] += share * total_thrust(one, i)
