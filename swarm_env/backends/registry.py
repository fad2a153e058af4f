"""Making a backend from its name."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from swarm_env.backends.base import Backend, BackendSetup
from swarm_env.errors import InputError
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support import plugins
from swarm_env.support.checks import whole_number

DEFAULT_BACKEND = "double-integrator"
MAX_BATCH_DRONES = 2_000_000

BackendLike: TypeAlias = str | type[Backend]


def backend_class(backend: BackendLike) -> type[Backend]:
    """The class behind an entry point's name or `module:name`."""
    found = plugins.load(plugins.BACKENDS, "backend", backend) if isinstance(backend, str) else backend
    if not (isinstance(found, type) and issubclass(found, Backend)):
        raise InputError(f"the backend {backend!r} is not a subclass of swarm_env.backends.Backend")
    return found


def check_batch_size(worlds: int, drones: int) -> None:
    if worlds * drones > MAX_BATCH_DRONES:
        raise InputError(
            f"{worlds:,} worlds of {drones:,} drones are too many: "
            f"the limit is {MAX_BATCH_DRONES:,} drones in all"
        )


def setup_for(scenario: Scenario, num_worlds: int = 1) -> BackendSetup:
    """The part of a scenario that a backend may know."""
    num_worlds = whole_number("num_worlds", num_worlds, 1)
    check_batch_size(num_worlds, scenario.roster_size)
    return BackendSetup(
        num_worlds=num_worlds,
        num_drones=scenario.roster_size,
        dt=scenario.dt,
        arena=scenario.bounds,
        vehicle=scenario.vehicle,
        safety_radius=scenario.safety_radius,
        wind=scenario.faults.wind,
        gust=scenario.faults.gust,
        gust_time=scenario.faults.gust_time,
    )


def make_backend(
    backend: BackendLike, setup: BackendSetup, options: Mapping[str, Any] | None = None
) -> Backend:
    factory = backend_class(backend)
    if factory.real_time and setup.num_worlds != 1:
        raise InputError(f"the backend {backend!r} runs in real time, so it has one world only")
    if not isinstance(options, Mapping | None):
        raise InputError(f"backend_options must be a dict, not {type(options).__name__}")
    plugins.check_keywords(factory, options or {}, "backend option")
    return factory(setup, **(options or {}))
