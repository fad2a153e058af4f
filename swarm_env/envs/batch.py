"""Many worlds at once, as arrays."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarm_env.backends.registry import DEFAULT_BACKEND, BackendLike
from swarm_env.envs.arguments import (
    DEFAULT_SCENARIO,
    Rebuilt,
    ScenarioLike,
    chosen_view,
    load_scenarios,
    read_options,
)
from swarm_env.envs.mixture import Mixture
from swarm_env.errors import InputError
from swarm_env.support.arrays import Bools, Floats32, Ints
from swarm_env.support.checks import whole_number
from swarm_env.task.actions import as_numbers
from swarm_env.task.core import Outcome, Task
from swarm_env.task.infos import INFO_KEYS
from swarm_env.task.seeds import Seeds
from swarm_env.task.step import RewardLike
from swarm_env.task.view import ViewLike


class BatchEnv(Rebuilt):
    """Returns what the parallel environment does, as arrays shaped (worlds, drones, ...).

    The worlds of a scenario reach its time limit in the same step, and restart in it. That step returns the
    first observations of the new episodes, with the rewards and infos of the old ones. The last observations
    are in `infos["final_observation"]`, which on other steps is the returned array, and the last state is in
    `final_state`. Reset a policy that has memory whenever its worlds restart.

    With a list of scenarios, each world flies exactly the episodes that it would fly alone, and a view and a
    reward are called for each scenario apart.

    | Scenarios that differ in | What happens |
    |---|---|
    | Swarm size | Arrays are padded with drones that are never active and earn 0: see `in_roster` |
    | `duration` | Each restarts at its own time limit. `max_cycles` gives all the same limit |
    | `dt` | A step advances each world by its own `dt`, so one discount means different times |
    | Arena | `single_observation_space` and `single_action_space` cover them all |
    | The shape of observations or actions | Refused, unless the view makes them alike |

    Args:
        scenario: One scenario, or a list of n. Then world k flies scenario k % n.
        backend: An installed name, `module:name` or a `Backend` class.
        num_worlds: The number of all worlds; by default, one for each scenario.
        normalized: Short for `view=LearnerView`.
        max_cycles: Steps in an episode; by default, each scenario's duration.
        backend_options: The backend's keyword arguments.
        view: What a learner sees and sends, as for `encircle_v0.parallel_env`.
        reward: What it earns, likewise.
        autoreset: If False, a world that has ended waits for `reset`. It repeats its last observation, earns
            nothing and stays truncated, for as long as others fly on.
    """

    _SETTINGS = ("_own_max_cycles", "autoreset")

    def __init__(
        self,
        scenario: ScenarioLike | Iterable[ScenarioLike] = DEFAULT_SCENARIO,
        backend: BackendLike = DEFAULT_BACKEND,
        num_worlds: int | None = None,
        normalized: bool = False,
        max_cycles: int | None = None,
        backend_options: Mapping[str, Any] | None = None,
        view: ViewLike | None = None,
        reward: RewardLike | None = None,
        autoreset: bool = True,
    ) -> None:
        listed = load_scenarios(scenario)
        self._pin(listed)
        view = chosen_view(normalized, view)
        self._mixture = mixture = Mixture(
            listed,
            len(listed) if num_worlds is None else whole_number("num_worlds", num_worlds, 1),
            lambda each, worlds: Task(each, backend, worlds, backend_options, view, reward),
        )
        if max_cycles is not None:
            self.max_cycles = max_cycles
        self.autoreset = autoreset
        """Whether a world restarts in the step that ends its episode."""
        self.num_worlds = mixture.shape[0]
        """The length of every array's first axis."""
        self.num_drones = mixture.shape[1]
        """The length of the second: the largest roster."""
        self.scenarios = tuple(listed[world % len(listed)] for world in range(self.num_worlds))
        """The scenario of each world."""
        if all(each == listed[0] for each in listed):
            self.scenario = listed[0]
            """The one scenario of all worlds. A batch of different ones has `scenarios` only."""
        rosters = mixture.per_world([each.roster_size for each in listed])
        self.in_roster: Bools = np.arange(self.num_drones) < rosters[:, None]
        """(worlds, drones) False for the drones that only pad a smaller swarm."""
        self.single_observation_space = mixture.observation_space
        """The space of one drone's observation."""
        self.single_action_space = mixture.action_space
        """The space of one drone's action."""
        self.final_state: Floats32 | None = None
        """`state()` as it was just before the latest restart of any world."""
        self.standard_rewards: Floats32 = np.zeros(mixture.shape, dtype=np.float32)
        """(worlds, drones) The standard reward of the last step, whatever `reward=` is."""

    @property
    def max_cycles(self) -> int:
        """Steps in the longest episode. Setting it gives every world that many."""
        return max(self._own_max_cycles)

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self._own_max_cycles = [steps] * len(self._mixture.tasks)

    @property
    def _own_max_cycles(self) -> list[int]:
        return [task.max_steps for task in self._mixture.tasks]

    @_own_max_cycles.setter
    def _own_max_cycles(self, limits: list[int]) -> None:
        for task, steps in zip(self._mixture.tasks, limits, strict=True):
            task.max_steps = steps

    @property
    def active(self) -> Bools:
        """(worlds, drones) Who is active in the observations last returned, after a restart too."""
        return self._mixture.active.copy()

    @property
    def participants(self) -> Ints:
        """(worlds,) The drones that start or that join before the end. A return is averaged over these."""
        counts: Ints = self._mixture.per_world([task.participants for task in self._mixture.tasks])
        return counts

    def reset(
        self, seed: Seeds = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Floats32]]:
        """Start episodes.

        Args:
            seed: World k flies the episode that a single environment would with `seed + k`, or with `seed[k]`
                of a list. None stands for a world's next episode.
            options: `positions`, shaped (drones, 3) or (worlds, drones, 3) in metres, sets this episode's
                start. `reset_mask`, (worlds,) of bool, restarts only those worlds. A listed scenario's worlds
                run on one clock, so it must mark all of them or none; `BatchEnv([scenario] * n)` gives each
                world a clock of its own.

        Returns:
            Observations (worlds, drones, n), and a dict of infos that are each (worlds, drones).
        """
        options = read_options(options, "positions", "reset_mask")
        outcome = self._mixture.reset(seed, options.get("positions"), self._marked(options.get("reset_mask")))
        self.final_state = None
        return outcome.observations, _infos(outcome)

    def step(self, actions: ArrayLike) -> tuple[Floats32, Floats32, Bools, Bools, dict[str, Floats32]]:
        """Fly every world for its `dt`.

        Args:
            actions: (worlds, drones, m). Without a view, position setpoints in metres, and m is 3.

        Returns:
            Observations (worlds, drones, n); rewards, terminations and truncations (worlds, drones); and a
            dict of infos.
        """
        mixture = self._mixture
        outcome = mixture.step(actions)
        observations, self.standard_rewards = outcome.observations, outcome.rewards
        terminations, truncations = np.zeros(mixture.shape, np.bool_), np.zeros(mixture.shape, np.bool_)
        ended = [index for index, task in enumerate(mixture.tasks) if task.finished]
        for index in ended:
            truncations[index :: len(mixture.tasks)] = True
        if ended:
            self.final_state = mixture.state()
            if self.autoreset:
                observations = mixture.reset(None, None, ended).observations
        return observations, outcome.earned, terminations, truncations, _infos(outcome)

    def state(self) -> Floats32:
        """(worlds, drones × 7) True x, y, z in metres, vx, vy, vz in m/s, and active."""
        return self._mixture.state()

    def close(self) -> None:
        """Let go of the backends."""
        self._mixture.close()

    def _marked(self, mask: object) -> list[int]:
        count = len(self._mixture.tasks)
        if mask is None:
            return list(range(count))
        marks = as_numbers(mask, kinds="b")
        if marks is None or marks.shape != (self.num_worlds,):
            raise InputError(f"reset_mask must be an array of bool shaped ({self.num_worlds},)")
        if not np.array_equal(marks, self._mixture.per_world(marks[:count].tolist())):
            raise InputError(
                "reset_mask must mark all the worlds of a scenario or none, since they run on one clock. "
                "To reset worlds one by one, list the scenario for each: BatchEnv([scenario] * num_worlds)."
            )
        return [index for index in range(count) if marks[index]]


def _infos(outcome: Outcome) -> dict[str, Floats32]:
    return dict(zip(INFO_KEYS, outcome.infos, strict=True), final_observation=outcome.observations)
