import importlib.util
from contextlib import ExitStack, closing

import numpy as np
import pytest

from swarm_env.backends import BackendSetup
from swarm_env.backends.quadrotor.blocks import Mode
from swarm_env.backends.quadrotor.simulation import Simulation
from swarm_env.backends.registry import make_backend
from swarm_env.scenarios.sections import Box
from swarm_env.scenarios.vehicle import Vehicle

NEEDS = {"quadrotor": "swarm_env", "pybullet": "pybullet", "gym-pybullet-drones": "gym_pybullet_drones"}


def installed(name):
    if importlib.util.find_spec(NEEDS[name]) is None:
        pytest.skip(f"{NEEDS[name]} is not installed")
    return name


@pytest.fixture(params=list(NEEDS))
def any_backend(request):
    return installed(request.param)


@pytest.fixture(params=["quadrotor", "pybullet"])
def stock_backend(request):
    """The two that fly the stock firmware."""
    return installed(request.param)


def _setup(positions, seeds, dt=0.1, vehicle=None, floor=0.0, **air):
    starts = np.tile(np.array(positions, dtype=float), (len(seeds), 1, 1))
    arena = Box(low=(-50.0, -50.0, floor), high=(50.0, 50.0, 50.0))
    worlds, drones, _ = starts.shape
    vehicle = Vehicle(**(vehicle or {}))
    return BackendSetup(
        num_worlds=worlds, num_drones=drones, dt=dt, arena=arena, vehicle=vehicle, **air
    ), starts


@pytest.fixture
def launch():
    """Make a backend whose drones hover at `positions`, with a world for each seed."""
    with ExitStack() as stack:

        def make(name, positions, seeds=(0,), options=None, **settings):
            setup, starts = _setup(positions, seeds, **settings)
            backend = stack.enter_context(closing(make_backend(installed(name), setup, options)))
            backend.reset(starts, np.ones(setup.num_drones, dtype=bool), np.array(seeds, dtype=np.uint64))
            return backend

        yield make


@pytest.fixture(scope="session")
def make_fleet():
    def make(positions, mode=Mode.POSITION, seeds=(0,), **settings):
        setup, starts = _setup(positions, seeds, **settings)
        fleet = Simulation(setup)
        fleet.reset(starts, mode, np.array(seeds, dtype=np.uint64))
        return fleet

    return make


@pytest.fixture(scope="session")
def fly():
    """Fly to setpoints, fixed or a function of time. Returns (steps, worlds, drones, 3), after each step."""

    def run(flier, setpoints, seconds):
        setup, path = flier.setup, []
        for step in range(round(seconds / setup.dt)):
            wanted = setpoints(step * setup.dt) if callable(setpoints) else setpoints
            flier.step(np.zeros((setup.num_worlds, setup.num_drones, 3)) + wanted)
            path.append(flier.read("position") if isinstance(flier, Simulation) else flier.position.copy())
        return np.array(path)

    return run
