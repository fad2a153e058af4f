"""The scenarios, the backend, the view and the sizes that a set of options comes to."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from swarm_benchmarks.scenario_arguments import load_variant, split_variant
from swarm_benchmarks.training.hyperparameters import Options
from swarm_controllers.learned.residual import ResidualView
from swarm_env import BatchEnv, LearnerView, PolicyContext, Scenario, labs
from swarm_env.adapters.training_seeds import iteration_seeds
from swarm_env.backends.registry import backend_class
from swarm_env.cli.options import parse_assignments
from swarm_env.envs.sources import Source
from swarm_env.errors import InputError, ScenarioWarning
from swarm_env.policies import CHECKPOINT, is_checkpoint, make_policy
from swarm_env.scenarios.hard_lab_generator import MOST_HARD_DRONES
from swarm_env.scenarios.lab_generator import MOST_DRONES
from swarm_env.scenarios.roster import steps_in
from swarm_env.support import plugins
from swarm_env.support.names import unknown_name
from swarm_env.task.context import NeedsRadioError
from swarm_env.task.view import ViewLike

# Most of what there is to learn happens soon after the start or an event.
_SETTLING_SECONDS = 12.0


class _Suite(NamedTuple):
    name: str
    """Of a lab, before its seed."""
    most_drones: int
    last_event: float


_SUITES = {"labs": _Suite("lab", MOST_DRONES, 23.0), "hard-labs": _Suite("hard-lab", MOST_HARD_DRONES, 29.0)}
_ROWS = 320
_MAX_ROLLOUT = 20_000_000


@dataclass(frozen=True, kw_only=True)
class Setup:
    options: Options
    scenarios: tuple[Scenario, ...]
    """World k flies scenario k modulo their number. With --labs, these are the first iteration's."""
    scenario_data: tuple[dict[str, Any], ...]
    """The same, as the run's folder stores them."""
    backend_options: dict[str, Any]
    worlds: int
    episode_steps: int

    @property
    def rollout_steps(self) -> int:
        """Drone-steps in one iteration, which is one episode in every world."""
        count = len(self.scenarios)
        rosters = (
            len(range(index, self.worlds, count)) * each.roster_size
            for index, each in enumerate(self.scenarios)
        )
        return sum(rosters) * self.episode_steps

    @property
    def iterations(self) -> int:
        """With --labs it is an estimate, since swarms differ in size."""
        return math.ceil(self.options.steps / self.rollout_steps)

    @property
    def budget(self) -> int:
        """The run ends once it has taken this many drone-steps."""
        return self.options.steps if self.options.labs else self.iterations * self.rollout_steps

    @property
    def sources(self) -> Sequence[Source]:
        """For the environment: functions that draw new labs at each reset, or else the scenarios."""
        return _lab_draws(self.options) or self.scenarios

    @property
    def max_drones(self) -> int | None:
        """--set may give all labs more drones, or more joins, than any is drawn with."""
        drawn = (suite.most_drones for suite in _suites(self.options))
        drones = max(*drawn, *(each.drones for each in self.scenarios))
        joins = max(1, *(each.roster_size - each.drones for each in self.scenarios))
        return drones + joins if self.options.labs else None

    @property
    def residual_parameters(self) -> dict[str, Any]:
        """A weight file holds one set, so the first scenario's serve all."""
        return dict(self.scenarios[0].as_data()["policy"].get(self.options.residual, {}))

    @property
    def view(self) -> ViewLike:
        if self.options.residual is None:
            return self.options.view or LearnerView
        factory = plugins.load(plugins.POLICIES, "policy", self.options.residual)
        return functools.partial(_correcting, functools.partial(factory, **self.residual_parameters))


def _correcting(make_base: Any, context: PolicyContext) -> ResidualView:
    return ResidualView(context, make_base(context))


def _suites(options: Options) -> list[_Suite]:
    names = [split_variant(each)[0] for each in options.suites or ("labs",)]
    for unknown in sorted(set(names) - set(_SUITES)):
        raise InputError(unknown_name("suite", unknown, _SUITES))
    return [_SUITES[name] for name in names]


def lab_variant(options: Options, index: int, seed: int) -> str:
    """The suites take turns. This is the lab of a seed in that of a turn, with the suite's own +KEY=VALUE."""
    suites = _suites(options)
    _, *own = split_variant((options.suites or ("labs",))[index % len(suites)])
    return "+".join([f"{suites[index % len(suites)].name}-{seed}", *own])


def _training_lab(options: Options, index: int, seed: int) -> Scenario:
    return load_variant(
        lab_variant(options, index, labs.TRAINING[seed % len(labs.TRAINING)]), options.settings
    )


def _lab_draws(options: Options) -> list[Callable[[int], Scenario]]:
    draws = [functools.partial(_training_lab, options, index) for index in range(len(_suites(options)))]
    return [draws[index % len(draws)] for index in range(options.labs or 0)]


def _first_scenarios(options: Options) -> tuple[Scenario, ...]:
    if options.labs is None:
        return tuple(load_variant(name, options.settings) for name in options.scenarios)
    first_seed = iteration_seeds(options.seed, 1)[0]
    return tuple(draw(first_seed + world) for world, draw in enumerate(_lab_draws(options)))


def make_setup(options: Options) -> Setup:
    """Check all that can be checked before torch is imported. A view that needs the radio switches it on."""
    try:
        return _make_setup(options)
    except NeedsRadioError:
        return _make_setup(dataclasses.replace(options, settings=(*options.settings, "radio={}")))


def _make_setup(options: Options) -> Setup:
    scenarios = _first_scenarios(options)
    if backend_class(options.backend).real_time:
        raise InputError(
            f"{options.backend} flies in real time, and an untrained policy crashes. Train on quadrotor."
        )
    if options.residual is not None:
        if options.residual == CHECKPOINT or is_checkpoint(options.residual):
            raise InputError(f"--residual takes a policy's name or module:name, not {options.residual!r}")
        make_policy(options.residual, scenarios[0], options.backend)
    if options.worlds is not None and options.worlds < len(scenarios):
        raise InputError(f"--worlds counts all worlds, so {len(scenarios)} scenarios need as many or more")
    drones = sum(scenario.roster_size for scenario in scenarios)
    lab_seconds = max(suite.last_event for suite in _suites(options)) + _SETTLING_SECONDS
    seconds = options.episode_seconds or (lab_seconds if options.labs else None)
    setup = Setup(
        options=options,
        scenarios=scenarios,
        scenario_data=tuple(scenario.as_data() for scenario in scenarios),
        backend_options=parse_assignments(options.backend_options),
        worlds=options.worlds or len(scenarios) * max(1, _ROWS // drones),
        episode_steps=max(_episode_steps(scenario, seconds) for scenario in scenarios),
    )
    kept = max(setup.rollout_steps, setup.worlds * (setup.max_drones or 0) * setup.episode_steps)
    if kept > _MAX_ROLLOUT:
        raise InputError(
            f"one episode in every world comes to {kept:,} drone-steps, and at most "
            f"{_MAX_ROLLOUT:,} are kept in memory. Lower --worlds or --episode-seconds."
        )
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):  # training gives them
        _rehearse(setup)
    return setup


def _episode_steps(scenario: Scenario, seconds: float | None) -> int:
    last_event = max((event.time for event in scenario.events), default=0.0)
    seconds = seconds or min(scenario.duration, last_event + _SETTLING_SECONDS)
    return max(2, steps_in(min(seconds, _MAX_ROLLOUT), scenario.dt))


def _rehearse(setup: Setup) -> None:
    """Take one step, so that a faulty view, reward or backend option fails before a folder is made."""
    options = setup.options
    with closing(
        BatchEnv(
            setup.scenarios,
            options.backend,
            backend_options=setup.backend_options,
            view=setup.view,
            reward=options.reward,
        )
    ) as env:
        seen, sent = env.single_observation_space, env.single_action_space
        if not (isinstance(sent, Box) and len(seen.shape) == len(sent.shape) == 1):
            raise InputError(
                f"train needs a view whose two spaces are flat Boxes, not {seen} and {sent}. "
                "For others, use swarm_env.adapters in a script of your own."
            )
        if not sent.is_bounded():
            raise InputError(f"PPO needs an action space with finite bounds, not {sent}")
        env.reset(seed=0)
        env.step(np.broadcast_to((sent.low + sent.high) / 2.0, (env.num_worlds, env.num_drones, *sent.shape)))
