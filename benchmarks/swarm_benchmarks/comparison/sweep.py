"""Running a plan. Each job's result is a file of its own, so a killed sweep resumes where it stopped."""

import dataclasses
import functools
import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from swarm_benchmarks.comparison.executors import Executor
from swarm_benchmarks.comparison.fingerprints import file_hash
from swarm_benchmarks.comparison.jobs import Job, Result, key_jobs, make_job, still_holds
from swarm_benchmarks.comparison.plan import TUNED_PAPER, TUNING_SEEDS, Case, Contender, Plan
from swarm_benchmarks.results import FORMAT_VERSION
from swarm_controllers.learned.weights import read_weights
from swarm_controllers.paper import ANCHORS
from swarm_env.backends.registry import backend_class
from swarm_env.cli.output import progress
from swarm_env.errors import InputError, SwarmEnvError
from swarm_env.files.text import check_version, write_atomically
from swarm_env.policies import split_checkpoint
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support import plugins

JOBS_FOLDER = "jobs"
SEEDS_PER_JOB = 20
# Multiples of gap² / (2 dt), the stability limit on an ideal vehicle. A lagging one bears more.
GAIN_SHARES = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)


@dataclass(frozen=True)
class Entry:
    """One run of one contender on one case."""

    case: Case
    contender: str
    run: str
    parameters: dict[str, Any]
    seeds: tuple[int, ...]
    result: Result


def default_folder(plan: Plan) -> Path:
    """The same for the same plan, so that repeating a command resumes it."""
    described = repr(
        ([(case.title, case.scenario.as_data()) for case in plan.cases], plan.contenders, plan.seeds)
    )
    return Path("runs", f"compare-{hashlib.sha256(described.encode()).hexdigest()[:8]}")


class Sweep:
    def __init__(self, folder: Path, executor: Executor) -> None:
        self._jobs, self._executor = folder / JOBS_FOLDER, executor
        if folder.exists() and not self._jobs.is_dir() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} already exists and holds no sweep to resume. Choose another folder.")
        self._jobs.mkdir(parents=True, exist_ok=True)

    def run(self, plan: Plan) -> list[Entry]:
        wants_tuning = any(contender.runs == (TUNED_PAPER,) for contender in plan.contenders)
        tuned = self._tune(plan.cases) if wants_tuning else {}
        entries, jobs = [], []
        for case in plan.cases:
            for contender in plan.contenders:
                for run in _runs_for(contender, case):
                    policy, parameters = ("paper", tuned[case.title]) if run == TUNED_PAPER else (run, {})
                    for first in range(0, len(plan.seeds), SEEDS_PER_JOB):
                        seeds = plan.seeds[first : first + SEEDS_PER_JOB]
                        entries.append((case, contender.name, run, parameters, seeds))
                        jobs.append(make_job(case, policy, parameters, seeds, plan.reward))
        results = self._results("comparing", jobs)
        return [Entry(*entry, result) for entry, result in zip(entries, results, strict=True)]

    def _tune(self, cases: Sequence[Case]) -> dict[str, dict[str, Any]]:
        trials = [(case, parameters) for case in cases for parameters in _candidates(case)]
        jobs = [
            dataclasses.replace(make_job(case, "paper", each, TUNING_SEEDS), replayed=False)
            for case, each in trials
        ]
        best: dict[str, tuple[float, dict[str, Any]]] = {}
        for (case, parameters), result in zip(trials, self._results("tuning paper", jobs), strict=True):
            earned = sum(each["episode_return"] for each in result.episodes) if result.episodes else -math.inf
            if case.title not in best or earned > best[case.title][0]:
                best[case.title] = earned, parameters
        return {title: parameters for title, (_, parameters) in best.items()}

    def _results(self, description: str, jobs: Sequence[Job]) -> list[Result]:
        """A failure is not stored, so resuming tries it again."""
        keyed, hash_of = key_jobs(jobs), functools.cache(file_hash)
        stored = {key: self._stored(key) for key, _ in keyed}
        results = {key: result for key, result in stored.items() if result and still_holds(result, hash_of)}
        # Jobs of the same seeds go together, so that a worker tabulates each lab's curve once.
        in_turn = sorted(keyed, key=lambda each: each[1].seeds)
        missing = {key: job for key, job in in_turn if key not in results}
        with progress(description, len(missing)) as advance:
            for key, result in self._executor.run(missing):
                results[key] = result
                if result.error is None:
                    data = {"format_version": FORMAT_VERSION, **dataclasses.asdict(result)}
                    write_atomically(self._jobs / f"{key}.json", json.dumps(data))
                advance()
        return [results[key] for key, _ in keyed]

    def _stored(self, key: str) -> Result | None:
        path = self._jobs / f"{key}.json"
        try:
            data = json.loads(path.read_bytes())
            version, episodes = data["format_version"], data["episodes"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        check_version(path, "format", version, FORMAT_VERSION)
        return Result(episodes, files=data.get("files", {}))


def _candidates(case: Case) -> Iterator[dict[str, Any]]:
    """The scenario's own setting is among them, so tuning cannot lose on its own seeds."""
    scenario = case.scenario
    limit = (math.tau / scenario.roster_size) ** 2 / (2.0 * scenario.dt)
    gains = [float(f"{share * limit:.3g}") for share in GAIN_SHARES]
    own = scenario.policy.get("paper", {}).get("phase_gain")
    for gain in gains if own is None else [own, *gains]:
        for anchor in ANCHORS:
            yield {"phase_gain": gain, "anchor": anchor}


def _runs_for(contender: Contender, case: Case) -> Sequence[str]:
    """Of several checkpoints, those trained for this kind of vehicle; all of them if none was."""
    if len(contender.runs) == 1:
        return contender.runs
    kind = backend_class(case.backend).profile(case.scenario.vehicle).kind
    return [run for run in contender.runs if _vehicle_kind(run) in (kind, None)] or contender.runs


def _vehicle_kind(checkpoint: str) -> str | None:
    try:
        backend = str(read_weights(split_checkpoint(checkpoint)[0]).metadata.get("backend"))
    except SwarmEnvError:  # its job will report why
        return None
    # A file must never choose what is imported, so only installed names are looked up.
    known = backend in plugins.installed(plugins.BACKENDS)
    return backend_class(backend).profile(Vehicle()).kind if known else None
