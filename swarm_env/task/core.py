"""A step as a list of stages, and the episodes that they make."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from swarm_env.backends.base import FLYING
from swarm_env.backends.registry import BackendLike, backend_class, make_backend, setup_for
from swarm_env.errors import EpisodeError, ScenarioWarning
from swarm_env.kernels.streams import derive
from swarm_env.scenarios.roster import participants
from swarm_env.scenarios.scenario import MAX_STEPS, Scenario
from swarm_env.support import plugins
from swarm_env.support.arrays import Bools, Floats, Floats32, Keys
from swarm_env.support.checks import whole_number
from swarm_env.task import snapshots
from swarm_env.task.actions import ActionFormat
from swarm_env.task.context import context_for
from swarm_env.task.feasibility import scenario_warnings
from swarm_env.task.metrics import Metrics
from swarm_env.task.seeds import BACKEND, STARTS, Seeds, episode_keys
from swarm_env.task.stages.aim import Aim
from swarm_env.task.stages.base import Plan, Stage, bind
from swarm_env.task.stages.contacts import FindContacts
from swarm_env.task.stages.flight import Events, Fly
from swarm_env.task.stages.infos import Infos
from swarm_env.task.stages.look import Look
from swarm_env.task.stages.own_reward import OwnReward
from swarm_env.task.stages.reward import Reward
from swarm_env.task.stages.sensing import SENSING
from swarm_env.task.stages.shield import Shield
from swarm_env.task.stages.tally import Tally, metrics_of
from swarm_env.task.stages.travel import LeadTravel
from swarm_env.task.stages.truth import Truth
from swarm_env.task.stages.viewing import Features, Translate
from swarm_env.task.starts import draw_starts
from swarm_env.task.state import State, Swarm
from swarm_env.task.step import RewardLike, reward_function
from swarm_env.task.view import CheckedView, ViewLike, spaces_of


class Blocks(NamedTuple):
    """A step runs all four in turn, and a reset only `assessing`."""

    aiming: list[Stage[Any]]
    flying: list[Stage[Any]]
    assessing: list[Stage[Any]]
    paying: list[Stage[Any]]


def stages_for(plan: Plan) -> Blocks:
    def needed(*kinds: type[Stage[Any]]) -> list[Stage[Any]]:
        return [kind(plan) for kind in kinds if kind.needed(plan)]

    return Blocks(
        aiming=needed(Translate, LeadTravel, Aim, Shield),
        flying=needed(Fly, Events),
        assessing=needed(Look, Truth, FindContacts, *SENSING, Reward, Infos, Tally, Features),
        paying=needed(OwnReward),
    )


class Outcome(NamedTuple):
    """These fields of the `State`. They are new at each reset and step, so callers may keep them."""

    observations: NDArray[Any]
    rewards: Floats32
    infos: Floats32
    earned: Floats32


class Task:
    """The worlds of one scenario on one backend. They start together and reach the time limit together."""

    def __init__(
        self,
        scenario: Scenario,
        backend: BackendLike,
        num_worlds: int = 1,
        backend_options: Mapping[str, Any] | None = None,
        view: ViewLike | None = None,
        reward: RewardLike | None = None,
    ) -> None:
        setup = setup_for(scenario, num_worlds)
        self.scenario, self.shape = scenario, (setup.num_worlds, setup.num_drones)
        self.context = context = context_for(scenario, backend)
        checked_view = None if view is None else CheckedView(view, context)
        self.observation_space, self.action_space = spaces_of(context, checked_view)
        self.actions = checked_view.actions if checked_view else ActionFormat.raw(context.layout)
        shielded = backend_class(backend).shielded
        self._plan = Plan(
            scenario=scenario,
            shape=self.shape,
            layout=context.layout,
            vehicle=context.vehicle,
            own_shield=shielded,
            view=checked_view,
            reward=None if reward is None else reward_function(reward),
        )
        self._blocks = stages_for(self._plan)
        for problem in scenario_warnings(scenario, context.vehicle, shielded):
            warnings.warn(f"scenario {scenario.name}: {problem}", ScenarioWarning, stacklevel=3)
        self.backend = make_backend(backend, setup, backend_options)
        self.made_with = {
            "scenario": scenario,
            "backend": type(self.backend),
            "number of worlds": self.shape[0],
            "view": (checked_view and checked_view.name, self.observation_space, self.action_space),
            "reward": self._plan.reward and plugins.label(self._plan.reward),
        }
        """What a snapshot must agree in."""
        self._state = State(self.backend, np.zeros(0, dtype=np.uint64), scenario.steps)
        self._step: list[Callable[[], None]] = []
        self._closed = self._keeps_metrics = False
        self.max_steps = scenario.steps

    @property
    def max_steps(self) -> int:
        return self._state.limit

    @max_steps.setter
    def max_steps(self, steps: int) -> None:
        self._state.limit = whole_number("max_cycles", steps, 1, MAX_STEPS)
        self.participants = participants(self.scenario.drones, self.scenario.changes, self._state.limit)
        """The drones that get to act in an episode, and so can earn a reward."""

    @property
    def keys(self) -> Keys | None:
        """(worlds,) What the episode's random streams come from; None before the first."""
        return self._state.keys if self._step else None

    @property
    def steps(self) -> int:
        return self._state.steps

    @property
    def time(self) -> float:
        return self._state.steps * self.scenario.dt

    @property
    def finished(self) -> bool:
        return self._state.steps >= self._state.limit

    @property
    def running(self) -> bool:
        return self._state.running

    @property
    def active(self) -> Bools:
        """(worlds, drones) Who was told, in the last observation, that it is active."""
        return self._state.truth.flying if self._step else np.zeros(self.shape, dtype=np.bool_)

    @property
    def swarm(self) -> Swarm:
        """In the world's frame."""
        return Swarm(self.backend.position, self.backend.velocity, self.backend.status)

    @property
    def episode(self) -> State:
        """To be read only."""
        if not self._step:
            raise EpisodeError("there is no state yet: call reset() first")
        return self._state

    def keep_metrics(self) -> None:
        """From the next reset on."""
        self._keeps_metrics = True

    def metrics(self) -> list[Metrics]:
        """Of each world, once it has `finished`."""
        return metrics_of(self._plan, self._state)

    def reset(self, seed: Seeds = None, positions: ArrayLike | None = None) -> Outcome:
        """Start an episode. World k takes `seed + k`, or `seed[k]`; with no seed, its next episode."""
        keys = episode_keys(seed, self.shape[0], self.keys)
        return self.start(keys, self.draw_starts(keys, positions))

    def draw_starts(self, keys: Keys, positions: ArrayLike | None = None) -> Floats:
        """The first half of `reset`, which may refuse and changes nothing."""
        self.check_open()
        return draw_starts(self.scenario, derive(keys, STARTS), positions)

    def start(self, keys: Keys, starts: Floats) -> Outcome:
        """The second half of `reset`."""
        if self.backend.real_time and self.keys is None:
            self._rehearse(keys)
        self._state.running = False
        self.backend.reset(starts, np.arange(self.shape[1]) < self.scenario.drones, derive(keys, BACKEND))
        state = self._begin(keys)
        self._take_up(state)
        state.running = True
        return Outcome(state.observations, state.rewards, state.infos, state.earned)

    def step(self, actions: ArrayLike) -> Outcome:
        """Advance by `dt`. Actions (worlds, drones, ...) are checked before anything changes."""
        self.check_running()
        return self.advance(self.actions.read_all(actions, self._state.truth.flying))

    def advance(self, actions: Floats) -> Outcome:
        """`step`, for actions that `self.actions.read_all` has checked."""
        state = self._state
        state.actions = actions
        for stage in self._step:
            stage()
        return Outcome(state.observations, state.rewards, state.infos, state.earned)

    def state(self) -> Floats32:
        """(worlds, drones × 7) True x, y, z, vx, vy, vz and active."""
        backend = self.episode.backend
        columns = (backend.position, backend.velocity, (backend.status == FLYING)[..., None])
        return np.concatenate(columns, axis=-1, dtype=np.float32).reshape(self.shape[0], -1)

    def snapshot(self) -> snapshots.Snapshot:
        self.check_open()
        snapshots.check_copyable(self.backend)
        curve = self.context.curve
        fixed = (self.context, self.backend.setup, curve, *curve.embedding)
        return snapshots.take(self.made_with, self.episode, fixed)

    def restore(self, saved: snapshots.Snapshot) -> None:
        """The time limit stays this task's own."""
        self.check_open()
        snapshots.check_copyable(self.backend)
        state = snapshots.open_for(self.made_with, saved)
        state.limit = self._state.limit
        self._take_up(state)

    def check_open(self) -> None:
        if self._closed:
            raise EpisodeError("this environment is closed; make a new one")

    def check_running(self) -> None:
        if not self._state.running:
            self.check_open()
            raise EpisodeError("no episode is under way: call reset() first")

    def close(self) -> None:
        self._closed, self._state.running = True, False
        self.backend.close()

    def _begin(self, keys: Keys) -> State:
        state = State(self.backend, keys, self._state.limit, self._keeps_metrics)
        state.memory.update({type(stage): stage.begin(state) for block in self._blocks for stage in block})
        for stage in bind(self._blocks.assessing, state):
            stage()
        return state

    def _take_up(self, state: State) -> None:
        self._state, self.backend = state, state.backend
        self._step = [stage for block in self._blocks for stage in bind(block, state)]

    def _rehearse(self, keys: Keys) -> None:
        """Compile the kernels, and let a faulty view or reward fail, while all drones are on the ground."""
        with np.errstate(all="ignore"):
            state = self._begin(keys)
            state.actions = np.zeros((*self.shape, len(self.actions.low)))
            for stage in bind([*self._blocks.aiming, *self._blocks.paying], state):
                stage()
