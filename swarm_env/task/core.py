"""One step of the task: actions → backend → events → ground truth → sensing → reward → view."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from swarm_env.backends.base import FLYING
from swarm_env.backends.registry import BackendLike, make_backend, setup_for
from swarm_env.errors import EpisodeError, ScenarioWarning
from swarm_env.kernels.compiling import SameTypes, kernel
from swarm_env.kernels.streams import derive
from swarm_env.kernels.threads import WORTH_SHARING_NS, over_worlds
from swarm_env.scenarios.roster import Change, participants
from swarm_env.scenarios.scenario import MAX_STEPS, Scenario
from swarm_env.support.arrays import Bools, Floats, Floats32, Keys
from swarm_env.support.checks import whole_number
from swarm_env.task.actions import ACTION_SIZE, ActionFormat, clip_setpoints, for_kernels
from swarm_env.task.context import context_for
from swarm_env.task.curve_table import tabulate
from swarm_env.task.feasibility import scenario_warnings
from swarm_env.task.ground_truth import (
    GroundTruth,
    Swarm,
    make_ground_truth,
    measure_phases,
    separation_kernel,
)
from swarm_env.task.infos import CORRECTION, INFO_KEYS, write_infos
from swarm_env.task.nearby import sense_nearby
from swarm_env.task.proximity import Workspace, make_pairs, make_workspace
from swarm_env.task.raw_spaces import raw_action_space, raw_observation_space
from swarm_env.task.reward import CLEAR_RADII, TERMS, Scoring, make_scoring, score
from swarm_env.task.seeds import BACKEND, SENSORS, STARTS, Seeds, episode_keys
from swarm_env.task.seeds import MAX_SEED as MAX_SEED
from swarm_env.task.sensing import Sensors, add_noise, check_link_size, make_sensors, sense
from swarm_env.task.shielding import Shielding
from swarm_env.task.starts import draw_starts
from swarm_env.task.step import RewardLike, make_step, own_rewards, reward_function
from swarm_env.task.travel_lead import TravelLead
from swarm_env.task.view import CheckedView, ViewLike

# What ground truth, sensing and reward cost for one drone, roughly.
_DRONE_NS = 80.0
_FLOAT32 = np.dtype(np.float32)


class Outcome(NamedTuple):
    """The result of a reset or a step. The arrays are new each time, so callers may keep them."""

    observations: NDArray[Any]
    """(worlds, drones, 7 or more), or the view's features."""
    rewards: Floats32
    """(worlds, drones) The standard reward, which the metrics take."""
    infos: Floats32
    """(len(INFO_KEYS), worlds, drones)"""
    earned: Floats32
    """What the learner is given: the result of `reward=`, or else `rewards` itself."""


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
        check_link_size(scenario, setup.num_worlds)
        self.scenario = scenario
        self.context = context = context_for(scenario, backend)
        self.vehicle = context.vehicle
        self._view = None if view is None else CheckedView(view, context)
        self._reward = None if reward is None else reward_function(reward)
        self.observation_space = (
            self._view.observation_space if self._view else raw_observation_space(context)
        )
        self.action_space = self._view.action_space if self._view else raw_action_space(context)
        self.actions = ActionFormat.of(self.action_space)
        for problem in scenario_warnings(scenario, self.vehicle):
            warnings.warn(f"scenario {scenario.name}: {problem}", ScenarioWarning, stacklevel=3)
        self.backend = make_backend(backend, setup, backend_options)
        if self.backend.shielded and scenario.safety.shield is False:
            problem = "safety.shield = false has no effect here: on this hardware the shield is always on"
            warnings.warn(f"scenario {scenario.name}: {problem}", ScenarioWarning, stacklevel=3)
        self._shielding: Shielding | None = None
        self.shape = (setup.num_worlds, setup.num_drones)
        self.setpoints: Floats = np.zeros((*self.shape, ACTION_SIZE))
        self.steps = 0
        self.max_steps = scenario.steps
        self._running = self._closed = False
        self.keys: Keys | None = None
        """(worlds,) What the episode's random streams come from; None before the first."""
        self._curve_table = tabulate(scenario.curve, scenario.dt)
        self._changes: dict[int, list[Change]] = defaultdict(list)
        for change in scenario.changes:
            self._changes[change.step].append(change)
        self._reach = np.full(setup.num_worlds, CLEAR_RADII * scenario.safety_radius)
        self._swarm = self.swarm.for_kernels()
        self._moves_in_shares = (
            "step_share" in vars(type(self.backend))  # not inherited: a subclass may step otherwise
            and scenario.curve.travel is None
            and not scenario.safety.shield
            and _DRONE_NS * setup.num_worlds * setup.num_drones >= WORTH_SHARING_NS
        )
        """Whether the thread that assesses a world can move it too. Its arrays then stay with one core."""
        self._no_pairs = make_pairs(0)
        self._workspaces: dict[int, tuple[Workspace | None, Floats]] = {}
        self._measure_phases, self._report = SameTypes(measure_phases), SameTypes(_report)
        self._separate = SameTypes(separation_kernel(setup.num_drones))
        self._truth = make_ground_truth(*self.shape)
        self._terms = np.zeros((0 if reward is None else len(TERMS), *self.shape))
        self._observation_shape = (*self.shape, context.observation_size)
        self._infos_shape = (len(INFO_KEYS), *self.shape)

    @property
    def max_steps(self) -> int:
        return self._max_steps

    @max_steps.setter
    def max_steps(self, steps: int) -> None:
        self._max_steps = whole_number("max_cycles", steps, 1, MAX_STEPS)
        self._participants = participants(self.scenario.drones, self.scenario.changes, self._max_steps)

    @property
    def finished(self) -> bool:
        return self.steps >= self._max_steps

    @property
    def running(self) -> bool:
        return self._running and not self._closed

    @property
    def time(self) -> float:
        return self.steps * self._curve_table.dt

    @property
    def active(self) -> Bools:
        """(worlds, drones) Who was told, in the last observation, that it is active."""
        return self._truth.flying

    @property
    def swarm(self) -> Swarm:
        return Swarm(self.backend.position, self.backend.velocity, self.backend.status)

    @property
    def corrections(self) -> Floats | None:
        """(worlds, drones) Metres by which the shield moved the last setpoints; None without the shield."""
        if self.backend.shielded:
            return self.backend.telemetry()["correction"]
        return None if self._shielding is None else self._shielding.corrections

    @property
    def participants(self) -> int:
        """The drones that get to act in an episode, and so can earn a reward."""
        return self._participants

    def reset(self, seed: Seeds = None, positions: ArrayLike | None = None) -> Outcome:
        """Start an episode. World k takes `seed + k`, or `seed[k]`; with no seed, its next episode."""
        keys = episode_keys(seed, self.shape[0], self.keys)
        return self.start(keys, self.draw_starts(keys, positions))

    def draw_starts(self, keys: Keys, positions: ArrayLike | None = None) -> Floats:
        """The first half of `reset`, which may refuse and changes nothing."""
        if self._closed:
            raise EpisodeError("this environment is closed; make a new one")
        return draw_starts(self.scenario, derive(keys, STARTS), positions)

    def start(self, keys: Keys, starts: Floats) -> Outcome:
        """The second half of `reset`."""
        if self.backend.real_time and self.keys is None:
            self._rehearse(keys)
        self._running = False
        self.backend.reset(starts, np.arange(self.shape[1]) < self.scenario.drones, derive(keys, BACKEND))
        self.keys = keys
        outcome = self._begin(keys)
        self._running = True
        return outcome

    def step(self, actions: ArrayLike) -> Outcome:
        """Advance by `dt`. Actions (worlds, drones, ...) are checked before anything changes."""
        self.check_running()
        return self.advance(self.actions.read_all(actions, self._truth.flying))

    def advance(self, actions: Floats) -> Outcome:
        """`step`, for actions that `self.actions.read_all` has checked."""
        unflown = None
        if self._moves_in_shares and self.steps + 1 not in self._changes:
            unflown = self._wanted(actions)
        else:
            self.backend.step(self._aim(actions))
        self.steps += 1
        for change in self._changes.get(self.steps, ()):
            if change.joins:
                (self._shielding or self.backend).join(change.drone)
            else:
                self.backend.leave(change.drone)
        if self._shielding is not None:
            self._shielding.admit()
        self._running = self.steps < self._max_steps
        outcome = self._assess(unflown)
        return outcome if self._reward is None else outcome._replace(earned=self._own_rewards(outcome))

    def check_running(self) -> None:
        if self._closed:
            raise EpisodeError("this environment is closed; make a new one")
        if not self._running:
            raise EpisodeError("no episode is under way: call reset() first")

    def state(self) -> Floats32:
        """(worlds, drones × 7) True x, y, z, vx, vy, vz and active."""
        if self.keys is None:
            raise EpisodeError("there is no state yet: call reset() first")
        position, velocity, status = self.swarm
        columns = (position, velocity, (status == FLYING)[..., None])
        return np.concatenate(columns, axis=-1, dtype=np.float32).reshape(self.shape[0], -1)

    def close(self) -> None:
        self._closed = True
        self.backend.close()

    def _rehearse(self, keys: Keys) -> None:
        """Compile the kernels, and let a faulty view or reward fail, while all drones are on the ground."""
        with np.errstate(all="ignore"):
            outcome = self._begin(keys)
            self._aim(np.zeros((*self.shape, len(self.actions.low))))
            self._own_rewards(outcome, rehearsal=True)

    def _begin(self, keys: Keys) -> Outcome:
        self.steps = 0
        self.setpoints[:] = self.backend.position
        self._truth = make_ground_truth(*self.shape)
        self._believed = self._truth
        if self.scenario.faults.position_noise > 0.0:
            self._believed = make_ground_truth(*self.shape)._replace(path_error=np.zeros((self.shape[0], 0)))
        self._sensors = make_sensors(self.scenario, self._believed, derive(keys, SENSORS))
        self._scoring = make_scoring(self.scenario, self.shape[0])
        curve = self.scenario.curve
        self._lead = None if curve.travel is None else TravelLead(curve, self.vehicle, self.scenario.dt)
        if self.scenario.safety.shield and not self.backend.shielded:
            self._shielding = Shielding(self.scenario, self.backend, self.vehicle)
        if self._view is not None:
            self._view.start(self.active.size)
        return self._assess()

    def _wanted(self, actions: Floats) -> Floats:
        wanted = actions if self._view is None else self._view.setpoints(actions, self.active)
        return (
            wanted
            if self._lead is None
            else for_kernels(wanted + self._lead.advance(self.time + self.scenario.dt))
        )

    def _clip(self, first: int, stop: int, wanted: Floats) -> None:
        arena, position = self.backend.setup.arena, self._kernels_swarm().position
        clip_setpoints(
            first, stop, wanted, self._truth.flying, position, arena.low, arena.high, self.setpoints
        )

    def _aim(self, actions: Floats) -> Floats:
        """Set `setpoints` to what the actions ask for. Returns those that the backend is to get."""
        self._clip(0, self.shape[0], self._wanted(actions))
        if self._shielding is None:
            return self.setpoints
        return self._shielding.filter(self.setpoints, self._measured_positions(), self.time)

    def _kernels_swarm(self) -> Swarm:
        """Most backends keep the same arrays for good, which then need not be looked at again."""
        backend, (position, velocity, status) = self.backend, self._swarm
        if not (position is backend.position and velocity is backend.velocity and status is backend.status):
            self._swarm = self.swarm.for_kernels()
        return self._swarm

    def _measured_positions(self) -> Floats:
        """In the world's frame, with the same noise as the drones' own observations."""
        if self._sensors.noise == 0.0:
            return self.backend.position
        curve, measured = self.scenario.curve, self._sensors.position
        return measured if curve.travel is None else measured + curve.displacement(self.time)

    def _assess(self, unflown: Floats | None = None) -> Outcome:
        """`unflown` are wanted setpoints that the backend has yet to fly."""
        observations = np.empty(self._observation_shape, _FLOAT32)
        rewards, infos = np.empty(self.shape, _FLOAT32), np.empty(self._infos_shape, _FLOAT32)
        swarm, setpoints = self._kernels_swarm(), self.setpoints
        if self._lead is not None:
            swarm = swarm.relative_to(self.scenario.curve, self.time).for_kernels()
            setpoints = for_kernels(setpoints - self._lead.shift)
        arrays = (unflown, swarm, setpoints, observations, rewards, infos)
        over_worlds(self._assess_share, self.shape[0], _DRONE_NS * self.shape[1], *arrays)
        if (corrections := self.corrections) is not None:
            infos[CORRECTION] = corrections
        if self.scenario.sensing.nearby:
            sense_nearby(self.scenario.sensing, observations)
        if self._view is not None:
            features = self._view.features(observations.reshape(self.active.size, -1), self.active)
            observations = features.reshape(*self.shape, *features.shape[1:])
        return Outcome(observations, rewards, infos, rewards)

    def _own_rewards(self, outcome: Outcome, rehearsal: bool = False) -> Floats32:
        if self._reward is None:
            return outcome.rewards
        step = make_step(
            self.scenario, self.time, self.swarm, self._truth, self.setpoints, outcome.rewards, self._terms
        )
        return own_rewards(self._reward, step, rehearsal)

    def _assess_share(
        self,
        first: int,
        stop: int,
        unflown: Floats | None,
        swarm: Swarm,
        setpoints: Floats,
        observations: Floats32,
        rewards: Floats32,
        infos: Floats32,
    ) -> None:
        if unflown is not None:
            self._clip(first, stop, unflown)
            cast(Any, self.backend).step_share(first, stop, setpoints)
        if first not in self._workspaces:
            self._workspaces[first] = make_workspace(self.shape[1]), np.zeros(self.shape[1])
        (work, keys), truth, sensors = self._workspaces[first], self._truth, self._sensors
        table, (measured, _, status) = self._curve_table, swarm
        self._measure_phases.run(first, stop, table, measured, status, truth, keys)
        self._separate.run(first, stop, table.dt, swarm, truth, work, self._reach, 0.0, self._no_pairs)
        if sensors.noise:
            measured = sensors.position
            add_noise(first, stop, swarm.position, sensors.noise, sensors.streams, measured)
            self._measure_phases.run(first, stop, table, measured, status, self._believed, keys)
        self._report.run(
            first,
            stop,
            self.steps,
            swarm,
            measured,
            truth,
            sensors,
            self._scoring,
            setpoints,
            self._terms,
            observations,
            rewards,
            infos,
        )


@kernel
def _report(
    first: int,
    stop: int,
    step: int,
    swarm: Swarm,
    measured: Floats,
    truth: GroundTruth,
    sensors: Sensors,
    scoring: Scoring,
    setpoints: Floats,
    terms: Floats,
    observations: Floats32,
    rewards: Floats32,
    infos: Floats32,
) -> None:
    sense(first, stop, step, measured, truth, sensors, observations)
    score(first, stop, swarm, truth, scoring, setpoints, rewards, terms)
    write_infos(first, stop, swarm, truth, scoring.safety_radius, infos)
