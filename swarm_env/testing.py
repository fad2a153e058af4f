"""Conformance tests to run on a backend or a policy of your own. Each raises AssertionError at a fault."""

import os
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np

from swarm_env.backends.base import Backend, BackendSetup, Status, VehicleProfile
from swarm_env.backends.registry import DEFAULT_BACKEND, BackendLike, backend_class, make_backend
from swarm_env.columns import ACTIVE
from swarm_env.envs.arguments import ScenarioLike
from swarm_env.envs.batch import BatchEnv
from swarm_env.policies import Policy
from swarm_env.policies.making import policy_for
from swarm_env.scenarios.scenario import Scenario
from swarm_env.scenarios.sections import Box
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Floats

__all__ = ["check_backend", "check_policy"]

_DT = 0.1
_STARTS = np.array([[-1.0, 0.0, 1.0], [0.0, 0.0, 1.0], [1.0, 0.0, 1.0]])
_FLYING = np.array([True, True, False])
_MOVE = np.array([0.1, 0.3, 0.1])
_NEAR = 0.1
# A policy is checked for this many steps, from the start and after the scenario's last event.
_POLICY_STEPS, _STEPS_AFTER_EVENTS = 300, 20
_MOST_ALONE = 4


def check_backend(backend: BackendLike, backend_options: Mapping[str, Any] | None = None) -> None:
    """Fly three drones through hover, a short move, a join, a leave and a second episode.

    The arena is 4 × 4 × 2.5 m about the origin. A real-time backend really flies: stand the drones in a row
    along x, 1 m apart, with free space towards +y. A simulator must also repeat exactly, and keep its worlds
    and its instances apart.

    Args:
        backend: An installed name, `module:name` or a `Backend` class.
        backend_options: Its keyword arguments.
    """
    profile = backend_class(backend).profile(Vehicle())
    _expect(
        isinstance(profile, VehicleProfile) and profile.lag >= 0.0, "profile() must give a VehicleProfile"
    )
    with closing(_make(backend, backend_options, worlds=1)) as instance:
        _check_episode(instance)
        _reset(instance, [1])
    instance.close()
    if not instance.real_time:
        _check_repeatable(backend, backend_options)


def _expect(condition: object, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def _make(backend: BackendLike, options: Mapping[str, Any] | None, worlds: int) -> Backend:
    arena = Box(low=(-2.0, -2.0, 0.0), high=(2.0, 2.0, 2.5))
    setup = BackendSetup(num_worlds=worlds, num_drones=len(_STARTS), dt=_DT, arena=arena, vehicle=Vehicle())
    return make_backend(backend, setup, options)


def _check_arrays(backend: Backend) -> None:
    shape = (backend.setup.num_worlds, backend.setup.num_drones)
    wanted = {
        "position": ((*shape, 3), "float64"),
        "velocity": ((*shape, 3), "float64"),
        "status": (shape, "int8"),
    }
    for name, (size, dtype) in wanted.items():
        array = getattr(backend, name)
        usable = array.shape == size and array.dtype == dtype and array.flags.c_contiguous
        _expect(usable, f"{name} must be a C-contiguous {dtype} array shaped {size}")
        _expect(np.isfinite(array).all(), f"{name} must be finite")
    for name, column in backend.telemetry().items():
        _expect(name.isidentifier() and column.shape == shape, f"telemetry {name!r} must be shaped {shape}")


def _expect_status(backend: Backend, when: str, *statuses: Status) -> None:
    found = [Status(status).name for status in backend.status[0]]
    wanted = [status.name for status in statuses]
    _expect(found == wanted, f"{when}, status must be {wanted}, not {found}")


def _expect_near(backend: Backend, targets: Floats, drones: slice, when: str) -> None:
    miss = np.linalg.norm((backend.position - targets)[:, drones], axis=-1).max()
    _expect(miss < _NEAR, f"{when}, a drone is {miss:.2f} m from where it should be")


def _reset(backend: Backend, seeds: list[int]) -> Floats:
    starts = np.tile(_STARTS, (len(seeds), 1, 1))
    backend.reset(starts, _FLYING.copy(), np.array(seeds, dtype=np.uint64))
    starts[:] = 0.0  # a backend must have copied what it keeps
    _check_arrays(backend)
    _expect_status(backend, "after reset", Status.FLYING, Status.FLYING, Status.WAITING)
    if not backend.real_time:
        _expect_near(backend, _STARTS, slice(None), "after reset")
    _expect(np.abs(backend.velocity).max() < 0.2, "after reset, drones must be at rest")
    return backend.position.copy()


def _fly(backend: Backend, setpoints: Floats, seconds: float) -> Floats:
    """Returns the integral of the reported velocity."""
    travelled, names = np.zeros_like(setpoints), list(backend.telemetry())
    for _ in range(round(seconds / _DT)):
        given, before = setpoints.copy(), backend.velocity.copy()
        backend.step(given)
        _expect(np.array_equal(given, setpoints), "step must not change the setpoints that it is given")
        _expect(list(backend.telemetry()) == names, "telemetry must have the same names at every step")
        _check_arrays(backend)
        travelled += 0.5 * (before + backend.velocity) * _DT
    return travelled


def _check_episode(backend: Backend) -> None:
    home = _reset(backend, [0])
    _fly(backend, home, 1.0)
    _expect_near(backend, home, slice(None), "after hovering")

    before, setpoints = backend.position.copy(), home + _MOVE
    travelled = _fly(backend, setpoints, 3.0)
    _expect_near(backend, setpoints, slice(0, 2), "3 s after a step of its setpoint")
    _expect_near(backend, home, slice(2, 3), "with a setpoint for a waiting drone")
    _expect_near(backend, before + travelled, slice(0, 2), "by the integral of velocity (m/s, world frame)")

    setpoints[:, 2] = home[:, 2]
    backend.join(2)
    for _ in range(150 if backend.real_time else 0):
        if backend.status[0, 2] == Status.WAITING:
            _fly(backend, setpoints, _DT)
    _expect_status(backend, "after join", Status.FLYING, Status.FLYING, Status.FLYING)
    setpoints[:, 2] = backend.position[:, 2] + _MOVE
    backend.leave(0)
    _expect_status(backend, "after leave", Status.LEFT, Status.FLYING, Status.FLYING)
    _fly(backend, setpoints, 3.0)
    _expect_status(backend, "3 s after leave", Status.LEFT, Status.FLYING, Status.FLYING)
    _expect_near(backend, setpoints, slice(1, 3), "after a join and a leave")

    if not backend.real_time:
        setpoints[:, 1] = backend.position[:, 0]
        _fly(backend, setpoints, 5.0)
        _expect_status(backend, "where a drone had left", Status.LEFT, Status.FLYING, Status.FLYING)
        _expect_near(backend, setpoints, slice(1, 3), "where a drone had left")


def _check_repeatable(backend: BackendLike, options: Mapping[str, Any] | None) -> None:
    with closing(_make(backend, options, 1)) as alone, closing(_make(backend, options, 2)) as batch:
        setpoints, pair = _reset(alone, [7]) + _MOVE, _reset(batch, [3, 7]) + _MOVE
        pair[0] -= 2.0 * _MOVE
        for _ in range(10):
            _fly(alone, setpoints, _DT)
            _fly(batch, pair, _DT)
        first = alone.position.copy()
        same = np.allclose(first[0], batch.position[1], rtol=0.0, atol=1e-9)
        _expect(same, "a world must depend on its own seed and setpoints alone")
        batch.close()
        _reset(alone, [7])
        _fly(alone, setpoints, 1.0)
        _expect(
            np.allclose(first, alone.position, rtol=0.0, atol=1e-9), "the same seed must give the same run"
        )


def check_policy(
    policy: str | os.PathLike[str] | type[Policy] | Policy,
    scenario: ScenarioLike = "paper-join",
    backend: BackendLike = DEFAULT_BACKEND,
) -> None:
    """Check that a policy is decentralised and that `reset` makes it forget.

    It flies two worlds, past the scenario's last event. Then the observations are replayed in another order,
    and those of some drones alone, and must bring the same actions, words included, wherever a drone is
    active.

    Args:
        policy: Anything that `make_policy` takes, or a policy that it made. To check a view, give a
            `ViewPolicy`.
        scenario: What it flies.
        backend: What it flies on.
    """
    scenario = Scenario.load(scenario)
    controller, scenario = policy_for(policy, scenario, backend)
    events = [
        change.step + _STEPS_AFTER_EVENTS for change in scenario.changes if change.step < scenario.steps
    ]
    observed, acted = [], []
    with closing(BatchEnv(scenario, backend, num_worlds=2)) as env:
        controller.reset()
        observations, _ = env.reset(seed=0)
        for _ in range(min(scenario.steps, max([_POLICY_STEPS, *events]))):
            observed.append(observations.reshape(-1, observations.shape[-1]).copy())
            actions = np.array(controller.act(observations))
            acted.append(actions.reshape(-1, actions.shape[-1]))
            observations = env.step(actions)[0]
    seen, done = np.array(observed), np.array(acted)
    active, rows = seen[..., ACTIVE] > 0.5, np.arange(seen.shape[1])
    # Rows that are never active would compare nothing. Of the others, the last are those that join.
    flown = rows[active.any(axis=0)]
    alone = np.unique(flown[np.linspace(0, len(flown) - 1, _MOST_ALONE).astype(int)])
    replays = [
        ("after reset(), the same observations must bring the same actions", rows),
        ("a row's action must not depend on its place in the batch", rows[::-1]),
        *(("a row's action must not depend on other rows", chosen) for chosen in alone[:, None]),
    ]
    for message, chosen in replays:
        controller.reset()
        again = np.array([np.array(controller.act(step)) for step in seen[:, chosen]])
        counted = active[:, chosen]
        _expect(np.allclose(again[counted], done[:, chosen][counted], rtol=0.0, atol=1e-4), message)
    controller.reset()
