"""What in a drone's reports is a reason to bring it down."""

import math
from collections.abc import Sequence

import numpy as np

from swarm_env.backends.crazyflie.fleets.fleet import Member
from swarm_env.backends.crazyflie.links.readings import Health, Power, State
from swarm_env.backends.crazyflie.poses.tracker import Pose
from swarm_env.backends.crazyflie.safety.frames import heading_problem
from swarm_env.backends.crazyflie.safety.heading import UNMEASURED, measure_turn
from swarm_env.backends.crazyflie.settings import FlightPlan

# Seconds. The voltage dips with every burst of thrust, and the firmware too waits so long.
_LOW_TIME = 5.0
# Volts per cell under `landing_voltage`, which by default makes the firmware's critical 3 V, and seconds.
_FLAT_MARGIN, _FLAT_TIME = 0.2, 1.0
_LOST_AGREEMENT = 0.5
# m². A filter that gets no positions passes the first after about 0.9 s. Noisy positions set a higher bar.
_LOST_VARIANCE, _LOST_VARIANCE_RATIO = 0.0005, 10.0
# The same for a drone under motion capture, whose poses are missed by the pilot itself and in every fade.
_LOST_VARIANCE_IF_TRACKED = 0.1
# m/s. The controller asks for at most 1.1 on each of two axes.
_RUNAWAY_SPEED = 2.3
# Degrees. With a larger error in its heading, a drone swings ever wider.
_RUNAWAY_TURN = 35.0
# Degrees. The heading is measured only while the controller strains, as noise could mislead in calm flight.
_STRAINING_TILT = 10.0
# Poses that come unevenly can fake a turn, but not with a standard error of so few degrees, at two ticks.
_RUNAWAY_DOUBT, _SECOND_LOOK = 8.0, 0.05
# States to measure it from: few, since what went wrong may have done so only just now.
_RUNAWAY_STATES = 16
# Seconds: a state this old means a gap in the link, after which the estimate takes a while to steady.
_GAP, _STEADYING_TIME = 0.2, 1.0


class Hazards:
    """For one flight of one drone. Each method is called at every tick."""

    def __init__(self, member: Member, plan: FlightPlan, settled_variance: float) -> None:
        self._member, self._plan = member, plan
        self.lost_variance = max(_LOST_VARIANCE, _LOST_VARIANCE_RATIO * settled_variance)
        """m². Over it, the drone gets no positions, and only reckons where it is."""
        self._onsets: dict[str, float] = {}

    def lasts(self, name: str, holds: bool, now: float, seconds: float) -> bool:
        """Whether a condition has held at every look for so long."""
        if not holds:
            self._onsets.pop(name, None)
        return holds and now - self._onsets.setdefault(name, now) >= seconds

    def battery(self, now: float, health: Health) -> str | None:
        cells = max(1, round(self._member.voltage_critical / 3.7))
        lowest = cells * self._plan.settings.landing_voltage
        low = self.lasts("low", health.voltage < lowest, now, _LOW_TIME)
        flat = self.lasts("flat", health.voltage < lowest - cells * _FLAT_MARGIN, now, _FLAT_TIME)
        landing = low or flat or health.power >= Power.LOW
        return f"its battery is low: {health.voltage:.2f} V" if landing else None

    def position(self, now: float, state: State, health: Health, pose: Pose | None) -> str | None:
        position, arena = state.position, self._plan.arena
        astray = pose is not None and math.dist(pose.position, position) > _LOST_AGREEMENT
        if self.lasts("astray", astray and now - state.time < _GAP, now, 0.5):
            return "its position estimate disagrees with motion capture"
        if health.variance > (_LOST_VARIANCE_IF_TRACKED if pose else self.lost_variance):
            return "it no longer knows its position"
        if np.greater(position, arena.high).any() or np.less(position[:2], arena.low[:2]).any():
            return "it left the arena"
        return None

    def runaway(self, now: float, states: Sequence[State], yaw: float, floor: float) -> str | None:
        """Why its position loop can no longer be trusted. `states` are its latest."""
        state = states[-1]
        steady = self.lasts("steady", now - state.time < _GAP, now, _STEADYING_TIME)
        straining = steady and math.hypot(*state.tilt) > _STRAINING_TILT
        turn = measure_turn(states[-_RUNAWAY_STATES:], yaw, floor) if straining else UNMEASURED
        turned = turn.exceeds(_RUNAWAY_TURN) and turn.uncertainty < _RUNAWAY_DOUBT
        if self.lasts("turned", turned, now, _SECOND_LOOK):
            return f"it began to run away, since {heading_problem(yaw, turn, False)}"
        if self.lasts("too fast", too_fast(state), now, 0.0 if steady else _STEADYING_TIME / 2.0):
            return "it ran away. Check its heading, its positions and its propellers."
        return None


def too_fast(state: State) -> bool:
    return math.hypot(*state.velocity[:2]) > _RUNAWAY_SPEED
