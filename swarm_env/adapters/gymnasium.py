"""What `gymnasium.make_vec("swarm_env/Encircle-v0", num_envs)` makes."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from swarm_env.backends.registry import DEFAULT_BACKEND, BackendLike
from swarm_env.envs import spaces
from swarm_env.envs.arguments import DEFAULT_SCENARIO, Rebuilt, chosen_view, read_mask, read_options
from swarm_env.envs.many_worlds import ManyWorlds
from swarm_env.envs.sources import ScenariosLike, load_sources
from swarm_env.envs.worlds import Worlds
from swarm_env.errors import EpisodeError, InputError
from swarm_env.support.arrays import Bools, Floats, Floats32
from swarm_env.support.checks import whole_number
from swarm_env.support.names import unknown_name
from swarm_env.task.core import Outcome
from swarm_env.task.layout import SUCCESS
from swarm_env.task.seeds import Seeds
from swarm_env.task.step import RewardLike
from swarm_env.task.view import ViewLike

__all__ = ["EncircleVectorEnv"]


class EncircleVectorEnv(ManyWorlds, Rebuilt, VectorEnv[NDArray[Any], ArrayLike, NDArray[Any]]):
    """Gives what `SyncVectorEnv` over `swarm_env/Encircle-v0` gives, at about the cost of `BatchEnv`.

    Observations are (num_envs, drones, n), actions (num_envs, drones, m), rewards (num_envs,) and each info
    (num_envs, drones). `infos["active"]` marks the active drones. Episodes end by truncation only.

    It takes the arguments of `swarm_env.BatchEnv`, and these.

    Args:
        num_envs: The number of worlds. With a list of n scenarios, world k flies scenario k % n.
        autoreset_mode: Any of Gymnasium's three `AutoresetMode`s. In the default one, the step after an
            episode's last resets that world, and ignores its action.
        max_episode_steps: Truncates episodes that are longer, as in `gymnasium.make`. Those are not
            judged, so to see `success` in shorter episodes, give `max_cycles`.
    """

    _SETTINGS = ("spec",)
    _FORM, _SAVED = "vector", ("_generators", "_seeds", "_earners")

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenariosLike = DEFAULT_SCENARIO,
        backend: BackendLike = DEFAULT_BACKEND,
        normalized: bool = False,
        max_cycles: int | None = None,
        backend_options: Mapping[str, Any] | None = None,
        view: ViewLike | None = None,
        reward: RewardLike | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        max_drones: int | None = None,
    ) -> None:
        self.autoreset_mode = _read_mode(autoreset_mode)
        self.num_envs = whole_number("num_envs", num_envs, 1)
        # -1 is Gymnasium's word for no limit.
        limited = max_episode_steps not in (None, -1)
        limit = whole_number("max_episode_steps", max_episode_steps, 1) if limited else None
        view = chosen_view(normalized, view)
        self._worlds = worlds = Worlds(
            scenario, backend, num_envs, max_cycles, backend_options, view, reward, max_drones, limit
        )
        self.metadata = {
            "autoreset_mode": self.autoreset_mode,
            "render_modes": [],
            "render_fps": round(1.0 / self.scenarios[0].dt, 6),
        }
        self.single_observation_space = spaces.stacked(worlds.observation_space, worlds.shape[1])
        self.single_action_space = spaces.stacked(worlds.action_space, worlds.shape[1])
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._all = np.ones(self.num_envs, dtype=np.bool_)
        self._seeds: dict[int, int] = {}
        self._generators: dict[int, np.random.Generator] = {}

    @property  # type: ignore[misc]
    def np_random(self) -> tuple[np.random.Generator, ...]:  # type: ignore[override]
        """A generator for each world, from its `np_random_seed`. The episodes do not draw from these."""
        seeds = self.np_random_seed
        for world in set(range(self.num_envs)) - self._generators.keys():
            self._generators[world] = seeding.np_random(seeds[world])[0]
        return tuple(self._generators[world] for world in range(self.num_envs))

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        """The seed that each world was last given, or else a random one."""
        for world in set(range(self.num_envs)) - self._seeds.keys():
            self._seeds[world] = seeding.np_random()[1]
        return tuple(self._seeds[world] for world in range(self.num_envs))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[Any], dict[str, Any]]:
        """Start episodes.

        Args:
            seed: World k takes `seed + k`, or `seed[k]`; None stands for its next episode.
            options: `positions`, as in `BatchEnv`, and `reset_mask`, (num_envs,) of bool, which may mark any
                worlds. Worlds that were reset together are stepped together, so the speed falls towards that
                of `SyncVectorEnv` if each is reset at a time of its own.
        """
        given = read_options(options, "positions", "reset_mask")
        mask = read_mask(given, self.num_envs)
        if not mask.any():
            raise InputError("reset_mask must mark some world, and is all False")
        outcome = self._restart(mask, seed, given.get("positions"))
        seeds = range(int(seed), int(seed) + self.num_envs) if isinstance(seed, int | np.integer) else seed
        for world, each in enumerate(() if seeds is None else seeds):
            if each is not None and mask[world]:
                self._seeds[world] = int(each)
                self._generators.pop(world, None)
        return outcome.observations, self._infos(outcome, mask)

    def step(self, actions: ArrayLike) -> tuple[NDArray[Any], Floats, Bools, Bools, dict[str, Any]]:
        """Fly `actions` (num_envs, drones, m). A world's reward is the mean of its participating drones'."""
        worlds, waiting = self._worlds, self._worlds.finished
        restarts = worlds.some_finished
        if restarts and self.autoreset_mode is AutoresetMode.DISABLED:
            raise EpisodeError(f"world {waiting.argmax()} has ended: reset it first, with a reset_mask")
        outcome = worlds.step(actions)
        rewards = np.vecdot(outcome.earned, self._earners[0]) / self._earners[1]
        truncations, final = worlds.finished & ~waiting, {}
        if restarts:
            outcome = self._restart(waiting)
        if worlds.some_finished:
            final = self._verdicts(outcome, truncations)
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                final = self._final_infos(outcome, truncations, final)
                outcome = self._restart(truncations)
        return outcome.observations, rewards, ~self._all, truncations, final | self._infos(outcome, self._all)

    def state(self) -> Floats32:
        """(num_envs, drones × 7) True x, y, z, vx, vy, vz and active."""
        return self._worlds.state()

    def call(self, name: str) -> tuple[Any, ...]:
        """Each world's `state`, `scenario` and the like, by that `name`, as `SyncVectorEnv` gives them."""
        if name in ("np_random", "np_random_seed"):
            return tuple(getattr(self, name))
        if name not in ("state", "raw_observations", "scenario"):
            raise AttributeError(
                f'the worlds are not separate objects; for {name!r}, use vectorization_mode="sync"'
            )
        return tuple(self.scenarios if name == "scenario" else getattr(self, name)())

    get_attr = call

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_worlds"):  # older Gymnasiums also close what failed to be made
            self._worlds.close()

    def _restart(self, mask: Bools, seed: Seeds = None, positions: ArrayLike | None = None) -> Outcome:
        outcome = self._worlds.reset(seed, positions, mask)
        taking_part = self._worlds.taking_part
        self._earners = taking_part.astype(np.float64), taking_part.sum(axis=1)
        return outcome

    def _infos(self, outcome: Outcome, mask: Bools) -> dict[str, Any]:
        values = outcome.infos if mask is self._all else np.where(mask[:, None], outcome.infos, 0)
        infos = {}
        for key, value in zip(self._worlds.info_keys, values, strict=True):
            infos[key], infos[f"_{key}"] = value, mask.copy()
        return infos

    def _verdicts(self, outcome: Outcome, ended: Bools) -> dict[str, Any]:
        """An episode that is cut short has none, since one under Gymnasium's `TimeLimit` cannot."""
        judged = ended & ~self._worlds.cut_short
        outcome.infos[SUCCESS, ~judged] = 0.0
        return (
            {"is_success": outcome.infos[SUCCESS, :, 0] > 0.5, "_is_success": judged} if judged.any() else {}
        )

    def _final_infos(self, outcome: Outcome, ended: Bools, verdicts: dict[str, Any]) -> dict[str, Any]:
        observations = np.full(self.num_envs, None, dtype=object)
        for world in np.flatnonzero(ended):
            observations[world] = outcome.observations[world]
        return {
            "final_obs": observations,
            "_final_obs": ended.copy(),
            "final_info": self._infos(outcome, ended) | verdicts,
            "_final_info": ended.copy(),
        }


def make_vector_env(
    num_envs: int = 1,
    render_mode: str | None = None,
    disable_env_checker: bool | None = None,
    as_sync: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> VectorEnv[Any, Any, Any]:
    """The registered entry point. A picture, or a wrapper of one world, needs separate environments.

    `as_sync` holds the `wrappers` and `vector_kwargs` that `make_vec` was given, if any.
    """
    if render_mode is None and not as_sync:
        return EncircleVectorEnv(num_envs, **arguments)
    mode = _read_mode(arguments.pop("autoreset_mode", AutoresetMode.NEXT_STEP))
    scenario, *others = load_sources(arguments.pop("scenario", DEFAULT_SCENARIO))
    if others or callable(scenario):
        raise InputError("with a render_mode, wrappers or vector_kwargs, give one scenario")
    arguments |= {
        "scenario": scenario,
        "render_mode": render_mode,
        "disable_env_checker": disable_env_checker,
    }
    as_sync = as_sync or {}
    return gymnasium.make_vec(
        "swarm_env/Encircle-v0",
        num_envs,
        "sync",
        {"autoreset_mode": mode, **as_sync.get("vector_kwargs", {})},
        as_sync.get("wrappers"),
        **arguments,
    )


def _read_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        raise InputError(
            unknown_name("autoreset mode", str(mode), [each.value for each in AutoresetMode])
        ) from None
