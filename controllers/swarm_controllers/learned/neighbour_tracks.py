"""Where a drone's two neighbours are now, from phases that come late, or not at all."""

import math

import numpy as np

from swarm_env.columns import PHASE, PHASE_AHEAD, PHASE_BEHIND
from swarm_env.geometry.lookup import wrap, wrap_positive
from swarm_env.kernels.compiling import kernel
from swarm_env.support.arrays import Floats32, Record

TRACKS = np.dtype(
    [
        ("heard", np.float64, 2),  # rad; the last message from ahead and from behind
        ("waited", np.float64, 2),  # s since it came
        ("speed", np.float64, 2),  # rad/s
        ("delay", np.float64),  # s
        ("evidence", np.float64),  # that messages have begun to flow
        ("flowing", np.float64),  # they do once more than this share of them is news
    ]
)

_SPEED_SECONDS = 0.3
# m. A message this far from where a neighbour should be is from another drone.
_JUMP = 0.2
# s. A neighbour that has been silent for this long is taken to fly at the nominal rate.
_PATIENCE = 1.0
LONGEST_DELAY = 1.5
_ENOUGH_EVIDENCE = 1.5


@kernel
def begin_tracks(tracks: Record, observation: Floats32, speed: float) -> None:
    """Take the first messages, from neighbours that are thought to move at `speed` rad/s."""
    tracks.heard[0], tracks.heard[1] = observation[PHASE_AHEAD], observation[PHASE_BEHIND]
    for side in range(2):
        tracks.waited[side], tracks.speed[side] = 0.0, speed
    tracks.delay = tracks.evidence = 0.0


@kernel
def follow_tracks(
    tracks: Record, observation: Floats32, age: float, dt: float, rate: float, stretch: float
) -> None:
    """Take the messages of a step, `age` seconds after the first. The curve has `stretch` metres per rad."""
    heard = (tracks.heard[0], tracks.heard[1])
    waited, speed = (tracks.waited[0] + dt, tracks.waited[1] + dt), (tracks.speed[0], tracks.speed[1])
    news = 0.0
    for side in range(2):
        phase = observation[PHASE_BEHIND if side else PHASE_AHEAD]
        if phase == heard[side]:
            tracks.waited[side] = waited[side]
            tracks.speed[side] = rate if waited[side] > _PATIENCE else speed[side]
            continue
        news += 0.5 * (phase != heard[1 - side])
        # When two drones pass each other, the one that was ahead is heard from behind.
        misses = (
            wrap(phase - heard[0] - speed[0] * waited[0]),
            wrap(phase - heard[1] - speed[1] * waited[1]),
        )
        source = side if abs(misses[side]) <= abs(misses[1 - side]) else 1 - side
        known = abs(misses[source]) * stretch < _JUMP
        tracks.speed[side] = speed[source] + known * misses[source] / (waited[source] + _SPEED_SECONDS)
        tracks.heard[side], tracks.waited[side] = phase, 0.0
    # The first message is repeated until the second arrives, so the delay is the time at which news begins.
    # A cumulative sum finds that time, and is not fooled by one change of neighbour in the silence.
    if tracks.evidence < _ENOUGH_EVIDENCE and age < LONGEST_DELAY:
        tracks.evidence = max(0.0, tracks.evidence + news - tracks.flowing)
        tracks.delay = age if tracks.evidence == 0.0 else tracks.delay


@kernel
def present_gaps(tracks: Record, observation: Floats32, direction: float) -> tuple[float, float]:
    """Radians to the drone ahead and to the one behind. A gap may be a little below 0."""
    phase = observation[PHASE]
    if tracks.heard[0] == phase and tracks.heard[1] == phase:
        return math.tau, math.tau
    ahead = tracks.heard[0] + tracks.speed[0] * (tracks.waited[0] + tracks.delay) - phase
    behind = phase - tracks.heard[1] - tracks.speed[1] * (tracks.waited[1] + tracks.delay)
    ahead, behind = wrap_positive(direction * ahead), wrap_positive(direction * behind)
    # More than a turn in all means that an old message has put a neighbour on the wrong side.
    if tracks.heard[0] == tracks.heard[1] or ahead + behind <= math.tau:
        return ahead, behind
    return ahead - math.tau * (ahead > math.pi), behind - math.tau * (behind > math.pi)
