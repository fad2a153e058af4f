"""A swarm of drones spreads evenly along a closed 3D curve, and flies it at a given rate.

| | Raw | `normalized=True` |
|---|---|---|
| Agents | `drone_0`, `drone_1`, ...; the roster is fixed | the same |
| Observation | float32 (7,): x, y, z, its phase, those ahead and behind, active | features in [−1, 1] |
| Action | float32 (3,): a setpoint in world metres, clipped to the arena | [−1, 1]³ in the curve's frame |
| Reward | [0, 1] | the same |
| State | float32 (drones × 7,): true x, y, z, vx, vy, vz, active | the same |
| End | truncated at the scenario's duration, or after `max_cycles` steps | the same |

`scenario` is a built-in name, a TOML file or a `Scenario`. `backend` is an installed name, `module:name` or
a `Backend` class, and `backend_options` are its keyword arguments. `view` is a `View` class or its
`module:name`, and replaces both spaces; `normalized=True` is short for `view=LearnerView`. `reward` is a
function of a `Step`, or its `module:name`, and replaces the reward.
"""

from collections.abc import Mapping
from typing import Any

from pettingzoo import AECEnv

from swarm_env.backends.registry import DEFAULT_BACKEND, BackendLike
from swarm_env.envs.aec import EncircleAECEnv, OrderedAECEnv
from swarm_env.envs.arguments import DEFAULT_SCENARIO, ScenarioLike
from swarm_env.envs.parallel import EncircleParallelEnv
from swarm_env.task.step import RewardLike
from swarm_env.task.view import ViewLike

__all__ = ["env", "parallel_env", "raw_env"]

parallel_env = EncircleParallelEnv


def raw_env(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    backend: BackendLike = DEFAULT_BACKEND,
    normalized: bool = False,
    max_cycles: int | None = None,
    render_mode: str | None = None,
    backend_options: Mapping[str, Any] | None = None,
    view: ViewLike | None = None,
    reward: RewardLike | None = None,
) -> EncircleAECEnv:
    """The AEC form."""
    return EncircleAECEnv(
        parallel_env(scenario, backend, normalized, max_cycles, render_mode, backend_options, view, reward)
    )


def env(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    backend: BackendLike = DEFAULT_BACKEND,
    normalized: bool = False,
    max_cycles: int | None = None,
    render_mode: str | None = None,
    backend_options: Mapping[str, Any] | None = None,
    view: ViewLike | None = None,
    reward: RewardLike | None = None,
) -> AECEnv:
    """The AEC form, with PettingZoo's check on the order of calls."""
    return OrderedAECEnv(
        raw_env(scenario, backend, normalized, max_cycles, render_mode, backend_options, view, reward)
    )
