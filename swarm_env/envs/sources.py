"""Where the scenarios of a batch come from: a list, or functions of a seed."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from swarm_env.envs.arguments import ScenarioLike
from swarm_env.errors import InputError, ScenarioError
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support import plugins

ScenarioFunction: TypeAlias = Callable[[int], ScenarioLike]
ScenariosLike: TypeAlias = ScenarioLike | ScenarioFunction | Iterable[ScenarioLike | ScenarioFunction]
Source: TypeAlias = Scenario | ScenarioFunction


def load_sources(given: Any) -> list[Source]:
    """One scenario or function, or several, as a list."""
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping | Scenario)
    if isinstance(given, set | frozenset):
        raise InputError("give the scenarios as a list: a set has no order, so a seed would not repeat")
    sources = [each if callable(each) else Scenario.load(each) for each in (given if several else [given])]
    if not sources:
        raise InputError("the list of scenarios is empty")
    return sources


def name_of(source: Source) -> str:
    return source.name if isinstance(source, Scenario) else plugins.label(source)


def draw(source: Source, seed: int, max_drones: int) -> Scenario:
    """The scenario of a seed."""
    if isinstance(source, Scenario):
        scenario, origin = source, f"the scenario {source.name}"
    else:
        given, origin = source(seed), f"the scenario {name_of(source)}({seed})"
        try:
            scenario = Scenario.load(given)
        except ScenarioError as error:
            raise type(error)(f"{origin}: {error}") from None
    if scenario.roster_size > max_drones:
        raise InputError(
            f"{origin} has {scenario.roster_size} drones with its joins, and max_drones is {max_drones}"
        )
    return scenario
