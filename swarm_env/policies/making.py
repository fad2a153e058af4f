"""Making a policy from its name, its class or its file."""

import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

from swarm_env.backends.registry import DEFAULT_BACKEND, BackendLike
from swarm_env.errors import InputError, ScenarioError, ScenarioWarning
from swarm_env.policies.base import Policy
from swarm_env.scenarios.policy_tables import stray_keys, unknown_keys
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support import plugins
from swarm_env.task.context import PolicyContext, context_for

# The entry point that opens a policy given as a path.
CHECKPOINT = "checkpoint"

_WITH_VIEW = re.compile(r"(?P<path>.+)@(?P<view>[\w.]+:\w+)")


def make_policy(
    name: str | os.PathLike[str] | type[Policy],
    scenario: str | os.PathLike[str] | Scenario,
    backend: BackendLike = DEFAULT_BACKEND,
    **parameters: Any,
) -> Policy:
    """A policy for a scenario. `name` is an installed name, `module:name`, a class or a checkpoint's path.

    A checkpoint is a weight file, a training folder or an ONNX file. If it was trained on a view of your own,
    give that as `view=`, or write the name as `PATH@module:name`.

    `backend` tells it the type of vehicle. `parameters` go over those in the scenario's `[policy.NAME]`.
    """
    scenario = Scenario.load(scenario)
    if isinstance(name, type):
        factory, name = name, name.__name__
    elif isinstance(name, str | os.PathLike):
        if is_checkpoint(name):
            path, view = split_checkpoint(name)
            name, parameters = CHECKPOINT, {"path": path, **({"view": view} if view else {}), **parameters}
        name = os.fspath(name)
        factory = plugins.load(plugins.POLICIES, "policy", name)
    else:
        raise InputError(f"a policy is given by its name, path or class, not as a {type(name).__name__}")
    if not callable(factory):
        raise InputError(f"the policy {name!r} must be a subclass of swarm_env.Policy, or make one")
    own_tables = _names_of(factory, name)
    from_scenario = {
        key: value for table in own_tables for key, value in scenario.policy.get(table, {}).items()
    }
    _check_other_tables(scenario, own_tables)
    if "view" not in parameters:
        _refuse_import(from_scenario.get("view"), scenario)
    parameters = {**from_scenario, **parameters}
    plugins.check_keywords(factory, parameters, f"{name} parameter")
    policy: Policy = factory(context_for(scenario, backend), **parameters)
    if not flies(policy):
        raise InputError(f"{name!r} made a {type(policy).__name__}, not a policy with act() and reset()")
    return policy


def _names_of(factory: Any, given: str) -> list[str]:
    """Every name under which a scenario may hold this policy's parameters; a later one outranks the rest."""
    if given in plugins.installed(plugins.POLICIES):
        installed = []
    else:
        installed = plugins.installed_names(plugins.POLICIES, factory)
    name = getattr(factory, "__name__", given)
    return [*installed, name, f"{getattr(factory, '__module__', '')}:{name}", given]


def _check_other_tables(scenario: Scenario, own: list[str]) -> None:
    for name, table in scenario.policy.items():
        if name not in own:
            for problem in unknown_keys(name, table):
                raise ScenarioError(f"scenario {scenario.name}: [policy.{name}]: {problem}")
            for problem in stray_keys(name, table, Scenario):
                warnings.warn(f"scenario {scenario.name}: {problem}", ScenarioWarning, stacklevel=3)


def _refuse_import(view: object, scenario: Scenario) -> None:
    """A scenario may have come with someone else's network, so it too must not choose what is imported."""
    if isinstance(view, str) and ":" in view and view.partition(":")[0] not in sys.modules:
        raise InputError(
            f"scenario {scenario.name} names the view {view!r}, and a scenario may not import code. If you "
            f"trust that module, give the policy as PATH@{view}, or the view as view= in make_policy."
        )


def flies(policy: object) -> bool:
    return all(callable(getattr(policy, method, None)) for method in ("act", "reset"))


def policy_for(
    policy: str | os.PathLike[str] | type[Policy] | Policy, scenario: Scenario, backend: BackendLike
) -> Policy:
    """Make a policy, or take one that is made already and warn if that was for another flight."""
    if isinstance(policy, str | os.PathLike | type):
        return make_policy(policy, scenario, backend)
    if not flies(policy):
        raise InputError(
            f"a policy is a name, a path, or a subclass of swarm_env.Policy, not a {type(policy).__name__}. "
            "Put a function of observations in its compute(), or a network in a ViewPolicy's forward()."
        )
    told = getattr(policy, "context", None)
    if isinstance(told, PolicyContext) and (
        differences := _differences(told, context_for(scenario, backend))
    ):
        warnings.warn(
            f"this {type(policy).__name__} was made for {', and for '.join(differences)}. "
            "Give make_policy the scenario and the backend that it is to fly.",
            ScenarioWarning,
            stacklevel=3,
        )
    return policy


def _differences(told: PolicyContext, true: PolicyContext) -> list[str]:
    found = []
    if told.vehicle.kind != true.vehicle.kind:
        found.append(f"the vehicle {told.vehicle.kind!r} but flies {true.vehicle.kind!r}")
    elif told.vehicle != true.vehicle:
        found.append(f"a {told.vehicle.kind!r} with another lag, gain or limit")
    for field in ("dt", "safety_radius"):
        if getattr(told, field) != getattr(true, field):
            found.append(f"{field} = {getattr(told, field):g} but flies {getattr(true, field):g}")
    if told.sensing.nearby > true.sensing.nearby:
        found.append(f"sensing.nearby = {told.sensing.nearby} but has {true.sensing.nearby}")
    if told.curve != true.curve:
        found.append("another curve")
    return found


def split_checkpoint(name: str | os.PathLike[str]) -> tuple[str, str | None]:
    """`PATH@module:name` as the path and the view's name, which is None if there is none."""
    text = os.fspath(name)
    match = _WITH_VIEW.fullmatch(text)
    return (match["path"], match["view"]) if match and not Path(text).exists() else (text, None)


def is_checkpoint(name: str | os.PathLike[str]) -> bool:
    """Whether a policy is named by a path."""
    if not isinstance(name, str):
        return True
    if name in plugins.installed(plugins.POLICIES):
        return False
    name = split_checkpoint(name)[0]
    path = Path(name)
    return bool(name) and (path.name != name or path.exists() or (":" not in name and bool(path.suffix)))
