"""Whose setpoint counts: a streamed one outranks the on-board planner until it is told to let go."""

from typing import NamedTuple

from swarm_env.support.arrays import Vector


class Setpoint(NamedTuple):
    position: Vector
    yaw: float | None = None
    """Radians. None keeps the heading."""
    tilt: tuple[float, float] | None = None
    """Degrees of roll and of pitch, nose down, to hold in place of x and y."""


class _Move(NamedTuple):
    start: Vector
    goal: Vector
    began: float
    duration: float
    lands: bool


class Commander:
    def __init__(self) -> None:
        self.setpoint: Setpoint | None = None
        """None turns the motors off."""
        self.stamp = 0.0
        self._streaming = False
        self._move: _Move | None = None
        self._planned: Vector = (0.0, 0.0, 0.0)

    @property
    def planning(self) -> bool:
        return self._move is not None

    def stream(self, now: float, setpoint: Setpoint | None) -> None:
        self.setpoint, self.stamp, self._streaming, self._move = setpoint, now, True, None

    def let_go(self) -> None:
        self._streaming = False

    def take_off(self, now: float, height: float, duration: float) -> None:
        if self._move is None:
            self._move = _Move(self._planned, (*self._planned[:2], height), now, duration, lands=False)

    def land(self, now: float, height: float, duration: float) -> None:
        if self._move is None or not self._move.lands:
            self._move = _Move(self._planned, (*self._planned[:2], height), now, duration, lands=True)

    def go_to(self, now: float, goal: Vector, relative: bool, duration: float) -> None:
        x, y, z = (value + relative * here for value, here in zip(goal, self._planned, strict=True))
        self._move = _Move(self._planned, (x, y, z), now, duration, lands=False)

    def stop_planner(self) -> None:
        self._move = None

    def update(self, now: float, estimate: Vector) -> None:
        """The planner's turn. It refreshes its setpoint, also when idle, so no timeout ever comes."""
        move = self._move
        if move is None:
            self._planned = estimate
        else:
            t = min((now - move.began) / max(move.duration, 1e-3), 1.0)
            # The polynomial that starts and ends without velocity, acceleration or jerk.
            share = t**4 * (35.0 - 84.0 * t + 70.0 * t**2 - 20.0 * t**3)
            x, y, z = (a + share * (b - a) for a, b in zip(move.start, move.goal, strict=True))
            self._planned = (x, y, z)
            if move.lands and t == 1.0:
                self._move = None
        if not self._streaming:
            self.setpoint, self.stamp = None if move is None else Setpoint(self._planned), now
