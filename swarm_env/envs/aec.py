"""The PettingZoo AEC environment: drones choose in turn, and all fly once the last has chosen."""

import copy
from typing import Any

from numpy.typing import ArrayLike
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from swarm_env.envs.parallel import EncircleParallelEnv
from swarm_env.envs.restorable import Restorable


class _Wrapping(Restorable):
    """PettingZoo's wrappers would keep a new setting to themselves, and copy the turn in progress."""

    env: Any
    _WRAPPED = "env"

    @property
    def scenario(self) -> Any:
        return self.env.scenario

    @scenario.setter
    def scenario(self, value: object) -> None:
        self.env.scenario = value

    @property
    def max_cycles(self) -> int:
        return int(self.env.max_cycles)

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self.env.max_cycles = steps

    def raw_observations(self) -> Any:
        return self.env.raw_observations()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.env,)

    def __copy__(self) -> Any:
        # A wrapper around the same environment would fly the original's drones.
        return self.__reduce__()[0](copy.copy(self.env))


class EncircleAECEnv(_Wrapping, parallel_to_aec_wrapper):  # type: ignore[misc]
    _FORM = "AEC"
    # The turn in progress, as PettingZoo's wrapper keeps it.
    _SAVED = (
        *("agents", "_live_agents", "new_agents", "new_values"),
        *("agent_selection", "_agent_selector", "_skip_agent_selection", "_observations", "_actions"),
        *("rewards", "_cumulative_rewards", "terminations", "truncations", "infos"),
    )

    def __init__(self, env: EncircleParallelEnv) -> None:
        super().__init__(env)
        self._action_format = env._task.actions

    def step(self, action: ArrayLike | None) -> None:
        agent = self.agent_selection
        # Refused only when the last drone acts, a bad action could no longer be put right.
        if self.infos[agent]["active"] and not self.truncations[agent]:
            action = self._action_format.read(agent, action)
        super().step(action)


class OrderedAECEnv(_Wrapping, OrderEnforcingWrapper):  # type: ignore[misc]
    """With PettingZoo's check on the order of calls."""

    _FORM, _SAVED = "checked AEC", ("_has_reset", "_has_updated")

    def __str__(self) -> str:
        return str(self.env)
