"""Who hears whom. A line goes from each drone half of the way to each drone in its table.

So a whole line joins two drones that hear each other.
"""

import numpy as np

from swarm_env.records.reading import Run
from swarm_env.support.arrays import Floats, Ints

COLOR = "#7fb8c9"
# More lines than this would hide the drones.
_MOST_LINES = 600


def shown(run: Run) -> Ints:
    """(samples, drones, slots) `run.heard`, cut to each drone's nearest few in a large swarm."""
    return run.heard[..., : _MOST_LINES // run.scenario.roster_size]


def legend(run: Run) -> str:
    slots = shown(run).shape[2]
    heard = "that it hears" if slots == run.heard.shape[2] else f"of the nearest {slots} that it hears"
    return f"A drone's pale lines point to those {heard}." if slots else ""


def half_lines(position: Floats, heard: Ints) -> Floats:
    """(lines, 2, 3) From positions (drones, 3), and one sample of `shown`."""
    listener, slot = np.nonzero(heard >= 0)
    return np.stack(
        [position[listener], 0.5 * (position[listener] + position[heard[listener, slot]])], axis=1
    )
