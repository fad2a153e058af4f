"""What the drones of one world do to each other: downwash and contact."""

from swarm_env.backends.quadrotor.blocks import ABSENT, LANES
from swarm_env.backends.quadrotor.rotations import total_thrust
from swarm_env.support.arrays import Ints, Record, Records
from swarm_env.support.kernels import inlined, kernel

# The wake is a cone. It widens by this much per metre of depth, as a round turbulent jet roughly does.
_WAKE_SPREAD = 0.1
_WAKE_DEPTH = 2.0


@inlined
def wake_share(depth: float, offset_squared: float, body_radius: float) -> float:
    """How much of a wake's greatest push is felt `depth` below a drone, and off its axis: 0 to 1.

    The wake's momentum spreads over its growing section. The share rises smoothly from zero at equal
    heights, and falls smoothly to zero at the wake's edge and at its end.
    """
    width = body_radius + _WAKE_SPREAD * depth
    inside = 1.0 - offset_squared / (4.0 * width * width)
    if inside <= 0.0 or depth >= _WAKE_DEPTH:
        return 0.0
    onset = depth * depth / (depth * depth + body_radius * body_radius)
    fade = 1.0 - depth * depth / (_WAKE_DEPTH * _WAKE_DEPTH)
    thinning = body_radius / width
    return onset * fade * thinning * thinning * inside * inside


@inlined
def _x_of(blocks: Records, drone: int) -> float:
    return float(blocks[drone // LANES].position[0, drone % LANES])


@kernel
def interact(blocks: Records, order: Ints, model: Record) -> None:
    """Add each drone's wake to the others' `downwash`, and flag those whose upright cylinders overlap.

    `order` holds one world's drones, and is kept sorted by x, so that only near pairs are looked at.
    """
    for end in range(1, len(order)):
        drone, place = order[end], end
        while place > 0 and _x_of(blocks, order[place - 1]) > _x_of(blocks, drone):
            order[place] = order[place - 1]
            place -= 1
        order[place] = drone

    radius = model.body_radius
    reach = 2.0 * (radius + _WAKE_SPREAD * _WAKE_DEPTH)
    for place in range(len(order)):
        one, i = blocks[order[place] // LANES], order[place] % LANES
        if one.mode[i] == ABSENT:
            continue
        for later in range(place + 1, len(order)):
            other, j = blocks[order[later] // LANES], order[later] % LANES
            dx, dy = other.position[0, j] - one.position[0, i], other.position[1, j] - one.position[1, i]
            if dx > reach:
                break
            offset_squared = dx * dx + dy * dy
            if offset_squared > reach * reach or other.mode[j] == ABSENT:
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
