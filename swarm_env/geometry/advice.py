"""What to change in a loop that bends too sharply. Each value is tried before it is advised."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from swarm_env.errors import CurveError
from swarm_env.geometry.laps import open_path
from swarm_env.geometry.loop import Recipe, check_outline
from swarm_env.geometry.outline import LoopError, Outline, RoughLoopError
from swarm_env.geometry.spline import scatter_of

# m/s². Under half of what a Crazyflie can do, since a drone that is catching up flies faster than the curve.
_GENTLE_ACCELERATION = 1.5
# m. Drones lag, so even slow ones cut a tighter bend than this, and their phase leaps across it.
_GENTLE_BEND = 0.15
_LADDER = [float(f"{digit}e{power}") for power in range(-3, 3) for digit in (1, 2, 5)]
# Up to this many waypoints were typed, and are corners. More were logged or computed.
_MOST_CORNERS = 40


@contextmanager
def with_advice(recipe: Recipe, speed: float | None, rate: float) -> Iterator[None]:
    """Add a remedy to the refusal of a loop that is too rough."""
    try:
        yield
    except RoughLoopError as error:
        if unclosed := open_path(recipe.points()):
            advice = f"{unclosed.capitalize()} Add the way back."
        else:
            advice = rounding_advice(recipe, speed, rate) or "Move or remove the waypoints there."
        raise LoopError(f"{error} {advice}", error.outline, *error.phases) from None


def rounding_advice(
    recipe: Recipe, speed: float | None, rate: float, acceleration: float = math.inf, bend: float = 0.0
) -> str:
    """A sentence that names the least `smoothing` or `corner_radius` that leaves only gentle bends.

    Failing that, it names the best that doubles `bend`, the present radius, and a pace to go with it. Failing
    that too, it is empty. `acceleration` is the vehicle's limit.
    """
    gentle, best = min(_GENTLE_ACCELERATION, 0.5 * acceleration), (2.0 * bend, "")
    for setting, outline in _trials(recipe):
        pace = abs(rate * outline.length / math.tau if speed is None else speed)
        radius = outline.tightest.radius
        if radius <= best[0]:
            continue
        if radius >= max(pace**2 / gentle, _GENTLE_BEND):
            return f"{setting} would work."
        slower = min(math.sqrt(gentle * radius), pace * radius / _GENTLE_BEND)
        best = radius, f"{setting} with curve.speed = {math.copysign(slower, speed or rate):.2g} would work."
    return best[1]


def _trials(recipe: Recipe) -> Iterator[tuple[str, Outline]]:
    """Ever rounder loops through the same waypoints, each with the words that ask for it."""
    points = recipe.points()
    scatter = scatter_of(points) or 0.0
    size = float(np.ptp(points, axis=0).max())
    trials = []
    if recipe.corner_radius or len(points) <= _MOST_CORNERS:
        trials += [
            (f"curve.corner_radius = {radius:g}", recipe._replace(smoothing=None, corner_radius=radius))
            for radius in _LADDER
            if max(recipe.corner_radius or 0.0, 0.02) < radius < size
        ]
    if not recipe.corner_radius:
        # Less than this would follow the noise, or change nothing; more would leave a different loop.
        least, most = max(scatter, recipe.smoothing or 0.0, 2e-4 * size), 0.03 * size
        opening = "The waypoints look noisy: " if scatter > 1e-4 * size else ""
        trials += [
            (f"{opening}curve.smoothing = {smoothing:g}", recipe._replace(smoothing=smoothing))
            for smoothing in _LADDER
            if least < smoothing <= most
        ]
    for setting, other in trials:
        try:
            check_outline(outline := other.outline())
        except CurveError:
            continue
        yield setting, outline
