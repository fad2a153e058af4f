"""The policy, and the order of one step: observe → listen → steer → advance → track."""

import math

import numpy as np

from swarm_controllers.robust.constants import make_plan
from swarm_controllers.robust.memory import MEMORY
from swarm_controllers.robust.neighbour_gaps import listen
from swarm_controllers.robust.reference import advance, place
from swarm_controllers.robust.spacing import base_speed, steer
from swarm_controllers.robust.tracking import observe, restart_model, track
from swarm_env import Policy, PolicyContext
from swarm_env.columns import ACTIVE, PHASE, PHASE_AHEAD, PHASE_BEHIND, SIZE
from swarm_env.support.arrays import Floats, Floats32, Records
from swarm_env.support.kernels import kernel, over_worlds

_ROW_NS = 100.0
_BLANK = np.zeros(1, dtype=MEMORY)


class RobustPolicy(Policy):
    """Spread evenly along the curve at its rate, joining it only where there is room.

    It has no parameters: its gains follow from the curve, the step and the vehicle's profile.
    """

    def __init__(self, context: PolicyContext) -> None:
        super().__init__(context)
        self._plan = make_plan(context)
        # Compile now, and not at the first step, when real drones would be waiting in the air.
        self.act(np.zeros((1, SIZE)))
        self.reset()

    def start(self, rows: int) -> None:
        self._memory = np.zeros(rows, dtype=MEMORY)
        self._setpoints = np.zeros((rows, 3), dtype=np.float32)

    def compute(self, observations: Floats32) -> Floats32:
        arrays = (
            self._plan,
            self.context.curve.embedding.table,
            _BLANK,
            self._memory,
            observations,
            self._setpoints,
        )
        over_worlds(_act, len(observations), _ROW_NS, *arrays)
        return self._setpoints


@kernel
def _act(
    first: int,
    stop: int,
    plans: Records,
    table: Floats,
    blank: Records,
    memory: Records,
    observations: Floats32,
    setpoints: Floats32,
) -> None:
    plan = plans[0]
    for row in range(first, stop):
        me, seen = memory[row], observations[row]
        position = (np.float64(seen[0]), np.float64(seen[1]), np.float64(seen[2]))
        phase = np.float64(seen[PHASE])
        ahead, behind = np.float64(seen[PHASE_AHEAD]), np.float64(seen[PHASE_BEHIND])
        if not seen[ACTIVE] > 0.5:
            if me.clock > 0.0:
                memory[row] = blank[0]
            me.late = True
            for axis in range(3):
                me.setpoint[axis] = position[axis]
        elif math.isfinite(position[0] + position[1] + position[2] + phase + ahead + behind):
            # A drone that was held or pushed joins the curve anew, from where it is.
            if me.clock == 0.0 or observe(me, plan, position):
                place(me, plan, table, position, phase)
                restart_model(me, position)
            if me.clock == 0.0:
                me.pace = me.caution = 1.0
            imbalance = listen(me, plan, phase, ahead, behind, base_speed(me, plan))
            speed, room = steer(me, plan, imbalance)
            target, velocity = advance(me, plan, table, speed, room)
            track(me, plan, target, velocity)
            me.clock += plan.dt
        for axis in range(3):
            setpoints[row, axis] = me.setpoint[axis]
