"""Checking actions before anything moves."""

import math

import numpy as np
from numpy.typing import ArrayLike

from swarm_env.errors import ActionError
from swarm_env.scenarios.roster import agent_name
from swarm_env.support.arrays import Bools, Floats, Vector
from swarm_env.support.kernels import kernel

ACTION_SIZE = 3


def read_action(agent: str, action: object) -> Floats:
    """One drone's action as three finite numbers, or an error that names the drone."""
    if action is None:
        raise ActionError(f"{agent} is active but has no action")
    try:
        values = np.asarray(action)
    except (TypeError, ValueError, RuntimeError):
        values = np.asarray(None)
    if values.dtype.kind not in "fiu":
        raise ActionError(f"the action of {agent} must be three numbers, not {action!r}")
    if values.shape != (ACTION_SIZE,):
        raise ActionError(f"the action of {agent} must be shaped (3,), not {values.shape}")
    if not np.isfinite(values).all():
        raise ActionError(f"the action of {agent} must be finite, not {values.tolist()}")
    return values.astype(np.float64)


def read_actions(actions: ArrayLike, active: Bools) -> Floats:
    """Actions as (worlds, drones, 3), finite for every active drone."""
    shape = (*active.shape, ACTION_SIZE)
    try:
        values = np.asarray(actions)
    except (TypeError, ValueError, RuntimeError):
        values = np.asarray(None)
    if values.dtype.kind not in "fiu":
        raise ActionError(f"actions must be an array of numbers shaped {shape}")
    if values.shape != shape:
        raise ActionError(f"actions must be shaped {shape}, as (worlds, drones, 3), not {values.shape}")
    values = np.require(values, np.float64, ["C", "W"])
    broken = _first_broken(values, active)
    if broken >= 0:
        world, drone = divmod(broken, active.shape[1])
        read_action(
            agent_name(drone) + (f" in world {world}" if len(active) > 1 else ""), values[world, drone]
        )
    return values


@kernel
def _first_broken(actions: Floats, active: Bools) -> int:
    for world in range(active.shape[0]):
        for drone in range(active.shape[1]):
            x, y, z = actions[world, drone, 0], actions[world, drone, 1], actions[world, drone, 2]
            if active[world, drone] and not (math.isfinite(x) & math.isfinite(y) & math.isfinite(z)):
                return world * int(active.shape[1]) + drone
    return -1


@kernel
def clip_setpoints(
    wanted: Floats, active: Bools, position: Floats, low: Vector, high: Vector, setpoints: Floats
) -> None:
    """Write setpoints inside the arena. An inactive drone's is its own position."""
    for world in range(active.shape[0]):
        for drone in range(active.shape[1]):
            source = wanted if active[world, drone] else position
            setpoints[world, drone, 0] = min(max(source[world, drone, 0], low[0]), high[0])
            setpoints[world, drone, 1] = min(max(source[world, drone, 1], low[1]), high[1])
            setpoints[world, drone, 2] = min(max(source[world, drone, 2], low[2]), high[2])
