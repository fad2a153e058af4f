"""What a sweep compares: its cases, its contenders and its seeds."""

import glob
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from swarm_benchmarks.scenario_arguments import split_variant
from swarm_env import Scenario, labs
from swarm_env.backends.registry import backend_class
from swarm_env.cli.options import load_scenario, parse_assignments
from swarm_env.errors import InputError
from swarm_env.policies import is_checkpoint, split_checkpoint
from swarm_env.support import plugins
from swarm_env.support.names import unknown_name
from swarm_env.task.core import Task
from swarm_env.task.seeds import MAX_SEED
from swarm_env.task.step import reward_function
from swarm_env.task.view import view_factory

TUNED_PAPER = "paper-tuned"
"""The paper's law, with the gain and anchor that earn the most on each case."""

# Evaluation takes seeds from 0, tuning from here, and training from 2**61 on.
# As labs, the tuning seeds are training labs.
FIRST_TUNING_SEED = 900_000
TUNING_SEEDS = tuple(range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + 5))

_CONTROLLERS = ("robust", "flock", "ippo", "mappo", "generalist", "generalist-radio")
DEFAULT_POLICIES = ("random", "hover", "paper", TUNED_PAPER, *_CONTROLLERS)
LAB_POLICIES = ("paper", *_CONTROLLERS)
LAB_SUITES = {"labs": "lab", "hard-labs": "hard-lab"}
"""Each suite of labs, and what stands before the seed in its labs' names."""
LAB_RANGES = {"training": labs.TRAINING, "validation": labs.VALIDATION, "test": labs.TEST}

_VARIANTS = (
    "paper-flight+curve.shape=fig1c",
    "paper-flight+curve.shape=dumbbell+curve.rate=-0.6",
    "paper-flight+drones=3",
    "paper-flight+drones=10+curve.radius=2+curve.rate=0.4+curve.center=[0,0,1.5]+start.phases=random",
)
SUITES = {
    "quick": [
        ("paper-flight", "double-integrator"),
        ("paper-flight", "quadrotor"),
        (_VARIANTS[1], "quadrotor"),
        (_VARIANTS[2], "quadrotor"),
    ],
    "leaderboard": [
        *((name, "double-integrator") for name in ("paper-flight", *_VARIANTS, "paper-join", "scatter-50")),
        *((name, "quadrotor") for name in ("paper-flight", *_VARIANTS, "lossy", "churn", "gusty")),
        ("paper-flight", "pybullet"),
    ],
}


@dataclass(frozen=True)
class Case:
    source: str
    """A scenario's name or file, or a suite of labs."""
    scenario: Scenario
    backend: str
    settings: tuple[str, ...] = ()
    """The assignments that lie over the source."""
    lab_kind: str | None = None
    """`lab` or `hard-lab`, if each seed flies a lab of its own. Then `scenario` is a sample."""

    @property
    def name(self) -> str:
        return "+".join([self.source, *self.settings])

    @property
    def title(self) -> str:
        return f"{self.name} on {self.backend}"

    @property
    def shielded(self) -> bool:
        return bool(self.scenario.safety.shield)


@dataclass(frozen=True)
class Contender:
    name: str
    runs: tuple[str, ...]
    """Policies as `make_policy` takes them: one, or one for each training seed."""


@dataclass(frozen=True)
class Plan:
    cases: tuple[Case, ...]
    contenders: tuple[Contender, ...]
    seeds: tuple[int, ...]
    reward: str | None = None
    """A further reward to sum, beside the standard one."""

    @property
    def flies_labs(self) -> bool:
        return self.cases[0].lab_kind is not None

    @property
    def extent(self) -> str:
        """What each run flies, in words."""
        kind, first, last = self.cases[0].lab_kind, self.seeds[0], self.seeds[-1]
        if kind is None:
            return self.titled(f"{len(self.seeds)} starts")
        ranges = [name for name, seeds in LAB_RANGES.items() if first in seeds and last in seeds]
        words = " ".join([*kind.split("-")[:-1], *ranges, "labs"])
        return self.titled(f"{len(self.seeds):,} {words} ({kind}-{first} to {kind}-{last})")

    def titled(self, title: str) -> str:
        """A title for all cases, with the overrides that they share."""
        shared = [each for each in self.cases[0].settings if all(each in c.settings for c in self.cases)]
        return f"{title} with {', '.join(shared)}" if shared else title


def read_case(text: str, backend: str, settings: Sequence[str] = ()) -> Case:
    """`SCENARIO`, or `SCENARIO+KEY=VALUE+KEY=VALUE`, on a backend. Its own assignments go over `settings`."""
    if backend_class(backend).real_time:
        raise InputError(f"the backend {backend!r} flies real drones, which a sweep never does")
    source, *own = split_variant(text)
    return Case(source, load_scenario(source, [*settings, *own]), backend, (*settings, *own))


def lab_cases(settings: Sequence[str] = (), suite: str = "labs") -> list[Case]:
    """Labs without the shield and with it, unless `settings` choose one of the two."""
    safety, kind = parse_assignments(settings).get("safety"), LAB_SUITES[suite]
    chosen = isinstance(safety, dict) and "shield" in safety
    variants = [tuple(settings)] if chosen else [tuple(settings), (*settings, "safety.shield=true")]
    sample = f"{kind}-{labs.TRAINING[0]}"
    return [Case(suite, load_scenario(sample, each), labs.BACKEND, each, kind) for each in variants]


def lab_seeds(start: str, count: int) -> range:
    """The first labs of a named range, or those from a seed on."""
    if start in LAB_RANGES:
        return LAB_RANGES[start][:count]
    if not re.fullmatch(r"[0-9]+", start):
        raise InputError(f"--labs takes a seed or a range: {unknown_name('range', start, LAB_RANGES)}")
    if len(start) > len(str(MAX_SEED)) or int(start) + count - 1 > MAX_SEED:
        raise InputError(f"--labs: a lab's seed is at most {MAX_SEED}")
    return range(int(start), int(start) + count)


def read_contender(text: str) -> Contender:
    """`POLICY` or `LABEL=POLICY`. A pattern such as `runs/seed*` gives a checkpoint per training seed.

    `@module:name` after a path or a pattern names the view.
    """
    labelled = None if Path(split_checkpoint(text)[0]).exists() else re.fullmatch(r"([^=/\\]+)=(.+)", text)
    name, policy = labelled.groups() if labelled else (text, text)
    if policy == TUNED_PAPER:
        return Contender(name, (policy,))
    if not (is_checkpoint(policy) or glob.has_magic(policy)):
        plugins.load(plugins.POLICIES, "policy", policy)
        return Contender(name, (policy,))
    policy, view = split_checkpoint(policy)
    if view is not None:
        view_factory(view)
    paths = [policy] if Path(policy).exists() else sorted(glob.glob(policy))  # noqa: PTH207 - may be absolute
    if not paths:
        raise InputError(f"there is no checkpoint at {policy}")
    return Contender(name, tuple(f"{path}@{view}" if view else path for path in paths))


def make_plan(
    cases: Sequence[Case], contenders: Sequence[Contender], seeds: range, reward: str | None = None
) -> Plan:
    if reward is not None:
        reward_function(reward)
    for kind, names in (("case", [c.title for c in cases]), ("policy", [c.name for c in contenders])):
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"the {kind} {name!r} is there twice")
    return Plan(tuple(cases), tuple(contenders), tuple(seeds), reward)


def check_cases(cases: Sequence[Case]) -> None:
    """Raise now, and warn now, of what is no policy's fault: a missing extra, or a curve that is too fast."""
    for case in cases:
        with closing(Task(case.scenario, case.backend)) as task:
            # This also compiles the kernels once, and not once in each worker.
            task.step(task.reset(seed=0).observations[..., :3])
