"""Flying a policy through whole episodes, to measure or to store them."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any, TypeAlias

import numpy as np

from swarm_env import columns
from swarm_env.backends.base import FLYING, WAITING
from swarm_env.backends.registry import DEFAULT_BACKEND, BackendLike
from swarm_env.envs.arguments import ScenarioLike
from swarm_env.errors import InputError
from swarm_env.policies import Policy
from swarm_env.policies.making import policy_for
from swarm_env.records.incidents import IncidentLog
from swarm_env.records.writing import RunWriter
from swarm_env.scenarios.scenario import Scenario
from swarm_env.task.context import context_for
from swarm_env.task.core import Outcome, Task
from swarm_env.task.metrics import Metrics
from swarm_env.task.replay import Sample, measure
from swarm_env.task.starts import draw_starts
from swarm_env.task.state import Swarm

Watcher: TypeAlias = Callable[[Task, Outcome], None]
"""Called after the reset and after every step."""


def evaluate(
    policy: str | os.PathLike[str] | type[Policy] | Policy,
    scenario: ScenarioLike,
    backend: BackendLike = DEFAULT_BACKEND,
    seeds: Iterable[int] = (0,),
    backend_options: Mapping[str, Any] | None = None,
) -> list[Metrics]:
    """Fly a policy for one episode of each seed, all as one batch.

    Args:
        policy: Anything that `make_policy` takes, or a policy that it made. One that was made for another
            curve, `dt` or vehicle brings a warning. If it needs the radio, that is switched on.
        scenario: A built-in name, a TOML file or a `Scenario`.
        backend: An installed name, `module:name` or a `Backend` class.
        seeds: Each fixes a start, and the noise, losses and gusts.
        backend_options: The backend's keyword arguments.

    Returns:
        The metrics of each episode, in the order of `seeds`.
    """
    scenario = Scenario.load(scenario)
    seeds = list(seeds) if isinstance(seeds, Iterable) else []
    if not seeds:
        raise InputError("seeds must list at least one seed, as range(20) does")
    policy, scenario = policy_for(policy, scenario, backend)
    with closing(Task(scenario, backend, len(seeds), backend_options=backend_options)) as task:
        return play(task, policy, seeds)


def warm_up(policy: Policy, scenario: Scenario) -> None:
    """Let a policy act once on a made-up start, so that it compiles, or fails, before any drone flies."""
    observations = np.zeros((scenario.roster_size, context_for(scenario, DEFAULT_BACKEND).observation_size))
    starts = draw_starts(scenario, np.zeros(1, dtype=np.uint64))[0] - scenario.curve.displacement(0.0)
    observations[:, columns.POSITION] = starts
    observations[:, columns.PHASE] = phases = scenario.curve.phase(starts)
    observations[:, columns.PHASE_AHEAD] = np.roll(phases, -1)
    observations[:, columns.PHASE_BEHIND] = np.roll(phases, 1)
    observations[:, columns.ACTIVE] = 1.0
    policy.act(observations)
    policy.reset()


def play(
    task: Task, policy: Policy, seeds: int | Sequence[int], watchers: Sequence[Watcher] = ()
) -> list[Metrics]:
    """One episode in every world of a task. In real time it ends early once no drone can fly any more."""
    policy.reset()
    task.keep_metrics()
    outcome, flown = task.reset(seeds), []
    while True:
        for watcher in watchers:
            watcher(task, outcome)
        if task.finished:
            return task.metrics()
        if task.backend.real_time:
            swarm, corrections = Swarm(*(part[0].copy() for part in task.swarm)), task.episode.corrections
            flown.append(
                Sample(swarm, outcome.rewards[0], None if corrections is None else corrections[0].copy())
            )
            if not np.isin(swarm.status, (FLYING, WAITING)).any():
                # Its steady part is then the last third of what was flown.
                return [measure(task.scenario, flown)]
        outcome = task.step(policy.act(outcome.observations))


def record(
    task: Task, policy: Policy, seed: int, writer: RunWriter, watchers: Sequence[Watcher] = ()
) -> Metrics:
    """Play one episode of a one-world task into a run folder, then close the task, come what may."""
    log = IncidentLog(task.scenario.dt)

    def store(task: Task, outcome: Outcome) -> None:
        log.note(task.episode)
        corrections, telemetry = task.episode.corrections, dict(task.backend.telemetry())
        if corrections is not None:
            telemetry["correction"] = corrections
        heard = None
        if task.scenario.radio is not None:
            table = task.context.table(outcome.observations)
            heard = np.where(table[..., columns.SLOT_HEARD] > 0.5, table[..., columns.SLOT_ID], -1).astype(
                np.int64
            )
        writer.append(task.time, task.swarm, task.episode.setpoints, outcome.rewards, telemetry, heard)

    # The task closes first: drones land before any file is touched.
    with closing(writer), closing(task):
        (metrics,) = play(task, policy, seed, [store, *watchers])
    writer.finish(metrics, task.finished, log.incidents)
    return metrics
