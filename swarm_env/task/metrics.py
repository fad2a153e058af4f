"""The metrics of a run, and the limits of a success."""

import math
from dataclasses import dataclass

SETTLED_SHARE = 0.2
"""Gap error under this share of an even gap counts as settled."""
PATH_SHARE, PATH_FLOOR = 0.1, 0.1
"""A success stays within this share of the curve's mean radius or this many metres, whichever is more."""
RATE_TOLERANCE = 0.05
LEAST_CORRECTION = 0.01
"""Metres by which the shield must move a setpoint for that to count as an intervention."""
CAUSES = ("collision", "crash", "gaps", "path", "rate")


def path_limit_for(radius: float) -> float:
    """The metres of path error that a success stays under, on a curve of this mean radius."""
    return max(PATH_SHARE * radius, PATH_FLOOR)


def limits_met(
    collisions: int, crashes: int, gap_share: float, path_error: float, path_limit: float, rate: float
) -> tuple[bool, bool, bool, bool, bool]:
    """For each of `CAUSES`, whether its limit is met. NaN meets none. A kernel calls this too."""
    on_pace = abs(rate - 1.0) <= RATE_TOLERANCE
    return collisions == 0, crashes == 0, gap_share < SETTLED_SHARE, path_error < path_limit, on_pace


@dataclass(frozen=True, kw_only=True)
class Metrics:
    """How an episode went, from the true positions of active drones. A figure that does not exist is None.

    "Steady" is the last third of the run. Between steps a drone is taken to follow the cubic through its
    positions and velocities at both ends. That is exact for the double integrator, and distances along it are
    found to about a millimetre.
    """

    gap_error_deg: float | None
    """Steady: the largest difference between a gap in sorted phase and 360°/n.

    This and the settling time are None if crashes or lost drones have left fewer than two flying.
    """
    settling_time_s: float | None
    """From the start or the last event until gap error stays under 20% of 360°/n; None if it never does."""
    path_error_m: float | None
    """Steady: the mean distance to the nearest point of the curve."""
    rate: float | None
    """Steady: the mean phase speed over the nominal one."""
    least_separation_m: float | None
    """The smallest distance between two drones, between steps too."""
    collisions: int
    """Pairs that came closer than two safety radii. A pair counts once."""
    crashes: int
    """Drones that touched the floor or another drone, or tumbled."""
    episode_return: float
    """The sum of a drone's rewards, averaged over the drones that start or that join before the end."""
    success: bool | None = None
    """No drone collided or crashed, and in the steady part gap error is under 20% of 360°/n, path error is
    under a tenth of the curve's mean radius or 0.1 m, whichever is larger, and the rate is within 5%.

    It is None only in a record that was made without it.
    """
    intervention_share: float | None = None
    """The share of all setpoints that the shield moved by over 1 cm; None without the shield."""
    correction_m: float | None = None
    """The mean distance by which it moved a setpoint, over all setpoints."""
    gap_error_share: float | None = None
    """Steady: the largest gap error as a share of 360°/n, with the n of that moment. A success is under 0.2.

    It is also None if at some moment no drone flew.
    """
    path_limit_m: float = PATH_FLOOR
    """The path error that a success on this curve stays under."""

    @property
    def failures(self) -> tuple[str, ...]:
        """What the episode missed, out of `collision`, `crash`, `gaps`, `path` and `rate`, in that order.

        It is empty exactly for a success. A figure that does not exist, or is NaN, misses its limit.
        """
        if self.success:
            return ()
        figures = (self.gap_error_share, self.path_error_m, self.rate)
        gaps, path, rate = (math.nan if each is None else each for each in figures)
        met = limits_met(self.collisions, self.crashes, gaps, path, self.path_limit_m, rate)
        missed = tuple(cause for cause, held in zip(CAUSES, met, strict=True) if not held)
        # An earlier release stored every figure but the gaps' share, which comes from rounded positions.
        return ("gaps",) if self.success is False and not missed else missed

    def describe(self) -> dict[str, str]:
        """Each metric's name and value, for people to read."""

        def show(value: float | None, form: str, absent: str = "n/a") -> str:
            return absent if value is None else form.format(value)

        shield = {
            "shield intervened": show(self.intervention_share, "{:.1%}"),
            "mean correction": show(self.correction_m, "{:.3f} m"),
        }
        return {
            "success": {True: "yes", False: "no", None: "n/a"}[self.success],
            "steady gap error": show(self.gap_error_deg, "{:.2f}°"),
            "settling time": show(self.settling_time_s, "{:.1f} s", "not settled"),
            "path error": show(self.path_error_m, "{:.3f} m"),
            "rate": show(self.rate, "{:z.1%}"),
            "least separation": show(self.least_separation_m, "{:.2f} m"),
            "collisions": str(self.collisions),
            "crashes": str(self.crashes),
            "return": f"{self.episode_return:.1f}",
            **({} if self.intervention_share is None else shield),
        }
