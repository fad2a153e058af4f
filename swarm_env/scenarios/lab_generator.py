"""Labs: ordinary scenarios drawn from a seed. docs/labs.md has the table of what is drawn.

Published results name labs by their seeds, so nothing here may ever change, the order of the draws
included. That is why this module measures curves itself and reads no figure of a vehicle model, takes only
`random()` from Python's generator, whose sequence is promised to stay, and rounds whatever it hands on.
"""

import math
import random
import re
from typing import Any, TypeAlias

import numpy as np

from swarm_env.errors import ScenarioError
from swarm_env.geometry.phases import phase_grid
from swarm_env.support.arrays import Floats

Span: TypeAlias = tuple[float, float]

LAST_SEED = 2**63 - 1
TRAINING = range(1_000_000)

_DURATION = 75.0
_RADIUS, _SPEED, _DRONES = (0.8, 2.0), (0.25, 0.7), (3, 16)
MOST_DRONES, LARGEST_ROSTER = _DRONES[1], _DRONES[1] + 1
_HARMONICS, _DEFORMATION = (1, 3), (0.0, 0.4)
_CURVE_PER_DRONE = 0.75
# m. Drones collide under 0.48 m, so on a tight bend an even swarm must have more than that between any two.
LEAST_CHORD = 0.55
LOWEST_POINT = (0.5, 1.0)
# m/s and m/s² on each axis: 85% of what the default vehicle can do, which leaves the rest for spreading out.
_TOP_SPEED, _TOP_ACCELERATION = 0.8, 3.0

_LOOP_SHARE, _WAYPOINTS, _ASPECT = 1 / 4, (5, 9), (0.6, 1.0)
# How far a waypoint is off the ellipse: in shares of the angle between two, and of the radius.
_SIDEWAYS, _OUTWARD, _UPWARD = 0.2, 0.15, 0.2

_TRAVEL_SHARE, _TRAVEL_SPEED, _PAUSE = 1 / 5, (0.1, 0.3), (0.5, 3.0)
_TRAVEL_REACH, _TRAVEL_CLIMB, _SHORTEST_LEG = 1.5, 0.5, 4.0

_ROOM_MARGIN, _START_HEIGHT, _START_SEPARATION = 1.5, (0.5, 1.5), 0.7
# m. The arena ends this far beyond the room and above the curve, so that no drone starts against a wall.
_WALL_MARGIN, _HEADROOM = 0.5, 1.5

_LINK_SHARE, _DELAY_TENTHS, _LOSS = 1 / 2, (1, 3), (0.0, 0.3)
_NOISE_SHARE, _NOISE = 1 / 2, (0.0, 0.02)
_WIND_SHARE, _WIND, _GUST = 1 / 3, (0.0, 0.8), (0.0, 0.2)
_EVENT_SHARE, _LEAVE_TIME, _JOIN_TIME = 1 / 3, (14.0, 16.0), (21.0, 23.0)

PHASES = phase_grid(360)


class Dice:
    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed).random

    def number(self, low: float, high: float) -> float:
        return round(low + (high - low) * self._random(), 3)

    def whole(self, low: int, high: int) -> int:
        return low + int((high - low + 1) * self._random())

    def angle(self) -> float:
        return self.number(0.0, math.tau)

    def chance(self, share: float) -> bool:
        return self._random() < share


def seed_in(name: object, kind: str = "lab") -> int | None:
    """The seed of a name such as `lab-7`, or None if it names no lab of that kind."""
    found = re.fullmatch(rf"{kind}-([0-9]{{1,100}})", name) if isinstance(name, str) else None
    if found and int(found[1]) > LAST_SEED:
        raise ScenarioError(f"a lab's seed is at most {LAST_SEED}, so there is no {name}")
    return int(found[1]) if found else None


def draw_lab(seed: int) -> dict[str, Any]:
    """A lab, laid out like a scenario file."""
    dice = Dice(seed)
    curve, points = draw_winding_curve(dice)
    setting = draw_setting(dice, curve, points, _DURATION)
    drones = dice.whole(_DRONES[0], _capacity(points))
    return {
        "name": f"lab-{seed}",
        "description": f"The lab drawn from seed {seed}",
        "drones": drones,
        **setting,
        "faults": _draw_faults(dice),
        "events": draw_events(dice, drones, _LEAVE_TIME, _JOIN_TIME) if dice.chance(_EVENT_SHARE) else [],
    }


def draw_winding_curve(dice: Dice) -> tuple[dict[str, Any], Floats]:
    """The keys of a curve that winds around an axis, and its points at even phases."""
    radius = dice.number(*_RADIUS)
    return (_draw_loop if dice.chance(_LOOP_SHARE) else _draw_shape)(dice, radius)


def draw_setting(dice: Dice, curve: dict[str, Any], points: Floats, duration: float) -> dict[str, Any]:
    """The curve with its speed and any travel, and the room around it."""
    drift, journey = 0.0, np.zeros((1, 4))
    if dice.chance(_TRAVEL_SHARE):
        drift = dice.number(*_TRAVEL_SPEED)
        curve = curve | {"travel": _draw_travel(dice, drift, duration)}
        journey = np.array(curve["travel"])
    speed = min(dice.number(*_SPEED), _top_speed(points, drift))
    low = points.min(axis=0) + journey[:, 1:].min(axis=0)
    high = points.max(axis=0) + journey[:, 1:].max(axis=0)

    def box(margin: float, floor: float, ceiling: float) -> dict[str, Any]:
        return {"low": rounded([*low[:2] - margin, floor]), "high": rounded([*high[:2] + margin, ceiling])}

    return {
        "duration": duration,
        "curve": curve | {"speed": speed if dice.chance(1 / 2) else -speed},
        "arena": box(_ROOM_MARGIN + _WALL_MARGIN, 0.0, high[2] + _HEADROOM),
        "start": {"region": box(_ROOM_MARGIN, *_START_HEIGHT), "separation": _START_SEPARATION},
    }


def _draw_shape(dice: Dice, radius: float) -> tuple[dict[str, Any], Floats]:
    """The keys of one of the paper's curves, and its points at even phases."""
    curve: dict[str, Any] = {"radius": radius}
    turn = np.zeros((len(PHASES), 3))
    for axis, key in enumerate(("omega_x", "omega_y")):
        size, harmonic, shift = dice.number(*_DEFORMATION), dice.whole(*_HARMONICS), dice.angle()
        curve[key] = f"{size}*sin({harmonic}*phi + {shift})"
        turn[:, axis] = size * np.sin(harmonic * PHASES + shift)
    ring = radius * np.column_stack([np.cos(PHASES), np.sin(PHASES), np.zeros_like(PHASES)])
    # Rodrigues' formula, with sinc for the quotients that are 0/0 at an angle of 0.
    half_turns = np.linalg.norm(turn, axis=1, keepdims=True) / math.pi
    across = np.cross(turn, ring)
    points = ring + np.sinc(half_turns) * across + 0.5 * np.sinc(half_turns / 2) ** 2 * np.cross(turn, across)
    curve["center"] = rounded([0.0, 0.0, dice.number(*LOWEST_POINT) - points[:, 2].min()])
    return curve, points + curve["center"]


def _draw_loop(dice: Dice, radius: float) -> tuple[dict[str, Any], Floats]:
    """The keys of a loop through waypoints near an ellipse, and its points at even phases."""
    count, aspect, heading = dice.whole(*_WAYPOINTS), dice.number(*_ASPECT), dice.angle()
    rows = []
    for index in range(count):
        angle = math.tau * (index + dice.number(-_SIDEWAYS, _SIDEWAYS)) / count
        reach = 1.0 + dice.number(-_OUTWARD, _OUTWARD)
        flat = reach * complex(math.cos(angle), aspect * math.sin(angle)) * np.exp(1j * heading)
        rows.append([flat.real, flat.imag, dice.number(-_UPWARD, _UPWARD)])
    waypoints = np.array(rows)
    points = spline_through(waypoints)
    middle = points.mean(axis=0)
    scale = radius / np.linalg.norm(points - middle, axis=1).mean()
    lift = [0.0, 0.0, dice.number(*LOWEST_POINT) - scale * (points - middle)[:, 2].min()]
    placed = rounded(scale * (waypoints - middle) + lift)
    return {"waypoints": placed}, spline_through(np.array(placed))


def spline_through(waypoints: Floats) -> Floats:
    """Points at even distances along the periodic cubic spline whose parameter is the length of chords."""
    from scipy.interpolate import CubicSpline  # slow to import

    knots = np.append(0.0, np.cumsum(chords(waypoints)))
    spline = CubicSpline(knots, np.vstack([waypoints, waypoints[:1]]), bc_type="periodic")
    grid = np.linspace(0.0, knots[-1], 4 * len(PHASES) + 1)
    along = np.append(0.0, np.cumsum(chords(spline(grid[:-1]))))
    return np.asarray(spline(np.interp(PHASES, along * math.tau / along[-1], grid)))


def _draw_travel(dice: Dice, peak_speed: float, duration: float) -> list[list[float]]:
    """Straight legs between stops, until the episode is over."""
    rows = [[0.0, 0.0, 0.0, 0.0]]
    while rows[-1][0] < duration:
        time, *here = rows[-1]
        time += dice.number(*_PAUSE)
        reach, bearing = _TRAVEL_REACH * math.sqrt(dice.number(0.0, 1.0)), dice.angle()
        there = [reach * math.cos(bearing), reach * math.sin(bearing), dice.number(0.0, _TRAVEL_CLIMB)]
        # A cubic from rest to rest peaks at one and a half times its mean speed.
        leg = max(1.5 * math.dist(here, there) / peak_speed, _SHORTEST_LEG)
        rows += rounded([[time, *here], [time + leg, *there]])
    return rows


def _top_speed(points: Floats, drift: float) -> float:
    """The highest mean speed at which no place on the curve asks too much of the vehicle."""
    ahead, behind = np.roll(points, -1, axis=0), np.roll(points, 1, axis=0)
    step = chords(points).mean()
    stretch = np.abs(ahead - behind).max() / (2.0 * step)
    bend = np.abs(ahead - 2.0 * points + behind).max() / step**2
    surge = 4.0 * drift / _SHORTEST_LEG
    top = min((_TOP_SPEED - drift) / stretch, math.sqrt((_TOP_ACCELERATION - surge) / bend))
    return math.floor(1000.0 * top) / 1000.0


def _capacity(points: Floats) -> int:
    """The most drones that the curve has room for."""
    drones = min(int(chords(points).sum() / _CURVE_PER_DRONE), _DRONES[1])
    while drones > _DRONES[0] and chords(points, len(points) // drones).min() < LEAST_CHORD:
        drones -= 1
    return drones


def _draw_faults(dice: Dice) -> dict[str, Any]:
    faults: dict[str, Any] = {}
    if dice.chance(_LINK_SHARE):
        faults |= {"delay": dice.whole(*_DELAY_TENTHS) / 10, "loss": dice.number(*_LOSS)}
    if dice.chance(_NOISE_SHARE):
        faults["position_noise"] = dice.number(*_NOISE)
    if dice.chance(_WIND_SHARE):
        faults |= draw_air(dice, _WIND, _GUST)
    return faults


def draw_air(dice: Dice, winds: Span, gusts: Span) -> dict[str, Any]:
    wind, bearing = dice.number(*winds), dice.angle()
    return {
        "wind": rounded([wind * math.cos(bearing), wind * math.sin(bearing), 0.0]),
        "gust": dice.number(*gusts),
    }


def draw_events(dice: Dice, drones: int, leave: Span, join: Span) -> list[dict[str, Any]]:
    return [
        {"time": round(dice.number(*leave), 1), "leave": f"drone_{dice.whole(0, drones - 1)}"},
        {"time": round(dice.number(*join), 1), "join": 1},
    ]


def chords(points: Floats, apart: int = 1) -> Floats:
    return np.asarray(np.linalg.norm(np.roll(points, -apart, axis=0) - points, axis=1))


def rounded(values: Any) -> Any:
    """Lists of numbers to three decimals, which hides the last bits in which machines differ."""
    return (np.round(values, 3) + 0.0).tolist()
