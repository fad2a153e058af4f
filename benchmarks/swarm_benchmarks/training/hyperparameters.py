"""Everything that decides the outcome of a training run."""

import dataclasses
import shlex
from dataclasses import dataclass

from swarm_env.backends.registry import DEFAULT_BACKEND
from swarm_env.errors import InputError
from swarm_env.support.checks import non_negative, whole_number
from swarm_env.support.names import unknown_name

ALGORITHMS = ("ippo", "mappo")
_FLAGS = {
    "scenario": "SCENARIO",
    "more_scenarios": "list of further scenarios",
    "suites": "--suite",
    "settings": "--set",
    "backend_options": "--backend-option",
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is an option of `swarm-bench train`, which explains it."""

    scenario: str = "paper-flight"
    more_scenarios: tuple[str, ...] = ()
    labs: int | None = None
    suites: tuple[str, ...] = ()
    algo: str = "ippo"
    backend: str = DEFAULT_BACKEND
    seed: int = 0
    steps: int = 3_000_000
    residual: str | None = None
    view: str | None = None
    reward: str | None = None
    settings: tuple[str, ...] = ()
    backend_options: tuple[str, ...] = ()
    worlds: int | None = None
    episode_seconds: float | None = None
    collision_penalty: float = 10.0
    hidden: int = 48
    learning_rate: float = 3e-3
    discount: float = 0.98
    gae_lambda: float = 0.9
    epochs: int = 3
    minibatch: int = 2048

    def __post_init__(self) -> None:
        if self.algo not in ALGORITHMS:
            raise InputError(unknown_name("algorithm", self.algo, ALGORITHMS))
        if self.residual is not None and self.view is not None:
            raise InputError("--residual learns through a view of its own, so it does not go with --view")
        whole_number("--seed", self.seed, 0, 2**63 - 1)
        whole_number("--steps", self.steps, 1, 10**12)
        whole_number("--hidden", self.hidden, 0, 1024)
        whole_number("--epochs", self.epochs, 1, 1000)
        whole_number("--minibatch", self.minibatch, 2)
        if self.labs is not None:
            whole_number("--labs", self.labs, 1, 1000)
        if len(self.suites) > (self.labs or 0):
            raise InputError(f"--suite draws labs, so give --labs {len(self.suites)} or more")
        if self.worlds is not None:
            whole_number("--worlds", self.worlds, 1)
        non_negative("--collision-penalty", self.collision_penalty)
        if self.episode_seconds is not None and non_negative("--episode-seconds", self.episode_seconds) == 0:
            raise InputError("--episode-seconds must be above 0")
        for name in ("learning_rate", "discount"):
            if not 0.0 < getattr(self, name) < 1.0:
                raise InputError(f"{flag(name)} must be above 0 and below 1, not {getattr(self, name)!r}")
        if not 0.0 <= self.gae_lambda <= 1.0:
            raise InputError(f"--gae-lambda must be from 0 to 1, not {self.gae_lambda!r}")

    @property
    def scenarios(self) -> tuple[str, ...]:
        return self.scenario, *self.more_scenarios

    def command(self) -> str:
        """The command that repeats the run."""
        words = ["swarm-bench", "train", *(() if self.labs else self.scenarios)]
        for field in dataclasses.fields(self)[2:]:
            value = getattr(self, field.name)
            if value != field.default or field.name in ("algo", "backend", "seed"):
                for each in value if isinstance(value, tuple) else (value,):
                    words += [flag(field.name), str(each)]
        return shlex.join(words)


def flag(field: str) -> str:
    """The command line's name for a field of `Options`."""
    return _FLAGS.get(field, f"--{field.replace('_', '-')}")
