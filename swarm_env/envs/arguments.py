"""The arguments that all forms of the environment share, and how a copy keeps them."""

import os
import warnings
from collections.abc import Mapping
from typing import Any, NoReturn, Self, TypeAlias

import numpy as np
from gymnasium.utils import EzPickle

from swarm_env.errors import InputError
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Bools
from swarm_env.support.names import unknown_name
from swarm_env.task.actions import as_numbers
from swarm_env.task.learner import LearnerView
from swarm_env.task.view import ViewLike

ScenarioLike: TypeAlias = str | os.PathLike[str] | Scenario

DEFAULT_SCENARIO = "paper-50"


def chosen_view(normalized: bool, view: ViewLike | None) -> ViewLike | None:
    if normalized not in (True, False, None):
        raise InputError(f"normalized must be True or False, not {normalized!r}. A view is given as view=.")
    if normalized and view not in (None, LearnerView):
        raise InputError("normalized=True is short for view=swarm_env.LearnerView. Give one of the two.")
    return LearnerView if normalized else view


def read_options(options: Mapping[str, Any] | None, *known: str) -> Mapping[str, Any]:
    """The options of `reset`. An unknown one only warns, since PettingZoo's API test passes one."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dict, not {type(options).__name__}")
    for key in options:
        if key not in known:
            warnings.warn(f"reset() ignores the {unknown_name('option', key, known)}", stacklevel=3)
    return options


def read_mask(options: Mapping[str, Any], worlds: int) -> Bools:
    """The worlds that `reset` is to restart."""
    given = options.get("reset_mask")
    mask = np.ones(worlds, dtype=np.bool_) if given is None else as_numbers(given, kinds="b")
    if mask is None or mask.shape != (worlds,):
        raise InputError(f"reset_mask must be an array of bool shaped ({worlds},)")
    return mask


def refuse_scenario(name: str) -> NoReturn:
    raise AttributeError(
        f"{name} cannot be set. Make another environment, or give BatchEnv a function from a seed to a "
        "scenario, which it calls at each reset."
    )


class Rebuilt(EzPickle):
    """A copy is built anew from the arguments of the outermost constructor, be it a subclass's."""

    _SETTINGS: tuple[str, ...] = ("max_cycles",)
    """Attributes that may be set later, and that a copy keeps too."""

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        made = super().__new__(cls)
        EzPickle.__init__(made, *arguments, **keywords)
        return made

    def _pin(self, loaded: object) -> None:
        """Let copies take the scenario as it was loaded, even if its file changes or goes."""
        # A subclass's constructor may do anything with a name, so it gets back just what it was given.
        if not type(self).__init__.__module__.startswith(f"{__package__}."):
            return
        if self._ezpickle_args:
            self._ezpickle_args = (loaded, *self._ezpickle_args[1:])
        else:
            self._ezpickle_kwargs = {**self._ezpickle_kwargs, "scenario": loaded}

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "settings": {name: getattr(self, name) for name in self._SETTINGS}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        arguments, keywords = state["_ezpickle_args"], state["_ezpickle_kwargs"]
        EzPickle.__init__(self, *arguments, **keywords)
        # Built in place, a subclass that gives one of its methods as the reward gets the copy's own.
        type(self).__init__(self, *arguments, **keywords)
        for name, value in state.get("settings", {}).items():
            setattr(self, name, value)
