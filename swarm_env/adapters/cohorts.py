"""Worlds that can be reset one by one, which Gymnasium and TorchRL both expect of a batch.

A task's worlds run on one clock. So the worlds of a scenario that were reset together form a cohort, with a
task of its own. As long as nobody resets a part of one, there is one cohort for each scenario.
"""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarm_env.backends.registry import BackendLike
from swarm_env.envs.arguments import ScenarioLike, chosen_view, load_scenarios
from swarm_env.envs.mixture import Mixture
from swarm_env.errors import EpisodeError, InputError, ScenarioWarning
from swarm_env.scenarios.roster import participants
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Bools, Floats, Floats32, Ints, Keys
from swarm_env.support.checks import whole_number
from swarm_env.task.actions import as_numbers
from swarm_env.task.core import Outcome, Task
from swarm_env.task.infos import INFO_KEYS
from swarm_env.task.seeds import Seeds, episode_keys
from swarm_env.task.step import RewardLike
from swarm_env.task.view import ViewLike


@dataclass
class _Cohort:
    task: Task
    worlds: Ints
    """The batch's index of each world of the task."""
    current: Bools
    """False for a world that has since been reset into another cohort. It flies on here, unseen."""

    @property
    def members(self) -> Ints:
        return self.worlds[self.current]


class Cohorts:
    """It takes the arguments of `BatchEnv`, and has its layout. Nothing restarts by itself.

    `step_limit` shortens the episodes that are longer, where `max_cycles` sets the length of all.
    """

    def __init__(
        self,
        scenario: ScenarioLike | Iterable[ScenarioLike],
        backend: BackendLike,
        num_worlds: int | None,
        normalized: bool,
        max_cycles: int | None,
        backend_options: Mapping[str, Any] | None,
        view: ViewLike | None,
        reward: RewardLike | None,
        step_limit: int | None = None,
    ) -> None:
        self._listed = load_scenarios(scenario)
        self._arguments: dict[str, Any] = {
            "backend_options": backend_options,
            "view": chosen_view(normalized, view),
            "reward": reward,
        }
        self._backend, self._max_cycles, self._step_limit = backend, max_cycles, step_limit
        worlds = len(self._listed) if num_worlds is None else whole_number("num_worlds", num_worlds, 1)
        mixture = Mixture(self._listed, worlds, self._make_task)
        self.shape = mixture.shape
        self.observation_space, self.action_space = mixture.observation_space, mixture.action_space
        self._actions = mixture.tasks[0].actions
        self._kinds = np.arange(worlds) % len(self._listed)
        self.scenarios = tuple(self._listed[kind] for kind in self._kinds)
        self.max_cycles = max(task.max_steps for task in mixture.tasks)
        # As under Gymnasium's TimeLimit, `step_limit` does not change who counts.
        counts = [participants(each.drones, each.changes, max_cycles or each.steps) for each in self._listed]
        self.participants: Ints = mixture.per_world(counts)
        """(worlds,) The drones that start or that join before the end. They come first in the roster."""
        self.finished: Bools = np.zeros(worlds, dtype=np.bool_)
        """(worlds,) Which have reached their time limit, and wait for `reset`."""
        self._cohorts = [
            _Cohort(task, np.flatnonzero(self._kinds == kind), np.ones(task.shape[0], dtype=np.bool_))
            for kind, task in enumerate(mixture.tasks)
        ]
        self._keys: Keys | None = None
        self._closed = False
        space = self.observation_space
        nothing = np.zeros(self.shape, dtype=np.float32)
        padding = np.tile(
            np.zeros_like(space.low).clip(space.low, space.high), (*self.shape, *[1] * len(space.shape))
        )
        self._latest = Outcome(padding, nothing, np.stack([nothing] * len(INFO_KEYS)), nothing)

    def reset(self, seed: Seeds, positions: ArrayLike | None = None, mask: Bools | None = None) -> Outcome:
        """Start an episode in the worlds that `mask` marks, or in all. The others repeat what they showed."""
        mask = np.ones(self.shape[0], dtype=np.bool_) if mask is None else mask
        if self._closed:
            raise EpisodeError("this environment is closed; make a new one")
        if self._keys is None and not mask.all():
            raise EpisodeError("the first reset() must be of all worlds")
        keys = episode_keys(seed, self.shape[0], self._keys)
        # Whatever can be refused is refused before any world changes.
        plans = []
        for kind in np.unique(self._kinds[mask]):
            worlds = np.flatnonzero(mask & (self._kinds == kind))
            task = self._task_for(worlds, mask)
            starts = task.draw_starts(keys[worlds], self._positions_of(positions, worlds, task))
            plans.append((_Cohort(task, worlds, np.ones(len(worlds), dtype=np.bool_)), starts))
        for cohort in self._cohorts:
            cohort.current &= ~mask[cohort.worlds]
            if not cohort.current.any() and not any(cohort.task is new.task for new, _ in plans):
                cohort.task.close()
        self._cohorts = [each for each in self._cohorts if each.current.any()] + [new for new, _ in plans]
        self._keys = keys if self._keys is None else np.where(mask, keys, self._keys)
        return self._gather([(new, new.task.start(keys[new.worlds], starts)) for new, starts in plans])

    def step(self, actions: ArrayLike) -> Outcome:
        """Advance the worlds that have not `finished`. The others earn nothing, and ignore their actions."""
        if self._keys is None or self._closed:
            self._cohorts[0].task.check_running()
        if self._is_whole(self._cohorts[0]) and not self.finished[0]:
            return self._gather([(self._cohorts[0], self._cohorts[0].task.step(actions))])
        running = [cohort for cohort in self._cohorts if not cohort.task.finished]
        acting = np.zeros(self.shape, dtype=np.bool_)
        for cohort in running:
            acting[cohort.members, : cohort.task.shape[1]] = cohort.task.active[cohort.current]
        checked = self._actions.read_all(actions, acting)
        return self._gather([(each, each.task.advance(_actions_of(checked, each))) for each in running])

    def state(self) -> Floats32:
        """(worlds, drones × 7) True x, y, z, vx, vy, vz and active."""
        states = [cohort.task.state() for cohort in self._cohorts]
        state = np.zeros((self.shape[0], max(each.shape[1] for each in states)), dtype=np.float32)
        for cohort, each in zip(self._cohorts, states, strict=True):
            state[cohort.members, : each.shape[1]] = each[cohort.current]
        return state

    def close(self) -> None:
        self._closed = True
        for cohort in self._cohorts:
            cohort.task.close()

    def _make_task(self, scenario: Scenario, worlds: int) -> Task:
        task = Task(scenario, self._backend, worlds, **self._arguments)
        task.max_steps = scenario.steps if self._max_cycles is None else self._max_cycles
        task.max_steps = min(task.max_steps, self._step_limit or task.max_steps)
        return task

    def _task_for(self, worlds: Ints, mask: Bools) -> Task:
        """A task that this reset leaves without worlds, if one fits. Most often it is these worlds' own."""
        kind = self._kinds[worlds[0]]
        for cohort in self._cohorts:
            fits = self._kinds[cohort.worlds[0]] == kind and len(cohort.worlds) == len(worlds)
            if fits and mask[cohort.members].all():
                return cohort.task
        with warnings.catch_warnings(action="ignore", category=ScenarioWarning):  # given once already
            return self._make_task(self._listed[kind], len(worlds))

    def _positions_of(self, positions: ArrayLike | None, worlds: Ints, task: Task) -> ArrayLike | None:
        if positions is None:
            return None
        values, shape = as_numbers(positions), (*self.shape, 3)
        if values is None or values.shape not in (shape, shape[1:]):
            raise InputError(f"positions must be numbers shaped {shape[1:]} or {shape}")
        return np.broadcast_to(values, shape)[worlds, : task.shape[1]]

    def _is_whole(self, cohort: _Cohort) -> bool:
        return len(self._cohorts) == 1 and len(cohort.worlds) == self.shape[0]

    def _gather(self, parts: list[tuple[_Cohort, Outcome]]) -> Outcome:
        """The batch's outcome, in arrays that the caller may keep or change."""
        if parts and self._is_whole(parts[0][0]):
            cohort, outcome = parts[0]
            self.finished = np.full(self.shape[0], cohort.task.finished)
        else:
            rewards, earned = np.zeros((2, *self.shape), dtype=np.float32)
            outcome = self._latest._replace(rewards=rewards, earned=earned)
            self.finished = self.finished.copy()
            for cohort, part in parts:
                rows, worlds, drones = cohort.current, cohort.members, slice(cohort.task.shape[1])
                outcome.observations[worlds, drones] = part.observations[rows]
                outcome.infos[:, worlds, drones] = part.infos[:, rows]
                rewards[worlds, drones], earned[worlds, drones] = part.rewards[rows], part.earned[rows]
                self.finished[worlds] = cohort.task.finished
        self._latest = outcome
        return Outcome(outcome.observations.copy(), outcome.rewards, outcome.infos.copy(), outcome.earned)


def _actions_of(actions: Floats, cohort: _Cohort) -> Floats:
    own = actions[cohort.worlds, : cohort.task.shape[1]]
    # A drone that is inactive in its new episode may be sent NaN, and still be active in the unseen one.
    return np.ascontiguousarray(own if cohort.current.all() else np.nan_to_num(own, posinf=0.0, neginf=0.0))
