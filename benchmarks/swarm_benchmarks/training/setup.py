"""The scenario, the backend and the sizes that a set of options comes to."""

import math
from dataclasses import dataclass
from typing import Any

from swarm_benchmarks.training.hyperparameters import Options
from swarm_env import Scenario
from swarm_env.backends.registry import backend_class, make_backend, setup_for
from swarm_env.cli.options import load_scenario, parse_assignments
from swarm_env.errors import InputError
from swarm_env.policies import CHECKPOINT, is_checkpoint, make_policy
from swarm_env.scenarios.roster import steps_in

# Most of what there is to learn happens soon after the start or an event.
_SETTLING_SECONDS = 12.0
_ROWS = 320
_MAX_ROLLOUT = 20_000_000


@dataclass(frozen=True, kw_only=True)
class Setup:
    options: Options
    scenario: Scenario
    backend_options: dict[str, Any]
    worlds: int
    episode_steps: int

    @property
    def rollout_steps(self) -> int:
        """Drone-steps in one iteration, which is one episode in every world."""
        return self.worlds * self.scenario.roster_size * self.episode_steps

    @property
    def iterations(self) -> int:
        return math.ceil(self.options.steps / self.rollout_steps)


def make_setup(options: Options) -> Setup:
    """Check all that can be checked before torch is imported."""
    scenario = load_scenario(options.scenario, options.settings)
    if backend_class(options.backend).real_time:
        raise InputError(
            f"{options.backend} flies in real time, and an untrained policy crashes. Train on quadrotor."
        )
    if options.residual is not None:
        if options.residual == CHECKPOINT or is_checkpoint(options.residual):
            raise InputError(f"--residual takes a policy's name or module:name, not {options.residual!r}")
        make_policy(options.residual, scenario, options.backend)
    last_event = max((event.time for event in scenario.events), default=0.0)
    seconds = options.episode_seconds or min(scenario.duration, last_event + _SETTLING_SECONDS)
    setup = Setup(
        options=options,
        scenario=scenario,
        backend_options=parse_assignments(options.backend_options),
        worlds=options.worlds or max(1, _ROWS // scenario.roster_size),
        episode_steps=max(2, steps_in(min(seconds, _MAX_ROLLOUT), scenario.dt)),
    )
    if setup.rollout_steps > _MAX_ROLLOUT:
        raise InputError(
            f"one episode in every world comes to {setup.rollout_steps:,} drone-steps, and at most "
            f"{_MAX_ROLLOUT:,} are kept in memory. Lower --worlds or --episode-seconds."
        )
    make_backend(options.backend, setup_for(scenario, 1), setup.backend_options).close()
    return setup
