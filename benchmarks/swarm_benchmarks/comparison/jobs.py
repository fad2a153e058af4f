"""The unit of a sweep's work: one policy on one case for some seeds, as plain data in and out."""

import dataclasses
import functools
import hashlib
import json
import math
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from swarm_benchmarks.comparison import fingerprints, heartbeat
from swarm_benchmarks.comparison.imports import NETWORK_SUFFIXES, code_behind
from swarm_benchmarks.comparison.opened_files import watch_reads
from swarm_benchmarks.comparison.plan import Case
from swarm_env import Scenario
from swarm_env.cli.options import load_scenario
from swarm_env.episodes import play
from swarm_env.errors import ScenarioError, ScenarioWarning
from swarm_env.policies import CHECKPOINT, is_checkpoint, split_checkpoint
from swarm_env.policies.making import policy_for
from swarm_env.scenarios.roster import participants
from swarm_env.task.core import Outcome, Task

REFUSED = "refused"
"""The cause of failure of an episode that its policy would not fly."""
# A batch may round a network's sums otherwise than a single world does.
_SAME_RETURN = 1e-5


@dataclass(frozen=True)
class Job:
    scenario: dict[str, Any]
    backend: str
    policy: str
    parameters: dict[str, Any]
    seeds: tuple[int, ...]
    labs: tuple[str, tuple[str, ...]] | None = None
    """The kind of lab and the assignments over each, if every seed flies its own."""
    reward: str | None = None
    """Its sum is each episode's `own_return`."""
    replayed: bool = True
    """Whether each episode must be the one that `swarm-env run` flies."""
    modules: dict[str, str] = field(default_factory=dict)
    """The hash of each of the user's modules that the job stands on."""


@dataclass(frozen=True)
class Result:
    episodes: list[dict[str, Any]]
    """Of each seed: its metrics, `failures`, and `radio_switched_on` or `refusal`. None if the job failed."""
    error: str | None = None
    files: dict[str, str] = field(default_factory=dict)
    """The hash of each further file that the user's code read, by its path."""


def make_job(
    case: Case, policy: str, parameters: dict[str, Any], seeds: tuple[int, ...], reward: str | None = None
) -> Job:
    if is_checkpoint(policy):
        path, view = split_checkpoint(policy)
        # A worker may stand in another folder.
        policy = os.fspath(Path(path).resolve())
        parameters = {"view": view, **parameters} if view else parameters
    labs = (case.lab_kind, case.settings) if case.lab_kind else None
    return Job(case.scenario.as_data(), case.backend, policy, parameters, seeds, labs, reward)


def key_jobs(jobs: Sequence[Job]) -> list[tuple[str, Job]]:
    """Each job with its `modules`, under a key that names its result.

    The key changes with the job, our own code, the user's code and a network's file. It follows content and
    not paths, so a sweep can be resumed after its folder was moved.
    """
    code_of, hash_of = functools.cache(code_behind), functools.cache(fingerprints.file_hash)
    hashes_of = functools.cache(fingerprints.checkpoint_hashes)
    names_in = functools.cache(fingerprints.names_in)
    keyed = []
    for job in jobs:
        network = _network(job)
        names = {
            job.backend,
            job.policy,
            *fingerprints.strings_in([_tables(job), job.reward, network and names_in(network)]),
        }
        given = {Path(name) for name in names - {job.policy} if name.endswith(NETWORK_SUFFIXES)}
        code = code_of(frozenset(fingerprints.modules_named(names)))
        job = dataclasses.replace(job, modules={name: hash_of(file) for name, file in code.modules.items()})
        described = {
            **dataclasses.asdict(job),
            "policy": hashes_of(network) if network else job.policy,
            "libraries": {name: hash_of(file) for name, file in code.libraries.items()},
            "networks": sorted(map(hashes_of, code.networks | given)),
            "code": fingerprints.our_code_hash(),
        }
        digest = hashlib.sha256(json.dumps(described, sort_keys=True, default=str).encode())
        keyed.append((digest.hexdigest()[:24], job))
    return keyed


def still_holds(result: Result, hash_of: Callable[[Path], str]) -> bool:
    """Whether the files that a stored result read are as they were."""
    return all(hash_of(Path(name)) == stored for name, stored in result.files.items())


def _tables(job: Job) -> list[Any]:
    """All parameters that may be the policy's. A class may find its table under several names."""
    name = CHECKPOINT if is_checkpoint(job.policy) else job.policy
    tables = job.scenario.get("policy", {})
    return [job.parameters, tables if ":" in name else tables.get(name, {})]


def _network(job: Job) -> Path | None:
    path = job.policy
    if path == CHECKPOINT:
        path = job.scenario.get("policy", {}).get(CHECKPOINT, {}).get("path")
    return Path(path) if isinstance(path, str) and is_checkpoint(path) else None


# A worker outlives its jobs, and imports a module once. So it remembers what each module was then, and
# what was read while each was in use.
_imported: dict[str, str] = {}
_read_by: dict[str, dict[str, str]] = defaultdict(dict)


def run_job(job: Job) -> Result:
    """Never raises: a policy that fails is a result."""
    sources = code_behind(name for name in job.modules if name not in _imported).modules
    for name, file in sources.items():
        _imported.setdefault(name, fingerprints.file_hash(file))
    for name, expected in job.modules.items():
        if _imported.get(name, expected) != expected:
            return Result([], f"its worker has another version of the module {name}; restart the workers")
    with watch_reads() as files:
        result = _fly(job)
    network = _network(job)
    read = {
        _portable(file): fingerprints.file_hash(file)
        for file in files - {*sources.values()}
        if job.modules and fingerprints.is_users(file) and not (network and file.is_relative_to(network))
    }
    for name in job.modules:
        _read_by[name].update(read)
    return dataclasses.replace(
        result, files={path: stored for name in job.modules for path, stored in _read_by[name].items()}
    )


def _portable(file: Path) -> str:
    return os.fspath(file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file)


def _fly(job: Job) -> Result:
    episodes, where = [], ""
    try:
        with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
            if job.labs is None:
                episodes = _fly_starts(job, Scenario.from_data(job.scenario))
            else:
                kind, settings = job.labs
                for seed in job.seeds:
                    where = f"in {kind}-{seed}: "
                    episodes += _episodes(job, load_scenario(f"{kind}-{seed}", settings), [seed])
    except (Exception, SystemExit) as error:
        return Result([], f"{where}{type(error).__name__}: {error}")
    return Result(episodes)


def _fly_starts(job: Job, scenario: Scenario) -> list[dict[str, Any]]:
    """As one batch, unless the policy flies otherwise in one, as it does if it draws random numbers."""
    batch = _episodes(job, scenario, job.seeds)
    if len(batch) == 1 or not job.replayed:
        return batch
    (last,) = _episodes(job, scenario, job.seeds[-1:])
    returns = (batch[-1]["episode_return"], last["episode_return"])
    if batch[-1]["failures"] == last["failures"] and math.isclose(*returns, rel_tol=_SAME_RETURN):
        return batch
    return [*(_episodes(job, scenario, [seed])[0] for seed in job.seeds[:-1]), last]


def _episodes(job: Job, scenario: Scenario, seeds: Sequence[int]) -> list[dict[str, Any]]:
    try:
        policy, flown = policy_for(job.policy, scenario, job.backend, **job.parameters)
    except ScenarioError as error:
        refused = {"success": False, "episode_return": 0.0, "failures": [REFUSED], "refusal": str(error)}
        return [refused] * len(seeds)
    radio = {"radio_switched_on": scenario.radio is None and flown.radio is not None}
    earned = np.zeros(len(seeds))

    def add(task: Task, outcome: Outcome) -> None:
        if task.time > 0.0:
            earned[:] += outcome.earned.sum(axis=1, dtype=np.float64)

    with closing(Task(flown, job.backend, len(seeds), reward=job.reward)) as task:
        episodes = play(task, heartbeat.beating(policy), seeds, [add] if job.reward else [])
    earned /= participants(flown.drones, flown.changes, flown.steps)
    return [
        {
            **dataclasses.asdict(metrics),
            "failures": list(metrics.failures),
            **radio,
            "own_return": own if job.reward else None,
        }
        for metrics, own in zip(episodes, earned.tolist(), strict=True)
    ]
