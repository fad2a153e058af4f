"""Where things are in a raw observation and a raw action, as indices of the last axis.

```python
from swarm_env import columns

position, phase = observations[..., columns.POSITION], observations[..., columns.PHASE]
nearby = observations[:, columns.NEARBY].reshape(len(observations), -1, columns.PER_NEARBY)
```

With a `[radio]`, the drone's id and its table come last. `PolicyContext` says where, and the `SLOT_` names
are the columns of one entry.
"""

__all__ = [
    "ACTIVE",
    "NEARBY",
    "PER_NEARBY",
    "PER_SLOT",
    "PHASE",
    "PHASE_AHEAD",
    "PHASE_BEHIND",
    "POSITION",
    "SETPOINT",
    "SIZE",
    "SLOT_AGE",
    "SLOT_HEARD",
    "SLOT_ID",
    "SLOT_PHASE",
    "SLOT_POSITION",
    "SLOT_WORDS",
    "WORDS",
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
"""The columns that `[sensing] nearby` appends: `PER_NEARBY` for each drone, nearest first.

With a radio, take `PolicyContext.nearby_columns`, which ends before the radio's.
"""
PER_NEARBY = 4
"""The other drone's offset in x, y and z, in metres, and 1 if it is seen. All four are 0 if not."""

SLOT_HEARD = 0
"""1 if this slot of the radio's table holds a message. An empty one is all 0."""
SLOT_AGE = 1
"""Seconds since the message was sent."""
SLOT_ID = 2
"""The sender's number."""
SLOT_POSITION = slice(3, 6)
"""The sender's measured x, y and z then, in metres."""
SLOT_PHASE = 6
"""Its measured phase then, in radians."""
SLOT_WORDS = slice(7, 15)
"""The eight words of its action in the step that had just ended."""
PER_SLOT = 15
"""The number of columns in a slot."""

SETPOINT = slice(0, 3)
"""An action's position setpoint, in metres."""
WORDS = slice(3, 11)
"""With a radio, the eight numbers that an action broadcasts, within ±10⁹. They are 0 if left out."""
