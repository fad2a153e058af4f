"""The tracking as a class, for a policy that works on arrays."""

import math

import numpy as np
from numpy.typing import ArrayLike

from swarm_controllers.tracking.constants import as_record, constants_for
from swarm_controllers.tracking.steering import TRACKING, Lap, observe, restart_model, ripple, track
from swarm_controllers.tracking.tuning import TrackingTuning
from swarm_env import PolicyContext
from swarm_env.columns import ACTIVE
from swarm_env.errors import InputError
from swarm_env.geometry.phases import phase_grid
from swarm_env.kernels.compiling import kernel
from swarm_env.support.arrays import Bools, Floats, Floats32, Records

_AROUND = phase_grid(1024, closed=True)
_MEMORY = np.dtype(TRACKING, align=True)


class Tracker:
    """Finds the setpoints that keep each drone on a moving reference point, as `robust` and `flock` do.

    It takes up the vehicle's lag, steady wind, gusts, and errors that repeat on each lap. Call `start` in a
    policy's own, and then `observe` and `follow` once in every step.

    Args:
        context: The policy's.
    """

    _tuning = TrackingTuning()

    def __init__(self, context: PolicyContext) -> None:
        constants = constants_for(context, context.curve.tangent(_AROUND), self._tuning)
        self.rate: float = math.copysign(constants["rate"], context.curve.rate)
        """The curve's rate in rad/s, or as much of it as the vehicle can keep."""
        self.top_speed: float = constants["top_speed"]
        """The vehicle's in m/s. If it has none, a speed that suits the curve."""
        self.top_acceleration: float = constants["top_acceleration"]
        """Likewise, in m/s²."""
        self._plan = as_record(constants)
        self.start(0)

    def start(self, rows: int) -> None:
        """Make fresh memory for `rows` drones."""
        self._memory = np.zeros(rows, _MEMORY)
        self._active = np.zeros(rows, dtype=np.bool_)
        self._setpoints = np.zeros((rows, 3), dtype=np.float32)

    def observe(self, observations: Floats32) -> Bools:
        """Learn from the measured positions.

        Args:
            observations: (rows, 7 or more) Raw observations.

        Returns:
            (rows,) The drones that have just become active, or were pushed far from their reference. Put
            theirs where they are, at rest.
        """
        seen = _checked("observations", observations[:, : ACTIVE + 1], (len(self._memory), ACTIVE + 1))
        anew = np.empty(len(seen), dtype=np.bool_)
        _observe(self._plan, self._memory, seen, self._active, self._setpoints, anew)
        return anew

    def follow(
        self, position: ArrayLike, velocity: ArrayLike, phase: ArrayLike, lapping: ArrayLike
    ) -> Floats32:
        """The setpoints for this step.

        Args:
            position: (rows, 3) Where each reference will be at the end of the step, in metres.
            velocity: (rows, 3) Its velocity then, in m/s.
            phase: (rows,) Its phase then, in radians.
            lapping: (rows,) Whether it is on the curve at the rate, so that this lap is like the next.

        Returns:
            (rows, 3) Metres. An inactive drone's is its own position.
        """
        rows = len(self._memory)
        reference = _checked("position", position, (rows, 3)), _checked("velocity", velocity, (rows, 3))
        lap = _checked("phase", phase, (rows,)), _checked("lapping", lapping, (rows,))
        _follow(self._plan, self._memory, self._active, *reference, *lap, self.rate, self._setpoints)
        return self._setpoints.copy()


def _checked(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Kernels check no bounds."""
    array = np.array(values, dtype=np.float64, order="C")
    if array.shape != shape:
        raise InputError(f"Tracker: {name} must be shaped {shape}, not {array.shape}")
    return array


@kernel
def _observe(
    plans: Records, memory: Records, seen: Floats, active: Bools, setpoints: Floats32, anew: Bools
) -> None:
    for row in range(len(memory)):
        me, position = memory[row], (seen[row, 0], seen[row, 1], seen[row, 2])
        # Without a position, a drone keeps its last setpoint.
        active[row] = seen[row, ACTIVE] > 0.5 and math.isfinite(sum(position))
        anew[row] = active[row] and (me.age == 0.0 or observe(me, plans[0], position))
        if anew[row]:
            restart_model(me, position)
        if not seen[row, ACTIVE] > 0.5:
            me.age = 0.0
            setpoints[row, 0], setpoints[row, 1], setpoints[row, 2] = position


@kernel
def _follow(
    plans: Records,
    memory: Records,
    active: Bools,
    positions: Floats,
    velocities: Floats,
    phases: Floats,
    lapping: Floats,
    rate: float,
    setpoints: Floats32,
) -> None:
    plan = plans[0]
    for row in range(len(memory)):
        if active[row]:
            me, x, v = memory[row], positions[row], velocities[row]
            shift = ripple(me, plan, Lap(phases[row], rate, lapping[row] > 0.5, 0.0), (v[0], v[1], v[2]))
            track(me, plan, (x[0], x[1], x[2]), (v[0], v[1], v[2]), shift, setpoints[row])
            me.age += plan.dt
