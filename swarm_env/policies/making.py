"""Making a policy from its name, its class or its file."""

import difflib
import inspect
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from swarm_env.backends.registry import DEFAULT_BACKEND, BackendLike
from swarm_env.errors import InputError, ScenarioError, ScenarioWarning
from swarm_env.policies.base import Policy
from swarm_env.policies.crossings import check_crossings
from swarm_env.scenarios.policy_tables import (
    EPISODE_KEYS,
    LIKELY_PARAMETERS,
    parameters_of,
    stray_keys,
    unknown_keys,
)
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support import plugins
from swarm_env.task.context import NeedsRadioError, PolicyContext, context_for, require_radio
from swarm_env.task.view import View

# The entry point that opens a policy given as a path.
CHECKPOINT = "checkpoint"

_TYPO_LIKENESS = 0.75
_WITH_VIEW = re.compile(r"(?P<path>.+)@(?P<view>[\w.]+:\w+)")


def make_policy(
    name: str | os.PathLike[str] | type[Policy],
    scenario: str | os.PathLike[str] | Scenario,
    backend: BackendLike = DEFAULT_BACKEND,
    **parameters: Any,
) -> Policy:
    """Make a policy for a scenario and a type of vehicle.

    Args:
        name: An installed name, `module:name`, a class, or the path of a checkpoint: a weight file, a
            training folder or an ONNX file. For one that was trained on a view of your own, write
            `PATH@module:name`, or give `view=`.
        scenario: A built-in name, a TOML file or a `Scenario`.
        backend: What it will fly on. This tells it the type of vehicle.
        **parameters: The policy's own. They go over those in the scenario's `[policy.NAME]`.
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
    _check_other_tables(scenario, own_tables, factory)
    in_force = {key: value for key, value in from_scenario.items() if key not in parameters}
    refuse_imports(in_force, f"scenario {scenario.name}", CHECKPOINT in own_tables)
    parameters = {**from_scenario, **parameters}
    plugins.check_keywords(factory, parameters, f"{name} parameter")
    context = context_for(scenario, backend)
    if getattr(factory, "needs_radio", False):
        require_radio(context, f"the policy {name}")
    try:
        policy: Policy = factory(context, **parameters)
    except (TypeError, AttributeError) as error:
        if not inspect.isfunction(factory) or "context" in inspect.signature(factory).parameters:
            raise
        raise InputError(
            f"{name!r} was called with a PolicyContext, to make a policy, and failed: {error}. A function of "
            "observations belongs in the compute() of a subclass of swarm_env.Policy."
        ) from error
    if not flies(policy):
        raise InputError(f"{name!r} made a {type(policy).__name__}, not a policy with act() and reset()")
    if getattr(policy, "_blind_at_crossings", False):
        check_crossings(name, scenario)
    return policy


def _names_of(factory: Any, given: str) -> list[str]:
    """Every name under which a scenario may hold this policy's parameters; a later one outranks the rest."""
    if given in plugins.installed(plugins.POLICIES):
        installed = []
    else:
        installed = plugins.installed_names(plugins.POLICIES, factory)
    name = getattr(factory, "__name__", given)
    return [*installed, name, f"{getattr(factory, '__module__', '')}:{name}", given]


def _check_other_tables(scenario: Scenario, own: list[str], factory: Any) -> None:
    """A table may be for any policy, installed here or not. But a slip in one must not pass unseen."""
    where = f"scenario {scenario.name}"
    for name, table in scenario.policy.items():
        if name in own:
            continue
        if name in plugins.installed(plugins.POLICIES):
            for problem in unknown_keys(name, table).values():
                raise ScenarioError(f"{where}: [policy.{name}]: {problem}")
            continue
        for key, problem in stray_keys(name, table, Scenario):
            if _is_parameter(key, name.rpartition(":")[2]):
                continue
            if key in EPISODE_KEYS:
                raise ScenarioError(f"{where}: {problem}")
            if key not in LIKELY_PARAMETERS:
                warnings.warn(f"{where}: {problem}", ScenarioWarning, stacklevel=3)
        alike = difflib.get_close_matches(name.lower(), [each.lower() for each in own], cutoff=_TYPO_LIKENESS)
        # A name with more to it, such as robust2, is a variant of the user's own.
        variant = any(each.lower() in name.lower() and len(each) < len(name) for each in own)
        if (
            alike
            and not variant
            and not scenario.policy.keys() & own
            and table.keys() <= {*(parameters_of(factory) or ())}
        ):
            message = f"{where}: {own[-1]} does not read [policy.{name}]. Did you mean [policy.{own[-1]}]?"
            warnings.warn(message, ScenarioWarning, stacklevel=3)


def _is_parameter(key: str, class_name: str, parent: type[Policy] = Policy) -> bool:
    """Whether a policy class of that name has been imported, and takes the key."""
    return any(
        (each.__name__ == class_name and key in (parameters_of(each) or [key]))
        or _is_parameter(key, class_name, each)
        for each in parent.__subclasses__()
    )


def refuse_imports(parameters: Mapping[str, Any], source: str, checkpoint: bool = False) -> None:
    """Parameters from a file may have come with someone else's network, and must not choose what is run."""
    for key, kind in {"view": View, **({"base": Policy} if checkpoint else {})}.items():
        name = parameters.get(key)
        if not isinstance(name, str) or ":" not in name or isinstance(name, plugins.TypedName):
            continue
        if plugins.loaded_class(name, kind) is None:
            raise InputError(
                f"{source} names the {key} {name!r}, and a scenario may not import code, nor may any other "
                f"file. If you trust that module, name it yourself: as {key}= in make_policy, or with "
                f"--set policy.{CHECKPOINT if checkpoint else 'NAME'}.{key}={name}"
            )


def flies(policy: object) -> bool:
    return all(callable(getattr(policy, method, None)) for method in ("act", "reset"))


def policy_for(
    policy: str | os.PathLike[str] | type[Policy] | Policy,
    scenario: Scenario,
    backend: BackendLike,
    /,
    **parameters: Any,
) -> tuple[Policy, Scenario]:
    """A policy, and the scenario to fly it in, which has a radio if the policy needs one.

    The policy is made with `parameters`. One that is made already brings a warning if that was for another
    flight.
    """
    if isinstance(policy, str | os.PathLike | type):
        try:
            return make_policy(policy, scenario, backend, **parameters), scenario
        except NeedsRadioError:
            scenario = Scenario.load(scenario, radio={})
        return make_policy(policy, scenario, backend, **parameters), scenario
    if not flies(policy):
        raise InputError(
            f"a policy is a name, a path, or a subclass of swarm_env.Policy, not a {type(policy).__name__}. "
            "Put a function of observations in its compute(), or a network in a ViewPolicy's forward()."
        )
    told, needs_radio = getattr(policy, "context", None), getattr(policy, "needs_radio", False)
    if isinstance(told, PolicyContext) and needs_radio and scenario.radio is None:
        scenario = Scenario.load(scenario, radio=told.radio)
    if isinstance(told, PolicyContext) and (
        differences := _differences(told, context_for(scenario, backend))
    ):
        warnings.warn(
            f"this {type(policy).__name__} was made for {', and for '.join(differences)}. "
            "Give make_policy the scenario and the backend that it is to fly.",
            ScenarioWarning,
            stacklevel=3,
        )
    return policy, scenario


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
    if told.radio not in (None, true.radio):
        found.append("another [radio] table")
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
