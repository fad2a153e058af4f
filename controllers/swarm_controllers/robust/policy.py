"""The policy, and the order of one step: observe → listen → steer → advance → follow."""

import math

import numpy as np

from swarm_controllers.robust.memory import MEMORY
from swarm_controllers.robust.neighbour_gaps import listen
from swarm_controllers.robust.plan import make_plan, tabulate
from swarm_controllers.robust.reference import advance, follow, place
from swarm_controllers.robust.spacing import base_speed, steer
from swarm_controllers.robust.tuning import Tuning
from swarm_controllers.tracking.steering import observe, restart_model
from swarm_env import Policy, PolicyContext
from swarm_env.columns import ACTIVE, PHASE, PHASE_AHEAD, PHASE_BEHIND, SIZE
from swarm_env.kernels.compiling import kernel
from swarm_env.kernels.threads import over_worlds
from swarm_env.support.arrays import Floats, Floats32, Records

_ROW_NS = 100.0
_BLANK = np.zeros(1, dtype=MEMORY)


class RobustPolicy(Policy):
    """Spread evenly along the curve at its rate, joining it only where there is room.

    Its gains follow from the curve, the step, the vehicle's profile and `tuning`, which a subclass may set.
    """

    tuning = Tuning()
    _blind_at_crossings = True

    def __init__(self, context: PolicyContext) -> None:
        super().__init__(context)
        self._table = tabulate(context.curve)
        self._plan = make_plan(context, self._table, self.tuning)
        # Compile now, and not at the first step, when real drones would be waiting in the air.
        self.act(np.zeros((1, SIZE)))
        self.reset()

    def start(self, rows: int) -> None:
        self._memory = np.zeros(rows, dtype=MEMORY)
        self._setpoints = np.zeros((rows, 3), dtype=np.float32)

    def compute(self, observations: Floats32) -> Floats32:
        arrays = self._plan, self._table, _BLANK, self._memory, observations, self._setpoints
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
        phases = (np.float64(seen[PHASE]), np.float64(seen[PHASE_AHEAD]), np.float64(seen[PHASE_BEHIND]))
        clock = me.clock
        if not seen[ACTIVE] > 0.5:
            if me.age > 0.0:
                memory[row] = blank[0]
            for axis in range(3):
                setpoints[row, axis] = position[axis]
        elif math.isfinite(sum(position) + sum(phases)):
            # A drone that was held or pushed joins the curve anew, from where it is.
            if me.age == 0.0 or observe(me, plan, position):
                place(me, table, position, phases[0])
                restart_model(me, position)
            base = base_speed(plan, clock)
            listen(me, plan, phases, base, base - base_speed(plan, clock - plan.dt))
            speed, room = steer(me, plan, base)
            target, velocity = advance(me, plan, table, speed, room)
            follow(me, plan, target, velocity, setpoints[row])
            me.age += plan.dt
        elif me.age > 0.0:
            me.age += plan.dt
        me.clock = clock + plan.dt
