"""What one drone remembers. Gaps and phase speeds count in the direction of flight."""

import numpy as np

from swarm_controllers.tracking.steering import TRACKING

AHEAD, BEHIND = 0, 1
# Rows of the curve's table. A vector's derivative by phase is `SLOPE` rows further on.
POINT, OUTWARD, NORMAL, SLOPE = 0, 1, 2, 3

MEMORY = np.dtype(
    [
        ("clock", "f8"),  # s since the episode began
        # The link, by AHEAD and BEHIND.
        ("message", "f8", 2),  # the last phases received
        ("stale", "f8", 2),  # s since each came
        ("neighbor_speed", "f8", 2),
        ("gap", "f8", 2),  # rad, corrected for the delay; negative if the two have changed places
        ("imbalance", "f8"),  # rad, the gap ahead less the gap behind as received, smoothed
        ("mean_gap", "f8"),  # rad, smoothed
        # The delay.
        ("former_gap", "f8"),  # `mean_gap`, smoothed again
        ("unrest", "f8"),  # rad by which the two have lately differed
        ("first", "f8", 2),  # the first phases received
        ("heard", "u1", 2),  # whether a later one has come
        ("silence", "f8"),  # s for which both stood
        ("bound", "f8"),  # s, the longest that the delay can be
        ("estimate", "f8"),  # s, of the delay
        # The reference: a point in the plane of one phase.
        ("merged", "?"),  # whether it has reached the curve
        ("phase", "f8"),
        ("speed", "f8"),  # rad/s
        ("slip", "f8"),  # measured phase less `phase`, smoothed
        ("momentum", "f8"),  # rad/s
        ("queuing", "f8"),  # rad/s by which a slow leader holds it back, smoothed
        ("offset", "f8", 2),  # m from the curve: outward and along the normal
        ("approach", "f8", 2),  # m/s, the offset's own motion
        ("lever", "f8"),  # m that the plane advances here per radian
        ("room", "f8"),  # 0 to 1, smoothed: how freely it may move within its plane
        ("haste", "f8"),  # 0 to 1: how much of its margin it has given up
        *TRACKING,
    ],
    align=True,
)
