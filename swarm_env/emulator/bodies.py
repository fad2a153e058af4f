"""The software drones' bodies, on the physics of the `quadrotor` backend.

Its controller flies them too, but sees only what each drone estimates.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swarm_env.backends.base import BackendSetup
from swarm_env.backends.quadrotor.blocks import LANES, LEVEL, Mode
from swarm_env.backends.quadrotor.controller import attitude_loop, position_loop
from swarm_env.backends.quadrotor.dynamics import exert, integrate
from swarm_env.backends.quadrotor.neighbours import Crowd
from swarm_env.backends.quadrotor.simulation import Simulation
from swarm_env.backends.quadrotor.stepping import TUMBLED_BELOW, begin_beat
from swarm_env.emulator.kalman import STATE_SIZE
from swarm_env.emulator.quaternions import compose, from_rotation_vector, gibbs_vector, inverse, rotate
from swarm_env.emulator.room_setup import RoomSetup
from swarm_env.kernels.compiling import kernel
from swarm_env.scenarios.sections import Box
from swarm_env.scenarios.vehicle import GRAVITY
from swarm_env.support.arrays import Bools, Floats, Keys, Record, Records, Vector

TICK = 0.01
# m/s, which is a fall from 11 cm.
_HARD_LANDING = 1.5
_UPSIDE_DOWN = (1.0, 0.0, 0.0, 0.0)
# rad/s and m/s², as a calibrated sensor leaves them. They make an estimate drift that gets no positions.
_IMU_BIAS = (3e-4, -2e-4, 2e-4, 0.0, 0.0, 0.005)


class Demand(NamedTuple):
    """What a drone's firmware asks of its controller."""

    mode: Mode = Mode.OFF
    offset: Vector = (0.0, 0.0, 0.0)
    """From the estimated position to the setpoint."""
    yaw: float = 0.0
    """Radians."""
    tilt: tuple[float, float] = (0.0, 0.0)
    """Degrees of roll and of pitch, nose down, in `LEVEL`."""
    afresh: bool = False
    """Whether to clear the height loop's integrators first."""


class Bodies:
    def __init__(self, room: RoomSetup) -> None:
        count, air = len(room.stands), room.air
        setup = BackendSetup(
            num_worlds=1,
            num_drones=count,
            dt=TICK,
            arena=Box(low=(-1e3, -1e3, 0.0), high=(1e3, 1e3, 1e3)),
            vehicle=room.vehicle,
            wind=air.wind,
            gust=air.gust,
            gust_time=air.gust_time,
        )
        self.rest_height = 0.5 * room.vehicle.body_height
        stands = np.array([(x, y, self.rest_height) for x, y in room.stands.values()])
        self._simulation = Simulation(setup)
        self._simulation.reset(stands[None], Mode.OFF, np.array([room.seed], dtype=np.uint64))
        self.latency = float(self._simulation.worlds["latency"][0])
        """Seconds, as drawn from the vehicle's. It is for the firmware to delay its orders by."""
        self.truth: Floats = np.zeros((count, STATE_SIZE))
        """Each drone's position, velocity and attitude."""
        self.imu: Floats = np.zeros((count, 6))
        """Each drone's mean spin and specific force over the last tick, in its own frame."""
        self._beliefs: Floats = np.zeros((count, STATE_SIZE))
        self.advance([Demand()] * count, np.ones_like(self.truth))  # it compiles

    @property
    def position(self) -> Floats:
        return self.truth[:, :3]

    def advance(self, demands: Sequence[Demand], estimates: Floats) -> None:
        """`estimates` are shaped as `truth`."""
        rows = np.array([(*each.offset, each.yaw, *each.tilt, each.mode, each.afresh) for each in demands])
        _fly(rows, estimates, self._beliefs, self.truth, self.imu, *self._simulation.state)

    def overturned(self) -> Bools:
        x, y = self.truth[:, 6:8].T
        overturned: Bools = 1.0 - 2.0 * (x * x + y * y) < TUMBLED_BELOW
        return overturned

    def impacts(self) -> Floats:
        """The highest speed at which each has met the floor."""
        impacts: Floats = np.maximum(self._simulation.read("impact")[0], 0.0)
        return impacts

    def collided(self) -> Bools:
        collided: Bools = self._simulation.read("collided")[0] > 0
        return collided

    def crashed(self) -> Bools:
        tumbled = self._simulation.read("tumbled")[0] > 0
        crashed: Bools = (self.impacts() > _HARD_LANDING) | self.collided() | tumbled
        return crashed

    def overturn(self, drone: int) -> None:
        self._set_attitude(drone, _UPSIDE_DOWN)

    def turn(self, drone: int, angle: float) -> None:
        """About the vertical, and unnoticed by its gyroscope."""
        x, y, z, w = self.truth[drone, 6:].tolist()
        self._set_attitude(drone, compose(from_rotation_vector((0.0, 0.0, angle)), (x, y, z, w)))

    def _set_attitude(self, drone: int, attitude: Sequence[float]) -> None:
        self.truth[drone, 6:] = attitude
        self._simulation.write("attitude", attitude, np.arange(len(self.truth)) == drone)


@kernel
def _swap(blocks: Records, states: Floats) -> None:
    """Exchange the simulation's positions, velocities and attitudes with `states`."""
    for drone in range(len(states)):
        block, lane, state = blocks[drone // LANES], drone % LANES, states[drone]
        for axis in range(3):
            block.position[axis, lane], state[axis] = state[axis], block.position[axis, lane]
            block.velocity[axis, lane], state[3 + axis] = state[3 + axis], block.velocity[axis, lane]
        for part in range(4):
            block.attitude[part, lane], state[6 + part] = state[6 + part], block.attitude[part, lane]


@kernel
def _instruct(block: Record, lane: int, demand: Floats, estimate: Floats, belief: Floats) -> None:
    """The controller holds a yaw of zero, so it is shown a world that is turned by the yaw wanted."""
    turn = from_rotation_vector((0.0, 0.0, -demand[3]))
    offset = rotate(turn, (demand[0], demand[1], demand[2]))
    velocity = rotate(turn, (estimate[3], estimate[4], estimate[5]))
    attitude = compose(turn, (estimate[6], estimate[7], estimate[8], estimate[9]))
    for axis in range(3):
        block.setpoint[axis, lane], belief[axis], belief[3 + axis] = offset[axis], 0.0, velocity[axis]
    for part in range(4):
        belief[6 + part] = attitude[part]
    block.mode[lane] = int(demand[6])
    if demand[7]:
        block.height_integral[lane] = block.velocity_integral[2, lane] = 0.0


@kernel
def _sense(block: Record, lane: int, truth: Floats, imu: Floats) -> None:
    """From `truth` as it was a tick ago, which is then brought up to date."""
    q, velocity = block.attitude, block.velocity
    before, now = (truth[6], truth[7], truth[8], truth[9]), (q[0, lane], q[1, lane], q[2, lane], q[3, lane])
    turn = gibbs_vector(compose(inverse(before), now))
    midway = compose(before, from_rotation_vector((0.5 * turn[0], 0.5 * turn[1], 0.5 * turn[2])))
    force = (
        (velocity[0, lane] - truth[3]) / TICK,
        (velocity[1, lane] - truth[4]) / TICK,
        (velocity[2, lane] - truth[5]) / TICK + GRAVITY,
    )
    force = rotate(inverse(midway), force)
    for axis in range(3):
        imu[axis], imu[3 + axis] = turn[axis] / TICK + _IMU_BIAS[axis], force[axis] + _IMU_BIAS[3 + axis]
        truth[axis], truth[3 + axis] = block.position[axis, lane], velocity[axis, lane]
    for part in range(4):
        truth[6 + part] = now[part]


@kernel
def _fly(
    demands: Floats,
    estimates: Floats,
    beliefs: Floats,
    truth: Floats,
    imu: Floats,
    blocks: Records,
    worlds: Records,
    streams: Keys,
    crowd: Crowd,
    sent: Floats,
    models: Records,
) -> None:
    model, drones = models[0], len(demands)
    begin_beat(0, 1, 0, blocks, worlds, streams, crowd, sent, model)
    for drone in range(drones):
        _instruct(blocks[drone // LANES], drone % LANES, demands[drone], estimates[drone], beliefs[drone])
    for tick in range(model.ticks_per_step):
        _swap(blocks, beliefs)
        for index in range(len(blocks)):
            if tick == 0:
                position_loop(blocks[index], model)
                for drone in range(index * LANES, min((index + 1) * LANES, drones)):
                    if demands[drone, 6] == LEVEL:
                        blocks[index].tilt[0, drone % LANES] = demands[drone, 4]
                        blocks[index].tilt[1, drone % LANES] = demands[drone, 5]
            attitude_loop(blocks[index], model)
        _swap(blocks, beliefs)
        for index in range(len(blocks)):
            exert(blocks[index], model)
            integrate(blocks[index], model)
    for drone in range(drones):
        _sense(blocks[drone // LANES], drone % LANES, truth[drone], imu[drone])
