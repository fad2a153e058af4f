"""What stands between a wanted setpoint and the radio: jump limit, geofence and separation."""

from typing import NamedTuple

import numpy as np

from swarm_env.scenarios.sections import Box
from swarm_env.support.arrays import Bools, Floats

DOWNWASH = 2.0
"""Drones keep this many times further apart vertically than horizontally."""
_LEAST_SPACING = 0.3
_SPACING_MARGIN = 0.05
_PARKED_CLEARANCE = 0.25
# The firmware's speed limit is reached 0.55 m from the setpoint on each axis, so more would gain nothing.
_LEASH = 0.7
# Seconds of closing speed that are added to every clearance, for braking and for the age of the state.
_BRAKING = 0.3
# The height loop's integrator carries a drone past its setpoint, so an intrusion is answered with more.
_PUSH_BACK = 2.0
_ROUNDS = 30


def spacing(safety_radius: float) -> float:
    """The least horizontal distance between two drones at one height, and between two at take-off."""
    return max(2.0 * safety_radius, _LEAST_SPACING)


def guarded_spacing(safety_radius: float) -> float:
    """What the guard aims for, so that `spacing` is left under pressure."""
    return spacing(safety_radius) + _SPACING_MARGIN


class Airspace(NamedTuple):
    """All drones whose position is known, shaped (drones, ...)."""

    position: Floats
    velocity: Floats
    goal_height: Floats
    """Where a climb or a descent will end, else the drone's height. It claims the column in between."""
    steered: Bools
    """Whether it takes its setpoint. The others are obstacles."""
    parked: Bools
    """Whether it stands on the floor with its motors off."""
    doubt: Floats
    """Metres of further clearance, for a drone that has not been heard from."""


class Guard:
    """Moves setpoints as little as keeps the drones inside the fence and apart.

    Under the firmware's PID, the offset between two drones follows the offset between their setpoints. So
    along the line that joins them, the setpoints are kept a clearance apart, plus a braking distance. With
    heights shrunk by `DOWNWASH`, the clearance is a sphere. Whoever heads for the other gives way.
    """

    def __init__(self, arena: Box, fence_margin: float, max_jump: float, safety_radius: float) -> None:
        self.low: Floats = np.add(arena.low, fence_margin)
        self.high: Floats = np.subtract(arena.high, fence_margin)
        self._spacing = guarded_spacing(safety_radius)
        self._max_jump = max_jump

    def filter(self, wanted: Floats, previous: Floats, airspace: Airspace) -> Floats:
        """Safe setpoints (drones, 3). Those of drones that are not steered are their positions."""
        position, steered = airspace.position, airspace.steered[:, None]
        wanted = np.where(np.isfinite(wanted).all(axis=1, keepdims=True), wanted, previous)
        jump = np.clip(wanted, self.low - 1e3, self.high + 1e3) - previous
        length = np.linalg.norm(jump, axis=1, keepdims=True)
        setpoints = previous + jump * (self._max_jump / np.maximum(length, self._max_jump))
        low, high = self._limits(airspace)
        setpoints = np.where(steered, np.clip(setpoints, low, high), position)

        normal, needed = self._pairs(airspace)
        for _ in range(_ROUNDS):
            approach = np.einsum("ijk,ik->ij", normal, position - setpoints)
            shortfall = np.maximum(needed + approach + approach.T, 0.0)
            blame = (np.maximum(approach, 0.0) + 0.01) * steered
            share = shortfall * blame / np.maximum(blame + blame.T, 1e-9)
            if share.max() < 1e-3:
                break
            push = np.einsum("ij,ijk->ik", share / np.maximum((normal**2).sum(axis=-1), 1e-9), normal)
            # Several neighbours may ask for the same move; it is needed only once.
            push /= np.maximum((share > 0.0).sum(axis=1, keepdims=True), 1)
            setpoints = np.where(steered, np.clip(setpoints + push, low, high), position)
        return setpoints

    def _limits(self, airspace: Airspace) -> tuple[Floats, Floats]:
        position, ahead = airspace.position, airspace.position + _BRAKING * airspace.velocity
        low = self.low + _PUSH_BACK * np.maximum(self.low - ahead, 0.0)
        high = np.maximum(self.high - _PUSH_BACK * np.maximum(ahead - self.high, 0.0), self.low)
        # Take-off and landing pass through the fence's floor.
        low[airspace.goal_height != position[:, 2], 2] = -np.inf
        near_low, near_high = position - _LEASH, position + _LEASH
        return np.clip(np.minimum(low, high), near_low, near_high), np.clip(high, near_low, near_high)

    def _pairs(self, airspace: Airspace) -> tuple[Floats, Floats]:
        """The gradient of each pair's distance by i's position, and how much that distance must grow."""
        position, count = airspace.position, len(airspace.position)
        offset = position[:, None] - position[None]
        bottom, top = (pick(position[:, 2], airspace.goal_height) for pick in (np.minimum, np.maximum))
        above = np.maximum(bottom[:, None] - top[None], 0.0)
        with_parked = airspace.parked[:, None] | airspace.parked[None]
        shrink = np.where(with_parked, 1.0, 1.0 / DOWNWASH)
        offset[..., 2] = (above - above.T) * shrink
        # A drone exactly above another has no side to leave by, so give it one.
        offset[..., 0] += 1e-4 * np.sign(np.subtract.outer(np.arange(count), np.arange(count)))
        distance = np.linalg.norm(offset, axis=-1)
        normal = offset / np.maximum(distance, 1e-9)[..., None]
        normal[..., 2] *= shrink
        closing = -np.einsum("ijk,ik->ij", normal, airspace.velocity)
        clearance = np.where(with_parked, _PARKED_CLEARANCE, self._spacing)
        clearance += _PUSH_BACK * np.maximum(clearance - distance, 0.0)
        clearance += _BRAKING * np.maximum(closing + closing.T, 0.0)
        passing_over = with_parked & (np.abs(offset[..., 2]) > _PARKED_CLEARANCE)
        clearance += np.add.outer(airspace.doubt, airspace.doubt) * ~passing_over
        np.fill_diagonal(clearance, 0.0)
        return normal, clearance - distance
