"""The unit of a sweep's work: one policy on one case for some seeds, as plain data in and out."""

import dataclasses
import functools
import hashlib
import inspect
import json
import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import swarm_controllers
import swarm_env
from swarm_controllers.learned.weights import POLICY_FILE
from swarm_env import Scenario, evaluate, make_policy
from swarm_env.errors import ScenarioWarning
from swarm_env.policies import is_checkpoint
from swarm_env.support import plugins


@dataclass(frozen=True)
class Job:
    scenario: dict[str, Any]
    backend: str
    policy: str
    parameters: dict[str, Any]
    seeds: tuple[int, ...]


@dataclass(frozen=True)
class Result:
    episodes: list[dict[str, Any]]
    """The metrics of each seed; none if the job failed."""
    error: str | None = None


def make_job(
    scenario: Scenario, backend: str, policy: str, parameters: dict[str, Any], seeds: tuple[int, ...]
) -> Job:
    # A worker may stand in another folder.
    policy = os.fspath(Path(policy).resolve()) if is_checkpoint(policy) else policy
    return Job(scenario.as_data(), backend, policy, parameters, seeds)


def job_key(job: Job) -> str:
    """Names a job's result. It changes with the job, with our own code, and with the policy's own files."""
    described = {**dataclasses.asdict(job), "code": _our_code()}
    if is_checkpoint(job.policy):
        # By content, so that a sweep can be resumed after its folder was moved.
        path, described["policy"] = Path(job.policy), None
        files = [path / POLICY_FILE if path.is_dir() else path]
    else:
        module = inspect.getmodule(plugins.load(plugins.POLICIES, "policy", job.policy))
        source = getattr(module, "__file__", None)
        files = [Path(source)] if source else []
    digest = hashlib.sha256(json.dumps(described, sort_keys=True, default=str).encode())
    for file in filter(Path.is_file, files):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:24]


@functools.cache
def _our_code() -> str:
    digest = hashlib.sha256()
    for package in (swarm_env, swarm_controllers):
        for file in sorted(Path(package.__path__[0]).rglob("*")):
            if file.suffix in (".py", ".npz"):
                digest.update(file.read_bytes())
    return digest.hexdigest()


def run_job(job: Job) -> Result:
    """Never raises: a policy that fails is a result."""
    try:
        with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
            scenario = Scenario.from_data(job.scenario)
            policy = make_policy(job.policy, scenario, job.backend, **job.parameters)
            metrics = evaluate(policy, scenario, job.backend, job.seeds)
    except (Exception, SystemExit) as error:
        return Result([], f"{type(error).__name__}: {error}")
    return Result([dataclasses.asdict(episode) for episode in metrics])
