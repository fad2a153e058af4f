"""The worlds of several scenarios, side by side in arrays that are padded to the largest roster."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarm_env.backends.registry import MAX_BATCH_DRONES
from swarm_env.envs import spaces
from swarm_env.errors import EpisodeError, InputError
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Bools, Floats32, Keys
from swarm_env.task.actions import as_numbers
from swarm_env.task.core import Outcome, Task
from swarm_env.task.infos import INFO_KEYS
from swarm_env.task.seeds import Seeds, episode_keys

_STATE_COLUMNS = 7


class Mixture:
    """World k belongs to task k modulo their number. The worlds of one task start and end together."""

    def __init__(
        self, scenarios: Sequence[Scenario], worlds: int, make_task: Callable[[Scenario, int], Task]
    ) -> None:
        count, drones = len(scenarios), max(scenario.roster_size for scenario in scenarios)
        if worlds < count:
            raise InputError(f"num_worlds counts all worlds, so {count} scenarios need {count} or more")
        if count > 1 and worlds * drones > MAX_BATCH_DRONES:
            raise InputError(f"worlds × the largest roster may be at most {MAX_BATCH_DRONES:,} drones")
        self.shape = (worlds, drones)
        self.tasks: list[Task] = []
        try:
            for index, scenario in enumerate(scenarios):
                self.tasks.append(make_task(scenario, len(range(index, worlds, count))))
                _check_fit(self.tasks[0], self.tasks[-1], worlds)
        except BaseException:
            self.close()
            raise
        # Where each task's arrays lie in the batch's.
        self._places = [np.s_[index::count, : task.shape[1]] for index, task in enumerate(self.tasks)]
        self.observation_space = spaces.covering([task.observation_space for task in self.tasks])
        self.action_space = spaces.covering([task.action_space for task in self.tasks])
        low, high = self.observation_space.low, self.observation_space.high
        self._padding = np.clip(np.zeros_like(low), low, high)
        self._latest: list[Outcome] = []

    def per_world(self, values: Sequence[Any]) -> Any:
        """One value for each task, as an array with one for each world."""
        return np.resize(values, self.shape[0])

    @property
    def active(self) -> Bools:
        if len(self.tasks) == 1:
            return self.tasks[0].active
        active = np.zeros(self.shape, dtype=np.bool_)
        for task, place in zip(self.tasks, self._places, strict=True):
            active[place] = task.active
        return active

    def reset(self, seed: Seeds, positions: ArrayLike | None, chosen: Sequence[int]) -> Outcome:
        """Start an episode in the `chosen` tasks. The others go on, and repeat their latest outcome."""
        if not self._latest and len(chosen) < len(self.tasks):
            raise EpisodeError("the first reset() must be of all worlds")
        keys = episode_keys(seed, self.shape[0], self._keys())
        # Whatever can be refused is refused before any world changes.
        plans = []
        for index in chosen:
            own = keys[self._places[index][0]].copy()
            plans.append((index, own, self.tasks[index].draw_starts(own, self._share(positions, index))))
        latest = dict(enumerate(self._latest))
        for index, own, starts in plans:
            latest[index] = self.tasks[index].start(own, starts)
        self._latest = list(latest.values())
        return self._gather()

    def step(self, actions: ArrayLike) -> Outcome:
        """Advance every task. One that has ended waits for its reset, and earns nothing meanwhile."""
        if len(self.tasks) == 1:
            self._latest = [self.tasks[0].step(actions)]
            return self._latest[0]
        running = [task.running for task in self.tasks]
        if not any(running):
            self.tasks[0].check_running()
        acting = self.active & self.per_world(running)[:, None]
        checked = self.tasks[0].actions.read_all(actions, acting)
        for index, task in enumerate(self.tasks):
            if running[index]:
                self._latest[index] = task.advance(np.ascontiguousarray(checked[self._places[index]]))
            else:
                nothing = np.zeros(task.shape, dtype=np.float32)
                self._latest[index] = self._latest[index]._replace(rewards=nothing, earned=nothing)
        return self._gather()

    def state(self) -> Floats32:
        if len(self.tasks) == 1:
            return self.tasks[0].state()
        state = np.zeros((*self.shape, _STATE_COLUMNS), dtype=np.float32)
        for task, place in zip(self.tasks, self._places, strict=True):
            state[place] = task.state().reshape(*task.shape, _STATE_COLUMNS)
        return state.reshape(self.shape[0], -1)

    def close(self) -> None:
        for task in self.tasks:
            task.close()

    def _keys(self) -> Keys | None:
        keys = np.zeros(self.shape[0], dtype=np.uint64)
        for task, (worlds, _) in zip(self.tasks, self._places, strict=True):
            if task.keys is None:
                return None
            keys[worlds] = task.keys
        return keys

    def _share(self, positions: ArrayLike | None, index: int) -> ArrayLike | None:
        if positions is None or len(self.tasks) == 1:
            return positions
        values, shape = as_numbers(positions), (*self.shape, 3)
        if values is None or values.shape not in (shape, shape[1:]):
            raise InputError(
                f"with several scenarios, positions must be numbers shaped {shape[1:]} or {shape}"
            )
        return np.broadcast_to(values, shape)[self._places[index]]

    def _gather(self) -> Outcome:
        if len(self.tasks) == 1:
            return self._latest[0]
        observations = np.empty((*self.shape, *self._padding.shape), dtype=self._padding.dtype)
        observations[:] = self._padding
        rewards, earned = np.zeros(self.shape, dtype=np.float32), np.zeros(self.shape, dtype=np.float32)
        infos = np.zeros((len(INFO_KEYS), *self.shape), dtype=np.float32)
        for part, place in zip(self._latest, self._places, strict=True):
            observations[place], rewards[place], earned[place] = part.observations, part.rewards, part.earned
            infos[:, place[0], place[1]] = part.infos
        return Outcome(observations, rewards, infos, earned)


def _check_fit(first: Task, other: Task, worlds: int) -> None:
    if other.backend.real_time and worlds > 1:
        raise InputError("this backend runs in real time, so it has one world and one scenario only")
    for what, one, two in (
        ("observations", first.observation_space, other.observation_space),
        ("actions", first.action_space, other.action_space),
    ):
        if not spaces.fit_together(one, two):
            sizes = f"shaped {one.shape} and {two.shape}" if one.shape != two.shape else f"{one} and {two}"
            same = first.scenario.sensing.nearby == other.scenario.sensing.nearby
            raise InputError(
                f"the scenarios {first.scenario.name} and {other.scenario.name} cannot share a batch: their "
                f"{what} are {sizes}.{'' if same else ' Give them the same sensing.nearby.'}"
            )
