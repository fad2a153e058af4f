"""What the PettingZoo and Gymnasium environments share: one world of the task, and its rendering."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from swarm_env.backends.registry import BackendLike
from swarm_env.envs.arguments import Rebuilt, ScenarioLike, chosen_view, read_options, refuse_scenario
from swarm_env.envs.restorable import Restorable
from swarm_env.errors import InputError
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Floats32
from swarm_env.support.names import unknown_name
from swarm_env.task.core import Outcome, Task
from swarm_env.task.step import RewardLike
from swarm_env.task.view import ViewLike

if TYPE_CHECKING:
    from swarm_env.viz.live import LiveView
    from swarm_env.viz.style import Pixels

RENDER_MODES = ("human", "rgb_array")


class WorldEnv(Restorable, Rebuilt):
    metadata: dict[str, Any]
    _SETTINGS = ("max_cycles", "render_mode")
    _WRAPPED = "_task"

    def __init__(
        self,
        scenario: ScenarioLike,
        backend: BackendLike,
        normalized: bool,
        max_cycles: int | None,
        render_mode: str | None,
        backend_options: Mapping[str, Any] | None,
        view: ViewLike | None,
        reward: RewardLike | None,
    ) -> None:
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise InputError(unknown_name("render mode", render_mode, RENDER_MODES))
        if callable(scenario):
            raise InputError(
                "this form flies one scenario, such as labs.lab(7). A function of a seed is for BatchEnv "
                "and the adapters."
            )
        scenario = Scenario.load(scenario)
        self._pin(scenario)
        self.render_mode = render_mode
        """`"rgb_array"`, `"human"` or None. It may be set."""
        self.metadata = {**self.metadata, "render_fps": round(1.0 / scenario.dt, 6)}
        self._task = Task(scenario, backend, 1, backend_options, chosen_view(normalized, view), reward)
        if max_cycles is not None:
            self._task.max_steps = max_cycles
        self._info_keys = self._task.context.layout.infos
        self._backend_name = backend if isinstance(backend, str) else backend.__name__
        self._live: LiveView | None = None

    @property
    def scenario(self) -> Scenario:
        """What is flown."""
        return self._task.scenario

    @scenario.setter
    def scenario(self, value: ScenarioLike) -> None:
        # It only tells what is flown. A subclass's constructor may repeat that.
        if hasattr(self, "_task") and (callable(value) or Scenario.load(value) != self.scenario):
            refuse_scenario("scenario")

    @property
    def max_cycles(self) -> int:
        """Steps in an episode. It may be set."""
        return self._task.max_steps

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self._task.max_steps = steps

    def render(self) -> "Pixels | None":
        """A uint8 frame (448, 800, 3) for `rgb_array`. For `human`, `reset` and `step` call this.

        Trails pass through the states that were rendered, so call it at every step.
        """
        if self.render_mode is None:
            warnings.warn('render() draws nothing without a render_mode, such as "rgb_array"', stacklevel=2)
            return None
        self._task.state()  # refuses before the first reset
        if self.render_mode == "rgb_array":
            return self._live_view().frame()
        self._live_view().show()
        return None

    def state(self) -> Floats32:
        """(drones × 7,) True x, y, z in metres, vx, vy, vz in m/s, and active, of each drone in turn."""
        state: Floats32 = self._task.state()[0]
        return state

    def raw_observations(self) -> Floats32:
        """(drones, 7 or more) What the view made the latest observations from, for a policy to act on."""
        return np.array(self._task.episode.raw[0])

    def close(self) -> None:
        """Land whatever flies, and let go of the backend and the window."""
        # Drones land before any window is touched.
        self._task.close()
        if self._live is not None:
            self._live.close()

    def _reset_world(self, seed: int | None, options: Mapping[str, Any] | None) -> Outcome:
        if self.render_mode is not None and self._task.backend.real_time:
            self._live_view()  # this takes seconds, so it must not wait until drones are in the air
        positions = read_options(options, "positions").get("positions")
        if positions is not None and self._task.backend.real_time:
            warnings.warn("real drones take off where they stand: only the heights are used", stacklevel=3)
        outcome = self._task.reset(seed, positions)
        if self._live is not None:
            self._live.forget()
        if self.render_mode == "human":
            self.render()
        return outcome

    def _restored(self) -> None:
        if self._live is not None:
            self._live.forget()

    def _step_world(self, actions: ArrayLike) -> Outcome:
        outcome = self._task.step(actions)
        if self.render_mode == "human":
            self.render()
        return outcome

    def _live_view(self) -> "LiveView":
        if self._live is None:
            from swarm_env.viz.live import LiveView
            from swarm_env.viz.window import NoWindowError

            self._live = LiveView(self._task, self._backend_name)
            if self.render_mode == "human":
                try:
                    self._live.open_window()
                except NoWindowError as error:
                    warnings.warn(f'{error}. Nothing is shown; "rgb_array" needs no display.', stacklevel=2)
        return self._live
