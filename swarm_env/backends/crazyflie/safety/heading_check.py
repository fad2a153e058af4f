"""The test that every take-off begins with: hover low, sway a little, and see which way the drone goes."""

import math
from collections.abc import Sequence

from swarm_env.backends.crazyflie.links.readings import State
from swarm_env.backends.crazyflie.safety.frames import astray_on_the_floor, heading_problem
from swarm_env.backends.crazyflie.safety.heading import UNMEASURED, Turn, measure_turn
from swarm_env.support.arrays import Vector

HEIGHT = 0.2
"""Metres above the stand."""
MOST_TURN = 22.0
"""Degrees. On positions alone the stock firmware hovers with its heading 15° off, and not with 30°."""
_NOTABLE_TURN = 10.0
_LIFTED = 0.04
# m/s up and down, and the metres at which the height loop asks for its top speed.
_RISE_RATE, _EASING_RATE, _MOST_URGE = 0.5, 0.3, 0.55
# Seconds by which the setpoint is ahead, so that the first one already lifts.
_TICK = 0.1
# Seconds before the first sway. An acceleration that lasts throughout cannot be told from wind.
_STILL_TIME = 0.35
# Metres along x, and seconds. The first sway tilts a drone by 4°. Noisy positions need wider ones.
_FIRST_SWAY, _FIRST_TIME, _WIDE_SWAY, _WIDE_TIME = 0.08, 0.6, 0.12, 1.0
# After so many seconds of swaying, a measurement with this standard error in degrees is taken as it is.
_GOOD_ENOUGH = ((1.2, 3.0), (5.0, 9.0))
_TIME_LIMIT = 12.0
# Seconds. A drone that stays down is at full thrust after half of this.
_LIFT_OFF_LIMIT = 2.0
# Metres from the stand: too far for stirred air to deceive the measurement; to go on; and on the floor.
_CLEAR_STRAY, _MOST_STRAY, _MOST_SLIDE = 0.12, 0.3, 0.15
# m/s, which is half as much again as the wide sway asks for.
_MOST_SPEED = 0.6


class HeadingCheck:
    def __init__(self, stand: Vector, yaw: float, now: float, from_rigid_body: bool = False) -> None:
        """`yaw` is the heading in degrees that the drone believes it has, and holds throughout."""
        self.lifted = self.passed = self.failed = False
        self.turn = UNMEASURED
        """The best measurement so far."""
        self._stand, self._yaw, self._began, self._from_rigid_body = stand, yaw, now, from_rigid_body
        self._swaying_since, self._urged_until = math.inf, now
        self._problem: str | None = None

    @property
    def remark(self) -> str | None:
        """Why it failed, or what is amiss although it passed."""
        wrong = heading_problem(self._yaw, self.turn, self._from_rigid_body)
        if self.passed:
            return f"it flies, but {wrong}" if self.turn.exceeds(_NOTABLE_TURN) else None
        named = abs(self.turn.angle) - self.turn.uncertainty > _NOTABLE_TURN
        return wrong if named and self.failed else self._problem

    def height(self, now: float) -> float:
        """Metres of the setpoint above the stand. It rises until the drone does, as a heavy one needs."""
        peak = min(_RISE_RATE * (min(now, self._urged_until) - self._began + _TICK), _MOST_URGE)
        eased = peak - _EASING_RATE * max(now - self._urged_until, 0.0)
        return max(eased, min(_RISE_RATE * (now - self._began + _TICK), HEIGHT))

    def sway(self, now: float) -> float:
        """Metres to add to the setpoint's x."""
        swayed = now - self._swaying_since
        if self.passed or swayed < 2.0 * _FIRST_TIME:
            return _FIRST_SWAY if 0.0 <= swayed < _FIRST_TIME and not self.passed else 0.0
        return _WIDE_SWAY if (swayed - 2.0 * _FIRST_TIME) // _WIDE_TIME % 2 else -_WIDE_SWAY

    def update(self, now: float, states: Sequence[State], position: Vector) -> None:
        """`position` is the best that is known. A failed check measures on, to name the heading well."""
        if self.passed:
            return
        x, y, z = (here - stood for here, stood in zip(position, self._stand, strict=True))
        stray, overdue = math.hypot(x, y), now - self._began > _TIME_LIMIT
        if not self.lifted:
            # Without news of it, it may have risen already.
            self._urged_until = min(now, states[-1].time) if states else now
            if math.hypot(stray, min(z, 0.0)) > _MOST_SLIDE and z < stray / 2.0:
                self._fail(astray_on_the_floor(x, y, z))
            elif z > _LIFTED:
                self.lifted, self._swaying_since = True, now + _STILL_TIME
            elif now - self._began > _LIFT_OFF_LIMIT:
                self._fail(
                    "it did not lift off. Check its propellers and its load, and that no cable holds it."
                )
            return
        turn = measure_turn(states, self._yaw, self._stand[2] + _LIFTED)
        if turn.sound and turn.uncertainty < self.turn.uncertainty:
            self.turn = turn
        if self.failed:
            return
        if _is_certain(turn, now - self._swaying_since, stray):
            self.turn, self.passed, self.failed = (
                turn,
                abs(turn.angle) <= MOST_TURN,
                abs(turn.angle) > MOST_TURN,
            )
        elif stray > _MOST_STRAY or math.hypot(*states[-1].velocity[:2]) > _MOST_SPEED:
            self._fail("it strayed at take-off. Check its heading, its positions and its propellers.")
        elif overdue:
            self._fail("its heading could not be measured, since its positions or its link are too unsteady")

    def _fail(self, problem: str) -> None:
        self.failed, self._problem = True, self._problem or problem


def _is_certain(turn: Turn, swayed: float, stray: float) -> bool:
    if turn.exceeds(MOST_TURN):
        return swayed > _FIRST_TIME or stray > _CLEAR_STRAY
    if turn.is_under(MOST_TURN):
        return swayed > _FIRST_TIME
    return turn.sound and any(swayed > time and turn.uncertainty < error for time, error in _GOOD_ENOUGH)
