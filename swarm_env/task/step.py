"""The read-only state of one step, and rewards that users write from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from swarm_env.backends.base import CRASHED
from swarm_env.errors import InputError
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support import plugins
from swarm_env.support.arrays import Bools, Floats, Floats32
from swarm_env.task.actions import as_numbers, drone_in
from swarm_env.task.ground_truth import GroundTruth, Swarm
from swarm_env.task.reward import TERMS

_Array = TypeVar("_Array", bound=NDArray[Any])


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    """What is true at the end of a step. A function given as `reward=` receives it.

    Arrays are shaped (worlds, drones) unless said otherwise, with one world in all forms but `BatchEnv`. They
    hold true values, not measured ones. They are read-only and new at every step, so they may be kept.

    ```python
    def low_flying(step):
        return step.active * (step.reward - 0.1 * step.position[..., 2])
    ```
    """

    scenario: Scenario
    """For its `curve`, `dt` and so on."""
    time: float
    """Seconds since the episode began."""
    position: Floats
    """(worlds, drones, 3) Metres, in the world's frame, as are the next two, even if the curve travels."""
    velocity: Floats
    """(worlds, drones, 3) Metres per second."""
    setpoint: Floats
    """(worlds, drones, 3) Where the drone was sent in this step, after the view and the arena's clipping."""
    active: Bools
    """Whether the drone flies at the end of the step."""
    was_active: Bools
    """Whether the drone was active when the step began, and so acted."""
    collided: Bools
    """Whether another drone came within two safety radii during the step."""
    crashed: Bools
    """True from a crash on. `crashed & was_active` marks the step of the crash."""
    phase: Floats
    """Radians from 0 up to 2π. This and the four below are 0 for an inactive drone."""
    rate: Floats
    """Phase speed during the step, over the nominal one."""
    path_error: Floats
    """Metres to the nearest point of the curve."""
    gap_ahead: Floats
    """Radians of phase to the next drone in the direction of travel; 2π for a drone alone."""
    gap_behind: Floats
    """Radians of phase to the drone that follows it."""
    reward: Floats32
    """The standard reward."""
    terms: Mapping[str, Floats]
    """Its `rate`, `separation`, `path`, `spacing` and `smoothness`: unweighted, in [0, 1], 0 if inactive."""


RewardFunction: TypeAlias = Callable[[Step], ArrayLike]
RewardLike: TypeAlias = str | RewardFunction


def make_step(
    scenario: Scenario,
    time: float,
    swarm: Swarm,
    truth: GroundTruth,
    setpoints: Floats,
    rewards: Floats32,
    terms: Floats,
) -> Step:
    """Copy what a reward may read. `terms` is shaped (len(TERMS), worlds, drones)."""
    gaps = (truth.gap_above, truth.gap_below)[:: 1 if scenario.curve.rate > 0.0 else -1]
    on_curve = np.where(truth.flying, (truth.phase, truth.rate, truth.path_error, *gaps), 0.0)
    phase, rate, path_error, gap_ahead, gap_behind = _locked(on_curve)
    return Step(
        scenario=scenario,
        time=time,
        position=_locked(swarm.position.copy()),
        velocity=_locked(swarm.velocity.copy()),
        setpoint=_locked(setpoints.copy()),
        active=_locked(truth.flying.copy()),
        was_active=_locked(truth.flew_before.copy()),
        collided=_locked(truth.nearest < 2.0 * scenario.safety_radius),
        crashed=_locked(swarm.status == CRASHED),
        phase=phase,
        rate=rate,
        path_error=path_error,
        gap_ahead=gap_ahead,
        gap_behind=gap_behind,
        reward=_locked(rewards.copy()),
        terms=MappingProxyType(dict(zip(TERMS, _locked(terms.copy()), strict=True))),
    )


def _locked(array: _Array) -> _Array:
    array.setflags(write=False)
    return array


def reward_function(reward: RewardLike) -> RewardFunction:
    """The function behind `reward=`, which may be named as `module:name`."""
    found = plugins.load(plugins.REWARDS, "reward", reward) if isinstance(reward, str) else reward
    if isinstance(found, type):
        raise InputError(f"the reward {found.__name__} is a class; give a function, or a callable instance")
    if not callable(found):
        raise InputError(
            f"reward must be a function of a step, or its module:name, not a {type(found).__name__}. "
            "The standard reward's weights belong in the scenario's [reward] table."
        )
    function: RewardFunction = found
    return function


def own_rewards(function: RewardFunction, step: Step, rehearsal: bool = False) -> Floats32:
    """What `function` gives for a step, checked. In a `rehearsal` nothing flies, so any number will do."""
    given = function(step)
    name, values = f"the reward {plugins.label(function)}", as_numbers(given, kinds="fiub")
    if values is None:
        raise InputError(f"{name} must return an array of numbers, not {type(given).__name__}")
    worlds, drones = step.active.shape
    # A flat array could be one number for each world or for each drone, so it is never broadcast.
    if values.shape not in ((worlds, drones), (worlds, 1), ()):
        raise InputError(
            f"{name} must return shape {(worlds, drones)}, as (worlds, drones), not {values.shape}. "
            "For one reward that a world's drones share, return (worlds, 1), as keepdims=True does."
        )
    rewards = np.empty((worlds, drones), dtype=np.float32)
    rewards[:] = values
    if not (rehearsal or np.isfinite(rewards).all()):
        row = int(np.flatnonzero(~np.isfinite(rewards))[0])
        hint = "" if step.active.flat[row] else " That drone is inactive: use np.where(step.active, ..., 0)."
        raise InputError(
            f"{name} gave {rewards.flat[row]} for {drone_in(rewards.shape, row)} at {step.time:g} s.{hint}"
        )
    return rewards
