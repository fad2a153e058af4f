"""Passing states and forces between Bullet and a fleet of one world."""

from swarm_env.backends.quadrotor.blocks import LANES
from swarm_env.backends.quadrotor.neighbours import Crowd
from swarm_env.backends.quadrotor.rotations import axes
from swarm_env.backends.quadrotor.stepping import advance
from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.maths import dot
from swarm_env.support.arrays import Floats, Ints, Keys, Records

STATE_SIZE = 13


@kernel
def export_states(blocks: Records, states: Floats) -> None:
    for drone in range(len(states)):
        block, lane, state = blocks[drone // LANES], drone % LANES, states[drone]
        forward, left, up = axes(block, lane)
        spin = (block.spin[0, lane], block.spin[1, lane], block.spin[2, lane])
        for axis in range(3):
            state[axis], state[7 + axis] = block.position[axis, lane], block.velocity[axis, lane]
            state[10 + axis] = dot((forward[axis], left[axis], up[axis]), spin)
        for part in range(4):
            state[3 + part] = block.attitude[part, lane]


@kernel
def import_states(blocks: Records, present: Ints, states: Floats) -> None:
    """`states` are those of the `present` drones, end to end."""
    for row in range(len(present)):
        block, lane, state = blocks[present[row] // LANES], present[row] % LANES, states[row * STATE_SIZE :]
        for part in range(4):
            block.attitude[part, lane] = state[3 + part]
        frame = axes(block, lane)
        for axis in range(3):
            block.position[axis, lane], block.velocity[axis, lane] = state[axis], state[7 + axis]
            block.spin[axis, lane] = dot(frame[axis], (state[10], state[11], state[12]))


@kernel
def find_wrenches(
    first_tick: int,
    stop_tick: int,
    present: Ints,
    wrenches: Floats,
    blocks: Records,
    worlds: Records,
    streams: Keys,
    crowd: Crowd,
    sent: Floats,
    models: Records,
) -> None:
    """Run the firmware and the forces for the ticks of one step of Bullet's, and write their mean wrenches.

    Within that step the firmware sees a prediction, which Bullet's own result then replaces.
    """
    share = 1.0 / (stop_tick - first_tick)
    for row in range(len(present)):
        for axis in range(3):
            wrenches[row, 0, axis] = wrenches[row, 2, axis] = 0.0
            wrenches[row, 1, axis] = blocks[present[row] // LANES].position[axis, present[row] % LANES]
    # Literal numbers here would make Numba compile `advance` a second time.
    groups = len(worlds)
    for tick in range(first_tick, stop_tick):
        advance(groups - 1, groups, groups, tick, tick + 1, blocks, worlds, streams, crowd, sent, models)
        for row in range(len(present)):
            block, lane = blocks[present[row] // LANES], present[row] % LANES
            forward, left, up = axes(block, lane)
            torque = (block.torque[0, lane], block.torque[1, lane], block.torque[2, lane])
            for axis in range(3):
                wrenches[row, 0, axis] += share * block.force[axis, lane]
                wrenches[row, 2, axis] += share * dot((forward[axis], left[axis], up[axis]), torque)
