"""Many worlds as one batched TorchRL environment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space

from swarm_env.backends.registry import DEFAULT_BACKEND, BackendLike
from swarm_env.envs import spaces
from swarm_env.envs.arguments import DEFAULT_SCENARIO, chosen_view, read_options
from swarm_env.envs.many_worlds import ManyWorlds
from swarm_env.envs.sources import ScenariosLike
from swarm_env.envs.worlds import Worlds
from swarm_env.errors import EpisodeError, InputError
from swarm_env.support.arrays import Bools
from swarm_env.support.extras import require
from swarm_env.task.core import Outcome
from swarm_env.task.step import RewardLike
from swarm_env.task.view import ViewLike

try:
    import torch
    from tensordict import TensorDict, TensorDictBase
    from torchrl.data import Bounded, Categorical, Composite, MultiCategorical, TensorSpec, Unbounded
    from torchrl.envs import EnvBase
except ModuleNotFoundError:
    require("torchrl", "torchrl")  # says how to install it
    raise

__all__ = ["GROUP", "EncircleTorchEnv"]

GROUP = "drone"
"""The key of the drones' entries. TorchRL's PettingZoo wrapper gives them the same one."""


class EncircleTorchEnv(ManyWorlds, EnvBase):  # type: ignore[misc]
    """Its batch size is (worlds,). It takes the arguments of `swarm_env.BatchEnv`, and three more.

    | Key | Shape | Holds |
    |---|---|---|
    | `("drone", "observation")` | (worlds, drones, n) | |
    | `("drone", "action")` | (worlds, drones, m) | |
    | `("drone", "reward")` | (worlds, drones, 1) | |
    | `("drone", "mask")` | (worlds, drones) | Whether the drone is active, so that its action counts |
    | `("drone", "info", KEY)` | (worlds, drones, 1) | Each of the infos |
    | `"done"`, `"truncated"` | (worlds, 1) | The time limit |
    | `"terminated"` | (worlds, 1) | Never set, so that values are bootstrapped |

    Args:
        seed: As `set_seed`, after which the next `reset` gives world k the seed `seed + k`.
        return_state: Adds `"state"`, shaped (worlds, drones × 7): the true state, for a central critic.
        device: Where the tensors are put. The simulation runs on the CPU.
    """

    _FORM, _SAVED = "TorchRL", ("_seeds",)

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
        *,
        max_drones: int | None = None,
        seed: int | None = None,
        return_state: bool = False,
        device: torch.device | str = "cpu",
    ) -> None:
        view = chosen_view(normalized, view)
        worlds = Worlds(scenario, backend, num_worlds, max_cycles, backend_options, view, reward, max_drones)
        shape, batch = worlds.shape, worlds.shape[:1]
        super().__init__(device=device, batch_size=batch)
        self._worlds, self._return_state = worlds, return_state
        self._seeds: list[int | None] = []
        self.set_seed(seed)
        self.max_cycles = worlds.max_cycles
        """Steps in the longest episode; with a function as the scenario, in that of seed 0."""
        self.group_map = {GROUP: [f"drone_{drone}" for drone in range(shape[1])]}

        def of_drones(**specs: TensorSpec) -> Composite:
            return Composite({GROUP: Composite(specs, shape=shape)}, shape=batch)

        observed = of_drones(
            observation=_spec(worlds.observation_space, shape),
            mask=Categorical(2, shape, dtype=torch.bool),
            info=Composite({key: Unbounded((*shape, 1)) for key in worlds.info_keys}, shape=shape),
        )
        if return_state:
            observed["state"] = Unbounded((*batch, *spaces.state_space(shape[1]).shape))
        self.observation_spec = observed
        self.action_spec = of_drones(action=_spec(worlds.action_space, shape))
        self.reward_spec = of_drones(reward=Unbounded((*shape, 1)))
        flags = {
            key: Categorical(2, (*batch, 1), dtype=torch.bool) for key in ("done", "terminated", "truncated")
        }
        self.done_spec = Composite(flags, shape=batch)

    def close(self, *, raise_if_closed: bool = True) -> None:
        self._worlds.close()
        super().close(raise_if_closed=raise_if_closed)

    def _set_seed(self, seed: int | None) -> None:
        self._seeds = [None if seed is None else seed + world for world in range(self._worlds.shape[0])]

    def _reset(self, tensordict: TensorDictBase | None, **options: Any) -> TensorDictBase:
        mask = self._mask(tensordict, "_reset")
        seeds = self._seeds if any(seed is not None for seed in self._seeds) else None
        outcome = self._worlds.reset(seeds, read_options(options, "positions").get("positions"), mask)
        self._seeds = [None if used else seed for seed, used in zip(self._seeds, mask, strict=True)]
        return self._tensors(outcome)

    def _step(self, tensordict: TensorDictBase) -> TensorDictBase:
        finished = self._worlds.finished
        if finished.all():
            raise EpisodeError("no episode is under way: call reset() first")
        if not (self._mask(tensordict, "_step") | finished).all():
            raise InputError(
                '"_step" may leave out only worlds that are done, since the others share a clock'
            )
        outcome = self._worlds.step(tensordict[GROUP, "action"].detach().cpu().numpy())
        return self._tensors(outcome, reward=outcome.earned[..., None])

    def _mask(self, tensordict: TensorDictBase | None, key: str) -> Bools:
        given = None if tensordict is None else tensordict.get(key, None)
        worlds = self._worlds.shape[0]
        return np.ones(worlds, dtype=np.bool_) if given is None else np.asarray(given.cpu()).reshape(worlds)

    def _tensors(self, outcome: Outcome, **more: Any) -> TensorDictBase:
        infos = dict(zip(self._worlds.info_keys, outcome.infos[..., None], strict=True))
        drones = {
            "observation": outcome.observations,
            "mask": infos["active"][..., 0] > 0.5,
            "info": infos,
            **more,
        }
        done = self._worlds.finished[:, None]
        entries = {
            GROUP: TensorDict(drones, self._worlds.shape, self.device),
            "done": done.copy(),
            "truncated": done.copy(),
            "terminated": np.zeros_like(done),
        }
        if self._return_state:
            entries["state"] = self._worlds.state()
        return TensorDict(entries, self.batch_size, self.device)


def _spec(space: Space[Any], drones: tuple[int, int]) -> TensorSpec:
    """The spec of one drone's space, for every drone of every world."""
    if isinstance(space, Box):
        low, high = torch.tensor(space.low), torch.tensor(space.high)
        if not (space.bounded_below.any() or space.bounded_above.any()):
            return Unbounded((*drones, *space.shape), dtype=low.dtype)
        return Bounded(low, high, space.shape, dtype=low.dtype).expand(*drones, *space.shape).clone()
    assert isinstance(space, Discrete | MultiDiscrete)
    if np.any(space.start):
        raise InputError(f"TorchRL counts choices from 0, so it cannot take the action space {space}")
    if isinstance(space, Discrete):
        return Categorical(int(space.n), drones)
    return MultiCategorical(space.nvec.tolist(), (*drones, *space.shape))
