"""Where things are in a raw observation, as indices of its last axis.

```python
from swarm_env import columns

position, phase = observations[..., columns.POSITION], observations[..., columns.PHASE]
nearby = observations[:, columns.NEARBY].reshape(len(observations), -1, columns.PER_NEARBY)
```
"""

__all__ = [
    "ACTIVE",
    "NEARBY",
    "PER_NEARBY",
    "PHASE",
    "PHASE_AHEAD",
    "PHASE_BEHIND",
    "POSITION",
    "SIZE",
    "X",
    "Y",
    "Z",
]

X = 0
"""The drone's measured x, in metres."""
Y = 1
"""Its measured y, in metres."""
Z = 2
"""Its measured height, in metres."""
POSITION = slice(X, Z + 1)
"""All three, as a slice."""
PHASE = 3
"""Its measured phase, in radians from 0 up to 2π."""
PHASE_AHEAD = 4
"""The phase of the next drone in the direction of travel, as last received."""
PHASE_BEHIND = 5
"""The phase of the drone that follows it, as last received."""
ACTIVE = 6
"""1 while the drone flies, and otherwise 0."""
SIZE = 7
"""The number of columns that every observation has."""
NEARBY = slice(SIZE, None)
"""The columns that `[sensing] nearby` appends: `PER_NEARBY` for each drone, nearest first."""
PER_NEARBY = 4
"""The other drone's offset in x, y and z, in metres, and 1 if it is seen. All four are 0 if not."""
