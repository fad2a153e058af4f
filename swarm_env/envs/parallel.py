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
from swarm_env.envs.info_dicts import info_dicts
from swarm_env.envs.one_world import RENDER_MODES, WorldEnv
from swarm_env.errors import ActionError
from swarm_env.support.arrays import Floats32
from swarm_env.support.names import unknown_name
from swarm_env.task.core import Outcome
from swarm_env.task.step import RewardLike
from swarm_env.task.view import ViewLike

Observations: TypeAlias = dict[str, Floats32]
Infos: TypeAlias = dict[str, dict[str, float]]


class FirstObservations(dict[str, Floats32]):
    """What `reset` returns. A policy that is called with them knows that a new episode has begun."""


class EncircleParallelEnv(WorldEnv, ParallelEnv):  # type: ignore[misc]
    """The PettingZoo environment in which all drones act at once: `encircle_v0.parallel_env`.

    A pickled or copied environment is a new one, built from the same arguments, a subclass's own included. It
    keeps `max_cycles` and `render_mode` as they were last set. It carries no other attribute that was set
    later, no episode and no random stream. Plain `pickle` needs a view or a reward to be defined at the top
    of a module.

    Args:
        scenario: A built-in name, a TOML file or a `Scenario`.
        backend: An installed name, `module:name` or a `Backend` class.
        normalized: Short for `view=LearnerView`: bounded features, and actions in the curve's frame.
        max_cycles: Steps in an episode; by default, the scenario's duration.
        render_mode: `"rgb_array"`, or `"human"` for a window.
        backend_options: The backend's keyword arguments.
        view: A `View` class or instance, `module:name`, or an entry point in the group `swarm_env.views`. It
            replaces both spaces.
        reward: A function of a `Step`, `module:name`, or an entry point in the group `swarm_env.rewards`. It
            replaces the standard reward.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012 - PettingZoo declares it so
        "name": "encircle_v0",
        "render_modes": list(RENDER_MODES),
        "is_parallelizable": True,
    }
    """The name and the render modes, as PettingZoo asks."""
    _FORM, _SAVED = "parallel", ("agents",)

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
        """The whole roster, drones that join later included."""
        self._stacked_shapes = [(1, len(self.possible_agents), *each) for each in self._task.actions.shapes]
        self.agents: list[str] = []
        """The whole roster while an episode runs, inactive drones included, and otherwise empty."""
        self.state_space = spaces.state_space(len(self.possible_agents))
        """The `Box` (drones × 7,) of `state()`."""
        self.observation_spaces: dict[str, Box] = {
            agent: spaces.own_copy(self._task.observation_space) for agent in self.possible_agents
        }
        """Each agent's `observation_space`."""
        self.action_spaces: dict[str, Space[Any]] = {
            agent: spaces.own_copy(self._task.action_space) for agent in self.possible_agents
        }
        """Each agent's `action_space`."""

    def observation_space(self, agent: str) -> Box:
        """The `Box` of what `agent` observes: (7,) without a view or nearby drones.

        A measured position saturates at the arena widened by its longest edge, so it never leaves the space.
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        """The space of `agent`'s action. Without a view, it is the arena as a `Box` (3,), in metres."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Start an episode.

        Args:
            seed: Fixes the start, the noise and the gusts. None takes the next episode.
            options: `{"positions": array}`, shaped (drones, 3) in metres, sets the start of the first drones
                or of the whole roster. Another key warns.

        Returns:
            Observations and infos, each a dict by agent.
        """
        outcome = self._reset_world(seed, options)
        self.agents = list(self.possible_agents)
        observations, infos = self._by_agent(outcome)
        return FirstObservations(observations), infos

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Fly for `dt` seconds.

        Args:
            actions: By agent. Without a view, a position setpoint (3,) in metres, and with a radio then the
                words. An inactive drone's action
                is ignored, and may be left out.

        Returns:
            Observations, rewards, terminations, truncations and infos, each a dict by agent. The time limit
            truncates, and nothing terminates.

        Raises:
            ActionError: If an active drone's action is missing, misshapen or not finite. Nothing has moved,
                so you can step again.
        """
        self._task.check_running()
        outcome = self._step_world(self._stack(actions))
        agents, finished = self.possible_agents, self._task.finished
        if finished:
            self.agents = []
        observations, infos = self._by_agent(outcome)
        rewards = dict(zip(agents, outcome.earned.tolist()[0]))  # noqa: B905
        return observations, rewards, dict.fromkeys(agents, False), dict.fromkeys(agents, finished), infos

    def close(self) -> None:
        """Land whatever flies, and let go of the backend and the window."""
        self.agents = []
        super().close()

    def _stack(self, actions: Mapping[str, ArrayLike]) -> ArrayLike:
        agents, form = self.possible_agents, self._task.actions
        try:
            stacked = np.array([[actions[agent] for agent in agents]])
            plain = (
                stacked.shape in self._stacked_shapes
                and len(actions) == len(agents)
                and stacked.dtype.kind == "f"
            )
        except (LookupError, TypeError, ValueError, RuntimeError):
            plain = False
        if plain:
            return stacked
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
        agents, infos = self.possible_agents, info_dicts(self._info_keys, outcome.infos[:, 0].tolist())
        # A strict zip would run the array to its end, which costs an exception.
        return dict(zip(agents, outcome.observations[0])), dict(zip(agents, infos))  # noqa: B905
