"""One step of the task: actions → backend → events → ground truth → sensing → reward."""

import secrets
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swarm_env.backends.base import FLYING
from swarm_env.backends.registry import BackendLike, backend_class, make_backend, setup_for
from swarm_env.errors import EpisodeError, InputError, ScenarioWarning
from swarm_env.scenarios.roster import Change
from swarm_env.scenarios.scenario import MAX_STEPS, Scenario
from swarm_env.support.arrays import Bools, Floats, Floats32, Keys
from swarm_env.support.checks import whole_number
from swarm_env.support.kernels import kernel, over_worlds
from swarm_env.support.streams import derive
from swarm_env.task.actions import ACTION_SIZE, clip_setpoints, read_actions
from swarm_env.task.curve_table import CurveTable, tabulate
from swarm_env.task.feasibility import outside_arena, too_fast
from swarm_env.task.ground_truth import (
    GroundTruth,
    Swarm,
    make_ground_truth,
    measure_phases,
    measure_separation,
    remember_motion,
)
from swarm_env.task.learner import LearnerView
from swarm_env.task.proximity import Pairs, Workspace, make_pairs, make_workspace
from swarm_env.task.reward import CLEAR_RADII, INFO_KEYS, Scoring, make_scoring, score
from swarm_env.task.sensing import OBSERVATION_SIZE, Sensors, check_link_size, make_sensors, sense
from swarm_env.task.starts import draw_starts

MAX_SEED = 2**63 - 1

# The purposes for which an episode's key is split.
_NEXT_EPISODE, _STARTS, _SENSORS, _BACKEND = range(4)
# Worlds go through all stages a block at a time, while their arrays are still in the cache.
_BLOCK_DRONES = 256


class Outcome(NamedTuple):
    """The result of a reset or a step. The arrays are new each time, so callers may keep them."""

    observations: Floats32
    """(worlds, drones, 7), or features in the learner's view."""
    rewards: Floats32
    infos: Floats32
    """(len(INFO_KEYS), worlds, drones)"""


class Task:
    """The worlds of one scenario on one backend. They start together and reach the time limit together."""

    def __init__(
        self,
        scenario: Scenario,
        backend: BackendLike,
        num_worlds: int = 1,
        normalized: bool = False,
        backend_options: Mapping[str, Any] | None = None,
    ) -> None:
        setup = setup_for(scenario, num_worlds)
        check_link_size(scenario, setup.num_worlds)
        self.scenario = scenario
        self.normalized = normalized
        self.vehicle = backend_class(backend).profile(scenario.vehicle)
        for problem in (too_fast(scenario.curve, self.vehicle), outside_arena(scenario)):
            if problem is not None:
                warnings.warn(f"scenario {scenario.name}: {problem}", ScenarioWarning, stacklevel=3)
        self.backend = make_backend(backend, setup, backend_options)
        self.shape = (setup.num_worlds, setup.num_drones)
        self.setpoints: Floats = np.zeros((*self.shape, ACTION_SIZE))
        self.steps = 0
        self._max_steps = scenario.steps
        self._running = self._closed = False
        self._keys: Keys | None = None
        self._curve_table = tabulate(scenario.curve, scenario.dt)
        self._changes: dict[int, list[Change]] = defaultdict(list)
        for change in scenario.changes:
            self._changes[change.step].append(change)
        self._reach = np.full(setup.num_worlds, CLEAR_RADII * scenario.safety_radius)
        self._no_pairs = make_pairs(0)
        self._workspaces: dict[int, Workspace] = {}
        self._truth = make_ground_truth(*self.shape)
        self._view: LearnerView | None = None

    @property
    def max_steps(self) -> int:
        return self._max_steps

    @max_steps.setter
    def max_steps(self, steps: int) -> None:
        self._max_steps = whole_number("max_cycles", steps, 1, MAX_STEPS)

    @property
    def finished(self) -> bool:
        return self.steps >= self._max_steps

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

    def reset(self, seed: int | Sequence[int] | None = None, positions: ArrayLike | None = None) -> Outcome:
        """Start an episode. World k takes `seed + k`, or `seed[k]`; with no seed, its next episode."""
        if self._closed:
            raise EpisodeError("this environment is closed; make a new one")
        keys = self._episode_keys(seed)
        starts = draw_starts(self.scenario, derive(keys, _STARTS), positions)
        if self.backend.real_time and self._keys is None:
            # Kernels compile on first use, which takes seconds: let that happen while all are on the ground.
            self._begin(keys)
            self._aim(self.setpoints)
        self._running = False
        self.backend.reset(starts, np.arange(self.shape[1]) < self.scenario.drones, derive(keys, _BACKEND))
        self._keys, self._running = keys, True
        return self._begin(keys)

    def step(self, actions: ArrayLike) -> Outcome:
        """Advance by `dt`. Actions (worlds, drones, 3) are checked before anything changes."""
        self.check_running()
        self._aim(actions)
        self.backend.step(self.setpoints)
        self.steps += 1
        for change in self._changes.get(self.steps, ()):
            (self.backend.join if change.joins else self.backend.leave)(change.drone)
        self._running = not self.finished
        return self._assess()

    def check_running(self) -> None:
        if self._closed:
            raise EpisodeError("this environment is closed; make a new one")
        if not self._running:
            raise EpisodeError("no episode is under way: call reset() first")

    def state(self) -> Floats32:
        """(worlds, drones × 7) True x, y, z, vx, vy, vz and active."""
        if self._keys is None:
            raise EpisodeError("there is no state yet: call reset() first")
        position, velocity, status = self.swarm
        columns = (position, velocity, (status == FLYING)[..., None])
        return np.concatenate(columns, axis=-1, dtype=np.float32).reshape(self.shape[0], -1)

    def close(self) -> None:
        self._closed = True
        self.backend.close()

    def _episode_keys(self, seed: int | Sequence[int] | None) -> Keys:
        worlds = self.shape[0]
        if seed is None and self._keys is not None:
            return derive(self._keys, _NEXT_EPISODE)
        if not isinstance(seed, Sequence | np.ndarray) or isinstance(seed, str):
            first = secrets.randbits(63) if seed is None else whole_number("seed", seed, 0, MAX_SEED)
            return np.uint64(first) + np.arange(worlds, dtype=np.uint64)
        if len(seed) != worlds:
            raise InputError(f"there are {len(seed)} seeds for {worlds} worlds")
        return np.array([whole_number("seed", each, 0, MAX_SEED) for each in seed], dtype=np.uint64)

    def _begin(self, keys: Keys) -> Outcome:
        self.steps = 0
        self.setpoints[:] = self.backend.position
        self._truth = make_ground_truth(*self.shape)
        self._sensors = make_sensors(self.scenario, self._truth, derive(keys, _SENSORS))
        self._scoring = make_scoring(self.scenario, self.shape[0])
        if self.normalized:
            self._view = LearnerView(self.scenario.curve, self.scenario.dt, self.vehicle, self.active.size)
        return self._assess()

    def _aim(self, actions: ArrayLike) -> None:
        wanted = read_actions(actions, self.active)
        if self._view is not None:
            wanted = self._view.setpoints(wanted.reshape(-1, ACTION_SIZE)).reshape(wanted.shape)
        arena = self.backend.setup.arena
        clip_setpoints(wanted, self.active, self.backend.position, arena.low, arena.high, self.setpoints)

    def _assess(self) -> Outcome:
        outcome = Outcome(
            np.empty((*self.shape, OBSERVATION_SIZE), dtype=np.float32),
            np.empty(self.shape, dtype=np.float32),
            np.empty((len(INFO_KEYS), *self.shape), dtype=np.float32),
        )
        over_worlds(self._assess_share, self.shape[0], 100.0 * self.shape[1], self.swarm, outcome)
        if self._view is None:
            return outcome
        features = self._view.features(outcome.observations.reshape(-1, OBSERVATION_SIZE))
        return outcome._replace(observations=features.reshape(*self.shape, -1))

    def _assess_share(self, first: int, stop: int, swarm: Swarm, outcome: Outcome) -> None:
        if first not in self._workspaces:
            self._workspaces[first] = make_workspace(self.shape[1])
        _assess_worlds(
            first,
            stop,
            self.steps,
            self._curve_table,
            swarm,
            self._truth,
            self._sensors,
            self._scoring,
            self._workspaces[first],
            self._reach,
            self._no_pairs,
            self.setpoints,
            outcome,
        )


@kernel
def _assess_worlds(
    first: int,
    stop: int,
    step: int,
    curve_table: CurveTable,
    swarm: Swarm,
    truth: GroundTruth,
    sensors: Sensors,
    scoring: Scoring,
    work: Workspace,
    reach: Floats,
    pairs: Pairs,
    setpoints: Floats,
    outcome: Outcome,
) -> None:
    block = max(1, _BLOCK_DRONES // swarm.status.shape[1])
    for start in range(first, stop, block):
        end = min(start + block, stop)
        measure_phases(start, end, curve_table, swarm, truth, work.keys)
        measure_separation(start, end, curve_table.dt, swarm, truth, work, reach, 0.0, pairs)
        remember_motion(start, end, swarm, truth)
        sense(start, end, step, curve_table, swarm, truth, sensors, work.keys, outcome.observations)
        score(start, end, swarm, truth, scoring, setpoints, outcome.rewards, outcome.infos)
