"""The worlds of a batch, side by side in arrays that are padded to the largest roster."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarm_env.backends.registry import BackendLike, backend_class, check_batch_size
from swarm_env.envs import spaces
from swarm_env.envs.cohort import Cohort
from swarm_env.envs.sources import ScenariosLike, draw, load_sources, name_of
from swarm_env.errors import EpisodeError, InputError, ScenarioWarning
from swarm_env.scenarios.hard_lab_generator import LARGEST_HARD_ROSTER
from swarm_env.scenarios.lab_generator import LARGEST_ROSTER
from swarm_env.scenarios.roster import participants
from swarm_env.scenarios.scenario import MAX_DRONES, MAX_STEPS, Scenario
from swarm_env.support.arrays import Bools, Floats32, Ints, Keys
from swarm_env.support.checks import whole_number
from swarm_env.task import snapshots
from swarm_env.task.actions import as_numbers
from swarm_env.task.core import Outcome, Task
from swarm_env.task.layout import SUCCESS
from swarm_env.task.seeds import Seeds, episode_keys, scenario_seeds
from swarm_env.task.step import RewardLike
from swarm_env.task.view import ViewLike

_STATE_COLUMNS = 7


class Worlds:
    """It takes the arguments of `BatchEnv`. World k flies source k modulo their number.

    Nothing restarts by itself. `step_limit` shortens the episodes that are longer, where `max_cycles` sets
    the length of all. Only if it is `divisible` may a reset part the worlds of one source.
    """

    def __init__(
        self,
        scenario: ScenariosLike,
        backend: BackendLike,
        num_worlds: int | None,
        max_cycles: int | None,
        backend_options: Mapping[str, Any] | None,
        view: ViewLike | None,
        reward: RewardLike | None,
        max_drones: int | None,
        step_limit: int | None = None,
        divisible: bool = True,
    ) -> None:
        self.sources = sources = load_sources(scenario)
        worlds = len(sources) if num_worlds is None else whole_number("num_worlds", num_worlds, 1)
        self.shape = (worlds, _most_drones(sources, max_drones))
        self.drawn = any(map(callable, sources))
        """Whether scenarios may change at a reset."""
        if worlds < len(sources):
            raise InputError(
                f"num_worlds counts all worlds, so {len(sources)} scenarios need {len(sources)} or more"
            )
        check_batch_size(*self.shape)
        if backend_class(backend).real_time and (len(sources) > 1 or self.drawn):
            raise InputError("this backend runs in real time, so it has one world and one scenario only")
        self._arguments: dict[str, Any] = {"backend_options": backend_options, "view": view, "reward": reward}
        self._backend, self._step_limit, self._divisible = backend, step_limit, divisible
        self._max_cycles = (
            None if max_cycles is None else whole_number("max_cycles", max_cycles, 1, MAX_STEPS)
        )
        # A function that stands alone draws for each world.
        self._kinds = np.arange(worlds) % (worlds if callable(scenario) else len(sources))
        self._keys: Keys | None = None
        self._latest: dict[Task, Outcome] = {}
        self._cohorts: list[Cohort] = []
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._stand_in(view)
            on_failure.pop_all()
        self.finished: Bools = np.zeros(worlds, dtype=np.bool_)
        """(worlds,) Which have reached their time limit, and wait for `reset`."""
        self.some_finished = False
        self._arrange(self._cohorts)

    def _stand_in(self, view: ViewLike | None) -> None:
        """Make the tasks that stand until the first reset, and the spaces. A function stands with seed 0."""
        listed = np.arange(self.shape[0]) % len(self.sources)
        for index, source in enumerate(self.sources):
            same = (
                [k for k, each in enumerate(self.sources) if each is source] if callable(source) else [index]
            )
            if same[0] == index:
                worlds = np.flatnonzero(np.isin(listed, same))
                self._cohorts.append(
                    Cohort(self._make_task(draw(source, 0, self.shape[1]), len(worlds)), worlds)
                )
                spaces.check_alike(self._cohorts[0].task, self._cohorts[-1].task)
        tasks = [cohort.task for cohort in self._cohorts]
        self.observation_space, self.action_space = spaces.of_batch(tasks, view, self.drawn)
        self.actions, self.info_keys = tasks[0].actions, tasks[0].context.layout.infos
        low, high = self.observation_space.low, self.observation_space.high
        self._padding = np.clip(np.zeros_like(low), low, high)
        self._made_with = tasks[0].made_with | {
            "scenario": [name_of(each) if callable(each) else each for each in self.sources],
            "number of worlds": self.shape[0],
            "max_drones": self.shape[1],
        }

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        return tuple(self._cohorts[home].task.scenario for home in self._homes.tolist())

    @property
    def participants(self) -> Ints:
        """(worlds,) The drones that start or that join before the end. They come first in the roster."""
        # As under Gymnasium's TimeLimit, `step_limit` does not change who counts.
        flown = [cohort.task.scenario for cohort in self._cohorts]
        counts = [participants(each.drones, each.changes, self._max_cycles or each.steps) for each in flown]
        return np.array(counts)[self._homes]

    @property
    def taking_part(self) -> Bools:
        """(worlds, drones) Those same drones."""
        return np.arange(self.shape[1]) < self.participants[:, None]

    @property
    def cut_short(self) -> Bools:
        """(worlds,) Whose episodes `step_limit` shortens."""
        tasks = [cohort.task for cohort in self._cohorts]
        return np.array([each.max_steps < (self._max_cycles or each.scenario.steps) for each in tasks])[
            self._homes
        ]

    @property
    def max_cycles(self) -> int:
        """Steps in the longest episode. Setting it gives every world that many, from now on."""
        return max(cohort.task.max_steps for cohort in self._cohorts)

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self._max_cycles = whole_number("max_cycles", steps, 1, MAX_STEPS)
        for cohort in self._cohorts:
            self._limit(cohort.task)

    @property
    def given_max_cycles(self) -> int | None:
        return self._max_cycles

    @property
    def active(self) -> Bools:
        active = np.zeros(self.shape, dtype=np.bool_)
        for cohort in self._cohorts:
            active[cohort.place] = cohort.task.active[cohort.rows]
        return active

    def reset(self, seed: Seeds, positions: ArrayLike | None = None, mask: Bools | None = None) -> Outcome:
        """Start an episode in the worlds that `mask` marks, or in all. The others repeat what they showed."""
        mask = np.ones(self.shape[0], dtype=np.bool_) if mask is None else mask
        self._cohorts[0].task.check_open()
        if not self._divisible and np.isin(self._kinds[~mask], self._kinds[mask]).any():
            raise InputError(
                "reset_mask must mark all the worlds of a scenario or none, since they run on one clock. "
                "To reset worlds one by one, list the scenario for each: BatchEnv([scenario] * num_worlds)."
            )
        if self._keys is None and not mask.all():
            raise EpisodeError("the first reset() must be of all worlds")
        keys = episode_keys(seed, self.shape[0], self._keys)
        seeds, plans = scenario_seeds(seed, keys), []
        # Whatever can be refused is refused before any world changes.
        with ExitStack() as on_failure:
            for kind in np.unique(self._kinds[mask]).tolist():
                worlds = np.flatnonzero(mask & (self._kinds == kind))
                scenario = draw(self.sources[kind % len(self.sources)], int(seeds[worlds[0]]), self.shape[1])
                cohort = Cohort(self._task_for(scenario, worlds, len(worlds), on_failure), worlds)
                plans.append((cohort, cohort.task.draw_starts(keys[worlds], self._share(positions, cohort))))
            started = {new.task: new.task.start(keys[new.worlds], starts) for new, starts in plans}
            on_failure.pop_all()
        kept = [
            Cohort(old.task, old.worlds, old.current & ~mask[old.worlds]) if mask[old.members].any() else old
            for old in self._cohorts
            if not mask[old.members].all()
        ]
        self._keys = keys if self._keys is None else np.where(mask, keys, self._keys)
        self._latest = {old.task: self._latest[old.task] for old in kept} | started
        self._arrange(kept + [new for new, _ in plans])
        return self._gather()

    def step(self, actions: ArrayLike) -> Outcome:
        """Advance the worlds that have not `finished`. The others earn nothing, and ignore their actions."""
        if self._whole is not None and not self.some_finished:
            self._latest[self._whole] = self._whole.step(actions)
            if not self._whole.running:
                self._note_ends()
            return self._gather()
        self._cohorts[0].task.check_open()
        if self._keys is None:
            raise EpisodeError("no episode is under way: call reset() first")
        checked = self.actions.read_all(actions, self.active & ~self.finished[:, None])
        for cohort in self._cohorts:
            task = cohort.task
            if task.running:
                self._latest[task] = task.advance(cohort.own(checked))
            else:
                nothing = np.zeros(task.shape, dtype=np.float32)
                self._latest[task] = self._latest[task]._replace(rewards=nothing, earned=nothing)
        self._note_ends()
        return self._gather()

    def state(self) -> Floats32:
        """(worlds, drones × 7) True x, y, z, vx, vy, vz and active."""
        state = np.zeros((*self.shape, _STATE_COLUMNS), dtype=np.float32)
        for cohort in self._cohorts:
            state[cohort.place] = cohort.task.state().reshape(*cohort.task.shape, -1)[cohort.rows]
        return state.reshape(self.shape[0], -1)

    def raw_observations(self) -> Floats32:
        parts = [cohort.task.episode.raw[cohort.rows] for cohort in self._cohorts]
        raw = np.zeros((*self.shape, max(part.shape[-1] for part in parts)), dtype=np.float32)
        for cohort, part in zip(self._cohorts, parts, strict=True):
            raw[(*cohort.place, slice(part.shape[-1]))] = part
        return raw

    def snapshot(self) -> snapshots.Snapshot:
        cohorts = [
            (each.task.snapshot(), each.task.scenario, each.worlds, each.current, self._latest[each.task])
            for each in self._cohorts
        ]
        fixed = [part for cohort in cohorts for part in cohort[:2]]
        return snapshots.take(self._made_with, (self._keys, cohorts), fixed)

    def restore(self, saved: snapshots.Snapshot) -> None:
        self._cohorts[0].task.check_open()
        snapshots.check_copyable(self._cohorts[0].task.backend)
        keys, cohorts = snapshots.open_for(self._made_with, saved)
        restored, latest = [], {}
        with ExitStack() as on_failure, warnings.catch_warnings(action="ignore", category=ScenarioWarning):
            for episode, scenario, worlds, current, outcome in cohorts:
                task = self._task_for(scenario, worlds[current], len(worlds), on_failure)
                task.restore(episode)
                restored.append(Cohort(task, worlds, current))
                latest[task] = outcome
            on_failure.pop_all()
        self._keys, self._latest = keys, latest
        self._arrange(restored)

    def close(self) -> None:
        for cohort in self._cohorts:
            cohort.task.close()

    def _make_task(self, scenario: Scenario, worlds: int) -> Task:
        return self._limit(Task(scenario, self._backend, worlds, **self._arguments))

    def _limit(self, task: Task) -> Task:
        task.max_steps = min(self._max_cycles or task.scenario.steps, self._step_limit or MAX_STEPS)
        return task

    def _task_for(self, scenario: Scenario, members: Ints, size: int, on_failure: ExitStack) -> Task:
        """The task that these worlds leave, if it fits and has no others, or else a new one."""
        home = self._cohorts[int(self._homes[members[0]])]
        known = home.task.scenario is scenario or home.task.scenario == scenario
        if known and len(home.worlds) == size and np.array_equal(home.members, members):
            return home.task
        with ExitStack() as quiet:
            if known:  # its warnings were given once already
                quiet.enter_context(warnings.catch_warnings(action="ignore", category=ScenarioWarning))
            task = self._make_task(scenario, size)
        on_failure.callback(task.close)
        spaces.check_alike(home.task, task)
        spaces.check_within(task, self.observation_space, self.action_space)
        return task

    def _arrange(self, cohorts: list[Cohort]) -> None:
        for task in {each.task for each in self._cohorts} - {each.task for each in cohorts}:
            task.close()
        self._cohorts, self._homes = cohorts, np.empty(self.shape[0], dtype=np.int64)
        for index, cohort in enumerate(cohorts):
            self._homes[cohort.members] = index
        self._whole = cohorts[0].task if len(cohorts) == 1 and cohorts[0].task.shape == self.shape else None
        if self._keys is not None:
            self._note_ends()

    def _note_ends(self) -> None:
        ended = [not cohort.task.running for cohort in self._cohorts]
        self.finished, self.some_finished = np.array(ended)[self._homes], any(ended)

    def _share(self, positions: ArrayLike | None, cohort: Cohort) -> ArrayLike | None:
        if positions is None or cohort.task.shape == self.shape:
            return positions
        values, shape = as_numbers(positions), (*self.shape, 3)
        if values is None or values.shape not in (shape, shape[1:]):
            raise InputError(f"positions must be numbers shaped {shape[1:]} or {shape}")
        return np.broadcast_to(values, shape)[cohort.place]

    def _gather(self) -> Outcome:
        """The batch's outcome, in arrays that the caller may keep or change."""
        if self._whole is not None:
            outcome = self._latest[self._whole]
            if not self._divisible:
                return outcome
            # Worlds that the next reset leaves alone will show these again.
            return Outcome(outcome.observations.copy(), outcome.rewards, outcome.infos.copy(), outcome.earned)
        observations = np.empty((*self.shape, *self._padding.shape), dtype=self._padding.dtype)
        observations[:] = self._padding
        rewards, earned = np.zeros((2, *self.shape), dtype=np.float32)
        infos = np.zeros((len(self.info_keys), *self.shape), dtype=np.float32)
        for cohort in self._cohorts:
            part, rows, place = self._latest[cohort.task], cohort.rows, cohort.place
            observations[place], infos[:, place[0], place[1]] = part.observations[rows], part.infos[:, rows]
            rewards[place], earned[place] = part.rewards[rows], part.earned[rows]
        # It is the world's, so that a mean over all columns is right too.
        infos[SUCCESS, :, 1:] = infos[SUCCESS, :, :1]
        return Outcome(observations, rewards, infos, earned)


def _most_drones(sources: Sequence[object], max_drones: int | None) -> int:
    if max_drones is not None:
        return whole_number("max_drones", max_drones, 1, MAX_DRONES)
    if not all(isinstance(each, Scenario) for each in sources):
        raise InputError(
            "a scenario that is a function needs max_drones: the largest roster that it will ever give, with "
            f"the drones that join. For labs.lab that is {LARGEST_ROSTER}, and for labs.hard_lab "
            f"{LARGEST_HARD_ROSTER}."
        )
    return max(each.roster_size for each in sources if isinstance(each, Scenario))
