"""The PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from swarm_env.backends.registry import DEFAULT_BACKEND, BackendLike
from swarm_env.envs import spaces
from swarm_env.envs.arguments import DEFAULT_SCENARIO as DEFAULT_SCENARIO
from swarm_env.envs.arguments import ScenarioLike as ScenarioLike
from swarm_env.envs.world import RENDER_MODES, WorldEnv
from swarm_env.errors import ActionError
from swarm_env.support.arrays import Floats32
from swarm_env.support.names import unknown_name
from swarm_env.task.core import Outcome
from swarm_env.task.infos import INFO_KEYS
from swarm_env.task.step import RewardLike
from swarm_env.task.view import ViewLike

Observations: TypeAlias = dict[str, Floats32]
Infos: TypeAlias = dict[str, dict[str, float]]


class FirstObservations(dict[str, Floats32]):
    """What `reset` returns. A policy that is called with them knows that a new episode has begun."""


class EncircleParallelEnv(WorldEnv, ParallelEnv):  # type: ignore[misc]
    """All drones act at once. `swarm_env.encircle_v0` describes the spaces and the arguments."""

    metadata: dict[str, Any] = {  # noqa: RUF012 - PettingZoo declares it so
        "name": "encircle_v0",
        "render_modes": list(RENDER_MODES),
        "is_parallelizable": True,
    }

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        backend: BackendLike = DEFAULT_BACKEND,
        normalized: bool = False,
        max_cycles: int | None = None,
        render_mode: str | None = None,
        backend_options: Mapping[str, Any] | None = None,
        view: ViewLike | None = None,
        reward: RewardLike | None = None,
    ) -> None:
        super().__init__(
            scenario, backend, normalized, max_cycles, render_mode, backend_options, view, reward
        )
        self.possible_agents = self.scenario.agents
        self.agents: list[str] = []
        self.state_space = spaces.state_space(len(self.possible_agents))
        self.observation_spaces: dict[str, Box] = {
            agent: spaces.own_copy(self._task.observation_space) for agent in self.possible_agents
        }
        self.action_spaces: dict[str, Space[Any]] = {
            agent: spaces.own_copy(self._task.action_space) for agent in self.possible_agents
        }

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Start an episode. `options={"positions": (drones, 3)}` sets the start; other keys warn."""
        outcome = self._reset_world(seed, options)
        self.agents = list(self.possible_agents)
        observations, infos = self._by_agent(outcome)
        return FirstObservations(observations), infos

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Fly for `dt`. An inactive drone's action is ignored and may be left out."""
        self._task.check_running()
        outcome = self._step_world(self._stack(actions))
        agents, finished = self.possible_agents, self._task.finished
        if finished:
            self.agents = []
        observations, infos = self._by_agent(outcome)
        rewards = dict(zip(agents, outcome.earned[0].tolist(), strict=True))
        return observations, rewards, dict.fromkeys(agents, False), dict.fromkeys(agents, finished), infos

    def close(self) -> None:
        self.agents = []
        super().close()

    def _stack(self, actions: Mapping[str, ArrayLike]) -> ArrayLike:
        agents, form = self.possible_agents, self._task.actions
        try:
            stacked = np.array([actions[agent] for agent in agents])
            plain = stacked.shape == (len(actions), *form.shape) and stacked.dtype.kind == "f"
        except (LookupError, TypeError, ValueError, RuntimeError):
            plain = False
        if plain:
            return stacked[None]
        if not isinstance(actions, Mapping):
            raise ActionError(f"actions must be a dict from agent to action, not {type(actions).__name__}")
        for agent in actions:
            if agent not in self.action_spaces:
                raise ActionError(f"an action is for an {unknown_name('agent', agent, agents)}")
        stacked = np.zeros((1, len(agents), *form.shape))
        for drone in np.flatnonzero(self._task.active[0]):
            stacked[0, drone] = form.read(agents[drone], actions.get(agents[drone]))
        return stacked

    def _by_agent(self, outcome: Outcome) -> tuple[Observations, Infos]:
        agents = self.possible_agents
        a, b, c, d, e, f, g = INFO_KEYS
        # Spelled out, this takes a third of the time of dict(zip(...)), and is much of a step's cost.
        # Flat lists, unlike one for each agent, do not wake the garbage collector in a large swarm.
        infos = {
            agent: {a: t, b: u, c: v, d: w, e: x, f: y, g: z}
            for agent, t, u, v, w, x, y, z in zip(agents, *outcome.infos[:, 0].tolist(), strict=True)
        }
        return dict(zip(agents, outcome.observations[0], strict=True)), infos
