"""Carrying poses that are known to be late forward, so that their drone can land by them.

By the time that shows, they have misled its filter. Left without poses, it would take the floor for up to a
metre higher than it is, and stop its motors there.
"""

import math
from collections.abc import Sequence

import numpy as np

from swarm_env.backends.crazyflie.links.readings import State
from swarm_env.backends.crazyflie.poses.tracker import Pose
from swarm_env.scenarios.vehicle import GRAVITY
from swarm_env.support.arrays import Floats

SPAN = 1.0
"""Seconds of poses that `update` needs."""
# Seconds of poses that give the velocity, and the parts in which the time since is summed.
_VELOCITY_TIME, _SLICES = 0.15, 8
# Metres by which a pose is further on than its velocity explains, if the delay has shrunk.
_SKIP = 0.03
# The share of the way that each tick adds. At once, it would make the drone believe that it runs away.
_EASING = 0.35


class Forecast:
    def __init__(self, eased: bool) -> None:
        """`eased` is for a drone that has been sent the late poses until now."""
        self.delay = 0.0
        """Seconds."""
        self.way: Floats = np.zeros(3)
        """From the latest pose to where the drone is."""
        self.skipped_at = -math.inf
        """When the poses last caught up. Earlier ones say nothing of the delay."""
        self._share = 0.0 if eased else 1.0

    def update(self, poses: Sequence[Pose], states: Sequence[State]) -> None:
        """The velocity is the poses' own, since the drone's is misled. To that comes what it has felt."""
        gaps = np.diff([pose.seen for pose in poses])
        if len(gaps) < 2 or (beat := float(np.median(gaps))) <= 0.0:
            return
        count = max(round(_VELOCITY_TIME / beat), 2)
        steps = np.diff([pose.position for pose in poses[-count - 1 :]], axis=0)
        velocity, now = np.median(steps, axis=0) / beat, poses[-1].seen
        expected = np.linalg.norm(velocity) * np.maximum(gaps[-count:], beat)
        if (np.linalg.norm(steps, axis=1) - expected).max() > _SKIP:
            self.delay, self.skipped_at = 0.0, now  # too far forward would make it swing as well
        reach = self.delay + 0.5 * len(steps) * beat  # back to when it had that velocity
        ago = (np.arange(_SLICES) + 0.5) * reach / _SLICES
        gained = _felt(states, now - ago) @ np.minimum(ago, self.delay) * reach / _SLICES
        self._share = min(self._share + _EASING, 1.0)
        self.way = self._share * (velocity * self.delay + gained)


def _felt(states: Sequence[State], times: Floats) -> Floats:
    """(3, times) The acceleration of a drone that faces +x."""
    roll, pitch = np.radians([state.tilt for state in states]).T
    axis = np.array([np.sin(pitch) * np.cos(roll), -np.sin(roll), np.cos(pitch) * np.cos(roll)])
    felt = GRAVITY * (axis * [state.lift for state in states] - [[0.0], [0.0], [1.0]])
    return np.array([np.interp(times, [state.time for state in states], part) for part in felt])
