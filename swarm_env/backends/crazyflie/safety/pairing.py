"""The proof that a rigid body is on its drone.

Drones lift off one after another, and get no pose as they do. Each so rises by its accelerometer alone, and
the body that rises with it is its own.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from swarm_env.backends.crazyflie.links.readings import State
from swarm_env.backends.crazyflie.poses.tracker import Pose, Trail
from swarm_env.backends.crazyflie.safety.frames import astray_on_the_floor
from swarm_env.backends.crazyflie.safety.own_body import MOST_DELAY, late_poses
from swarm_env.support.arrays import Floats

# Seconds between two lift-offs, at most and at least, and for all of them if that allows.
_LONGEST_TURN, _SHORTEST_TURN, _ALL_TURNS = 0.5, 0.1, 1.5
# Metres by which both must have risen, and by which they may differ.
_RISEN, _AGREEMENT = 0.03, 0.05
# m/s² of error in the accelerometer. NanoBench's logs have up to 0.02.
_BIAS = 0.05
# Seconds between a state and a pose that are compared.
_SAME_TIME = 0.11
# Seconds by which all poses may be late, and the share of a rise that its body may leave unexplained.
_DELAYS, _GOOD_FIT = np.arange(-0.04, 1.0, 0.02), 0.3
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


def turns(count: int) -> list[float]:
    """Seconds until each drone lifts off. Neighbours in a fleet, often mixed up, lie far apart."""
    step = min(max(_ALL_TURNS / max(count - 1, 1), _SHORTEST_TURN), _LONGEST_TURN)
    order = sorted(range(count), key=lambda drone: drone * _GOLDEN % 1.0)
    return [step * order.index(drone) for drone in range(count)]


class Proof:
    """Of one lift-off."""

    def __init__(self, stand: Pose, state: State) -> None:
        """`stand` is the body's pose before any drone moved."""
        self.passed = False
        self.problem: str | None = None
        self.rise: list[State] = [state]
        """What the drone reckoned until the verdict."""
        self._stand, self._ahead = stand.position, False

    @property
    def open(self) -> bool:
        return not self.passed and self.problem is None

    def update(self, states: Sequence[State], pose: Pose) -> None:
        if not self.open:
            return
        self.rise += [state for state in states if state.time > self.rise[-1].time]
        first, state = self.rise[0], self.rise[-1]
        if abs(pose.seen - state.time) > _SAME_TIME:
            return
        felt = state.carried_to(pose.seen)[2] - first.position[2]
        x, y, seen = (here - stood for here, stood in zip(pose.position, self._stand, strict=True))
        allowed = _AGREEMENT + 0.5 * _BIAS * (state.time - first.time) ** 2
        # Such a drone still makes its hop, which shows what body it does carry.
        self._ahead |= seen - felt > allowed
        if felt > allowed and (self._ahead or felt - seen > allowed):
            astray = math.hypot(x, y, min(seen, 0.0)) > max(_RISEN, 2.0 * seen) and not self._ahead
            self.problem = (
                astray_on_the_floor(x, y, seen)
                if astray
                else f"it rose by {felt:.2f} m, and its rigid body did not. Is that on another drone?"
            )
        elif min(felt, seen) > _RISEN and not self._ahead:
            self.passed = True


def explain(rises: Mapping[str, Sequence[State]], trails: Mapping[str, Trail]) -> dict[str, str]:
    """For each drone whose rise was seen under another name, or late, what to tell the user.

    Poses that are late by one turn look like the next drone's. But all are late alike, so the delay is the
    one that explains the whole fleet best.
    """
    rises = {
        name: rise for name, rise in rises.items() if rise[-1].position[2] - rise[0].position[2] > _RISEN
    }
    if not rises or not trails:
        return {}
    start, bodies = min(rise[0].time for rise in rises.values()) - 1.0, list(trails)
    paths = [
        np.array([(pose.seen, pose.position[2]) for pose in trails[body].since(start)]) for body in bodies
    ]
    misfits = np.array([[_misfit(rise, path) for path in paths] for rise in rises.values()])
    best = int(np.minimum(misfits.min(axis=1), 1.0).sum(axis=0).argmin())
    found = {}
    for name, misfit in zip(rises, misfits[:, :, best], strict=True):
        body = bodies[misfit.argmin()]
        if misfit.min() > _GOOD_FIT:
            continue
        if body != name and (name not in bodies or misfit[bodies.index(name)] > 2.0 * misfit.min()):
            found[name] = (
                f"it carries the rigid body {body!r}, and not {name!r}. Exchange the names, in the fleet or "
                "in motion capture."
            )
        elif _DELAYS[best] > MOST_DELAY:
            found[name] = late_poses(_DELAYS[best])
    return found


def _misfit(rise: Sequence[State], path: Floats) -> Floats:
    """At each delay, the share of the rise that a body's `path` of times and heights does not show."""
    if not len(path):
        return np.full(len(_DELAYS), math.inf)
    times, felt = np.array([(state.time, state.position[2] - rise[0].position[2]) for state in rise]).T
    seen = np.interp(times + _DELAYS[:, None], *path.T)
    misfit: Floats = np.linalg.norm(seen - seen[:, :1] - felt, axis=1) / np.linalg.norm(felt)
    return misfit
