"""The read-only state of one step, and rewards that users write from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from swarm_env.errors import InputError
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support import plugins
from swarm_env.support.arrays import Bools, Floats, Floats32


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
    unharmed: Bools = field(default_factory=lambda: np.ones((1, 1), dtype=np.bool_))
    """(worlds, 1) Whether no drone has collided or crashed so far."""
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
