"""Many worlds at once, as arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarm_env.backends.registry import DEFAULT_BACKEND, BackendLike
from swarm_env.envs.arguments import (
    DEFAULT_SCENARIO,
    Rebuilt,
    chosen_view,
    read_mask,
    read_options,
)
from swarm_env.envs.many_worlds import ManyWorlds
from swarm_env.envs.sources import ScenariosLike
from swarm_env.envs.worlds import Worlds
from swarm_env.errors import EpisodeError
from swarm_env.support.arrays import Bools, Floats32, Ints
from swarm_env.task.core import Outcome
from swarm_env.task.seeds import Seeds
from swarm_env.task.step import RewardLike
from swarm_env.task.view import ViewLike


class BatchEnv(ManyWorlds, Rebuilt):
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

    A scenario may also be a function from a seed to a scenario, such as `labs.lab`. It is called at each
    reset, so it can draw fresh labs or follow a curriculum. It gets the world's seed if that was given, and
    otherwise one of `labs.TRAINING`. It is first called with 0, for the spaces, which then hold for any
    arena. Each draw costs time, at the reset and in every step: with `[function] * n`, the worlds share n
    draws.

    Args:
        scenario: One scenario or function, or a list of n. Then world k flies number k % n.
        backend: An installed name, `module:name` or a `Backend` class.
        num_worlds: The number of all worlds; by default, one for each scenario.
        normalized: Short for `view=LearnerView`.
        max_cycles: Steps in an episode; by default, each scenario's duration.
        backend_options: The backend's keyword arguments.
        view: What a learner sees and sends, as for `encircle_v0.parallel_env`.
        reward: What it earns, likewise.
        autoreset: If False, a world that has ended waits for `reset`. It repeats its last observation, earns
            nothing and stays truncated, for as long as others fly on.
        max_drones: The length of every array's second axis. A function needs it; otherwise it is the largest
            roster.
    """

    _SETTINGS = ("_given_max_cycles", "autoreset")
    _FORM, _SAVED = "BatchEnv", ("final_state", "standard_rewards")

    def __init__(
        self,
        scenario: ScenariosLike = DEFAULT_SCENARIO,
        backend: BackendLike = DEFAULT_BACKEND,
        num_worlds: int | None = None,
        normalized: bool = False,
        max_cycles: int | None = None,
        backend_options: Mapping[str, Any] | None = None,
        view: ViewLike | None = None,
        reward: RewardLike | None = None,
        autoreset: bool = True,
        max_drones: int | None = None,
    ) -> None:
        view = chosen_view(normalized, view)
        self._worlds = worlds = Worlds(
            scenario,
            backend,
            num_worlds,
            max_cycles,
            backend_options,
            view,
            reward,
            max_drones,
            divisible=False,
        )
        self._pin(scenario if callable(scenario) else worlds.sources)
        self.autoreset = autoreset
        """Whether a world restarts in the step that ends its episode."""
        self.num_worlds = worlds.shape[0]
        """The length of every array's first axis."""
        self.num_drones = worlds.shape[1]
        """The length of the second: `max_drones`."""
        self.single_observation_space = worlds.observation_space
        """The space of one drone's observation."""
        self.single_action_space = worlds.action_space
        """The space of one drone's action."""
        self.final_state: Floats32 | None = None
        """`state()` as it was just before the latest restart of any world."""
        self.standard_rewards: Floats32 = np.zeros(worlds.shape, dtype=np.float32)
        """(worlds, drones) The standard reward of the last step, whatever `reward=` is."""
        self._first_infos: dict[str, Floats32] = {}
        """Of the latest restart, for the adapter that has a place for them."""

    @property
    def in_roster(self) -> Bools:
        """(worlds, drones) False for the drones that only pad a smaller swarm."""
        return np.arange(self.num_drones) < np.array([[each.roster_size] for each in self.scenarios])

    @property
    def max_cycles(self) -> int:
        """Steps in the longest episode. Setting it gives every world that many."""
        return self._worlds.max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self._worlds.max_cycles = steps

    @property
    def _given_max_cycles(self) -> int | None:
        return self._worlds.given_max_cycles

    @_given_max_cycles.setter
    def _given_max_cycles(self, steps: int | None) -> None:
        if steps is not None:
            self.max_cycles = steps

    @property
    def active(self) -> Bools:
        """(worlds, drones) Who is active in the observations last returned, after a restart too."""
        return self._worlds.active

    @property
    def participants(self) -> Ints:
        """(worlds,) The drones that start or that join before the end. A return is averaged over these."""
        return self._worlds.participants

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
        outcome = self._worlds.reset(seed, options.get("positions"), read_mask(options, self.num_worlds))
        self.final_state = None
        return outcome.observations, self._infos(outcome)

    def step(self, actions: ArrayLike) -> tuple[Floats32, Floats32, Bools, Bools, dict[str, Floats32]]:
        """Fly every world for its `dt`.

        Args:
            actions: (worlds, drones, m). Without a view, position setpoints in metres, and m is 3.

        Returns:
            Observations (worlds, drones, n); rewards, terminations and truncations (worlds, drones); and a
            dict of infos.
        """
        worlds = self._worlds
        if worlds.some_finished and worlds.finished.all():
            raise EpisodeError("no episode is under way: call reset() first")
        outcome = worlds.step(actions)
        observations, self.standard_rewards = outcome.observations, outcome.rewards
        terminations, truncations = np.zeros(worlds.shape, np.bool_), np.zeros(worlds.shape, np.bool_)
        if worlds.some_finished:
            truncations[worlds.finished], self.final_state = True, worlds.state()
            if self.autoreset:
                first = worlds.reset(None, None, worlds.finished)
                observations, self._first_infos = first.observations, self._infos(first)
        return observations, outcome.earned, terminations, truncations, self._infos(outcome)

    def state(self) -> Floats32:
        """(worlds, drones × 7) True x, y, z in metres, vx, vy, vz in m/s, and active."""
        return self._worlds.state()

    def close(self) -> None:
        """Let go of the backends."""
        self._worlds.close()

    def _infos(self, outcome: Outcome) -> dict[str, Floats32]:
        return dict(
            zip(self._worlds.info_keys, outcome.infos, strict=True), final_observation=outcome.observations
        )
