"""A swarm of drones spreads evenly along a closed 3D curve, and flies it at a given rate.

| | Raw | `normalized=True` |
|---|---|---|
| Agents | `drone_0`, `drone_1`, ...; the roster is fixed | the same |
| Observation | float32 (7,): x, y, z, its phase, those ahead and behind, active | features in [−1, 1] |
| Action | float32 (3,): a setpoint in world metres, clipped to the arena | [−1, 1]³ in the curve's frame |
| Reward | [0, 1] | the same |
| State | float32 (drones × 7,): true x, y, z, vx, vy, vz, active | the same |
| End | truncated at the scenario's duration, or after `max_cycles` steps | the same |

`parallel_env` is the class `EncircleParallelEnv`, which describes the arguments.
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
"""The parallel form, in which all drones act at once."""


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
    """The AEC form, in which drones act in turn. It takes the arguments of `parallel_env`."""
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
    """`raw_env` with PettingZoo's check on the order of calls. It takes the arguments of `parallel_env`."""
    return OrderedAECEnv(
        raw_env(scenario, backend, normalized, max_cycles, render_mode, backend_options, view, reward)
    )
