"""Simulated Crazyflies that can stand, take off, fly, land and fall."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarm_env.backends.base import BackendSetup
from swarm_env.backends.quadrotor import controller
from swarm_env.backends.quadrotor.blocks import BLOCK, LANES, MODEL, WORLD, Mode
from swarm_env.backends.quadrotor.dynamics import ground_gain
from swarm_env.backends.quadrotor.estimator import estimator_gains
from swarm_env.backends.quadrotor.neighbours import Crowd
from swarm_env.backends.quadrotor.stepping import advance, blow
from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.neighbour_search import POINT, make_tree
from swarm_env.kernels.streams import derive, uniform
from swarm_env.kernels.threads import over_worlds
from swarm_env.scenarios.vehicle import GRAVITY
from swarm_env.support.arrays import Bools, Floats, Keys, Records

# The purposes for which a world's seed is split.
_VEHICLE, _GUSTS = range(2)
_TICK_NS = 20.0


def floor_of(setup: BackendSetup) -> float:
    """The floor is at z = 0, unless the arena reaches lower."""
    return min(0.0, setup.arena.low[2])


class Simulation:
    """The drones of all worlds, each with the stock controller, in steps of `setup.dt`.

    `read` and `write` reach any quantity of `blocks.BLOCK`, shaped (worlds, drones) or (worlds, drones, k).
    Touching the floor, touching another drone and tumbling are recorded in `impact`, `collided` and
    `tumbled` until they are overwritten. With `mishaps_stop_motors`, each also switches the drone off.
    """

    def __init__(self, setup: BackendSetup, mishaps_stop_motors: bool = False) -> None:
        self.setup = setup
        self.shape = (setup.num_worlds, setup.num_drones)
        self._count = setup.num_worlds * setup.num_drones
        self.model = _model(setup, mishaps_stop_motors)
        self.blocks: Records = np.zeros(-(-self._count // LANES), BLOCK)
        self.worlds: Records = np.zeros(setup.num_worlds, WORLD)
        self.streams: Keys = np.zeros(setup.num_worlds, np.uint64)
        self._order = np.tile(np.arange(setup.num_drones), (setup.num_worlds, 1))
        self._states: dict[int, tuple[Any, ...]] = {}
        beat = float(self.model["beat"][0])
        longest_latency = beat * math.ceil((setup.vehicle.latency + setup.vehicle.latency_spread) / beat)
        self.sent: Floats = np.zeros((math.ceil(longest_latency / setup.dt) + 1, *self.shape, 3))
        """The setpoints of the last steps, as a ring."""
        self.state = self._state_for(0)
        """What `stepping.advance` works on."""
        self.ticks_per_step = int(self.model["ticks_per_step"][0])
        self.steps = 0

    def reset(self, positions: Floats, modes: ArrayLike, seeds: Keys) -> None:
        """Put all drones at rest and level. Those that are not `OFF` are trimmed, as after a long hover."""
        vehicle = self.setup.vehicle
        self.steps = 0
        self.streams[:] = derive(seeds, _GUSTS)
        self.worlds.fill(0)
        draws = np.empty((3, len(seeds)))
        _draw(derive(seeds, _VEHICLE), draws, self.worlds, self.streams, self.setup.gust)
        self.worlds["latency"] = vehicle.latency + vehicle.latency_spread * draws[2]
        self.sent[:] = positions
        self._order[:] = np.argsort(positions[..., 0], axis=1)

        self.blocks.view(np.uint8).fill(0)
        self.blocks["attitude"][:, 3] = self.blocks["heaviness"] = 1.0
        self.blocks["impact"] = -1.0
        self.write("position", positions)
        self.write("heaviness", 1.0 + vehicle.mass_spread * (2.0 * draws[0, :, None] - 1.0))
        self.write("strength", 1.0 + vehicle.thrust_spread * (2.0 * draws[1, :, None] - 1.0))
        self.write("mode", modes)
        self.trim(self.read("mode") > Mode.OFF)

    def trim(self, chosen: Bools) -> None:
        """Set the motors and the thrust integrator of the `chosen` drones to carry their weight."""
        _trim(self.blocks, self.model, np.flatnonzero(chosen))

    def send(self, setpoints: Floats) -> range:
        """Begin a step with these setpoints (worlds, drones, 3), and return its ticks."""
        self.sent[self.steps % len(self.sent)] = setpoints
        self.steps += 1
        return range((self.steps - 1) * self.ticks_per_step, self.steps * self.ticks_per_step)

    def step(self, setpoints: Floats) -> None:
        worlds, drones = self.shape
        size = LANES // math.gcd(drones, LANES)
        ticks = self.send(setpoints)
        cost = _TICK_NS * size * drones * len(ticks)
        over_worlds(self._advance_share, -(-worlds // size), cost, size, ticks)

    def _advance_share(self, first: int, stop: int, size: int, ticks: range) -> None:
        advance(first, stop, size, ticks.start, ticks.stop, *self._state_for(first))

    def _state_for(self, share: int) -> tuple[Any, ...]:
        """Threads share all but the scratch space."""
        if share not in self._states:
            crowd = Crowd(self._order, make_tree(self.shape[1], POINT))
            self._states[share] = (self.blocks, self.worlds, self.streams, crowd, self.sent, self.model)
        return self._states[share]

    def read(self, name: str) -> Records:
        """A copy of one quantity."""
        rows = self.blocks[name].swapaxes(1, -1)
        each = rows.shape[2:]
        return rows.copy().reshape(-1, *each)[: self._count].reshape(*self.shape, *each)

    def write(self, name: str, values: ArrayLike, where: ArrayLike = True) -> None:
        """Set one quantity, for the drones marked in `where`. Both broadcast."""
        rows = self.blocks[name].swapaxes(1, -1)
        chosen = np.broadcast_to(np.asarray(where, dtype=bool), self.shape)
        block, lane = np.divmod(np.flatnonzero(chosen), LANES)
        rows[block, lane] = np.broadcast_to(values, (*self.shape, *rows.shape[2:]))[chosen]


def _model(setup: BackendSetup, mishaps_stop_motors: bool) -> Records:
    vehicle = setup.vehicle
    # A dt that is no multiple of the firmware's period makes the loops run a little faster, never slower.
    ticks_per_step = math.ceil(setup.dt / controller.ATTITUDE_PERIOD - 1e-9)
    tick = setup.dt / ticks_per_step
    ticks_per_beat = math.floor(controller.POSITION_PERIOD / tick + 1e-9)
    beat = tick * ticks_per_beat
    gust_memory = math.exp(-beat / setup.gust_time)
    values = {
        **{name: getattr(vehicle, name) for name in MODEL.names or () if hasattr(vehicle, name)},
        "drones": setup.num_drones,
        "tick": tick,
        "beat": beat,
        "ticks_per_step": ticks_per_step,
        "ticks_per_beat": ticks_per_beat,
        "floor": floor_of(setup),
        "lever": vehicle.arm / math.sqrt(2.0),
        "motor_blend": -math.expm1(-tick / vehicle.motor_lag) if vehicle.motor_lag else 1.0,
        "stall_command": controller.FULL_COMMAND * vehicle.min_thrust / vehicle.max_thrust,
        "peak_command": controller.FULL_COMMAND * vehicle.peak_thrust / vehicle.max_thrust,
        "estimator_gains": estimator_gains(vehicle),
        "cushion": vehicle.ground_effect * (vehicle.rotor_radius / 4.0) ** 2,
        "wind": setup.wind,
        "gust_memory": gust_memory,
        "gust_kick": setup.gust * math.sqrt(1.0 - gust_memory**2),
        "finds_contacts": True,
        "mishaps_stop_motors": mishaps_stop_motors,
    }
    return np.array([tuple(values[name] for name in MODEL.names or ())], MODEL)


@kernel
def _draw(keys: Keys, draws: Floats, worlds: Records, streams: Keys, gust: float) -> None:
    for world in range(len(keys)):
        for row in range(len(draws)):
            draws[row, world] = uniform(keys, world)
        blow(worlds[world], streams, world, 0.0, gust)


@kernel
def _trim(blocks: Records, models: Records, drones: Records) -> None:
    model = models[0]
    for drone in drones:
        block, lane = blocks[drone // LANES], drone % LANES
        gain = ground_gain(block.position[2, lane] - model.floor, model.cushion)
        thrust = 0.25 * GRAVITY * model.mass * block.heaviness[lane] / gain
        for motor in range(4):
            block.thrust[motor, lane] = thrust
        command = controller.FULL_COMMAND * thrust / (model.max_thrust * block.strength[lane])
        block.collective[lane] = command
        surplus = (command - model.thrust_base) / controller.COMMAND_SCALE
        block.velocity_integral[2, lane] = surplus / controller.CLIMB_I
