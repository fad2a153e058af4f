"""Hard labs. docs/labs.md has the table of what is drawn. As in `lab_generator`, nothing may ever change."""

import math
from typing import Any

import numpy as np

from swarm_env.scenarios.lab_generator import (
    LAST_SEED,
    LEAST_CHORD,
    LOWEST_POINT,
    PHASES,
    Dice,
    chords,
    draw_air,
    draw_events,
    draw_setting,
    draw_winding_curve,
    rounded,
    spline_through,
)
from swarm_env.support.arrays import Floats

_DURATION = 90.0
_DRONES, _CURVE_PER_DRONE = (3, 24), (0.62, 1.5)
MOST_HARD_DRONES, LARGEST_HARD_ROSTER = _DRONES[1], _DRONES[1] + 1

_UNWOUND_SHARE = 1 / 3
# m. Parts of a loop that are further along it than a half circle of this width stay this far apart.
_PARTS_APART = 1.0
# m, but for the corner's radius, which is a share of the space between two lanes.
_LANE_SPACE, _LANE_LENGTH, _CORNER = (1.1, 1.4), (2.8, 4.0), (0.35, 0.49)
_TRACK_LEGS, _TRACK_CELL, _TRACK_JITTER = (6, 9), 1.5, 0.15
# Lengths and distances are measured between samples, so their limits are kept with this much to spare.
_SPARE = 1.005

_GRID_SHARE, _GRID_SPACE, _GRID_HEIGHT = 1 / 2, 0.6, 0.5
_SLOTS, _RANGE_IN_GAPS, LEAST_RANGE = 16, (1.2, 3.0), 1.5
_DELAY_TENTHS, _LOSS, _FADE_SHARE, _FADE = (0, 5), (0.0, 0.7), 1 / 2, (0.0, 0.5)
_WIND, _GUST, _NOISE = (0.0, 1.5), (0.0, 0.5), (0.0, 0.03)
# Each episode draws its own from these, so a policy is told the same of every lab's vehicle.
_VEHICLE = {"mass_spread": 0.2, "latency_spread": 0.15}
_EVENT_SHARE, _LEAVE_TIME, _JOIN_TIME = 1 / 2, (19.0, 21.0), (27.0, 29.0)


def draw_hard_lab(seed: int) -> dict[str, Any]:
    """A hard lab, laid out like a scenario file."""
    dice = Dice(LAST_SEED + 1 + seed)  # the dice of no lab
    draw_curve = draw_winding_curve
    if dice.chance(_UNWOUND_SHARE):
        draw_curve = (_draw_u, _draw_lawnmower, _draw_race_track)[dice.whole(0, 2)]
    sizes: list[int] = []
    while not sizes:
        curve, points = draw_curve(dice)
        sizes = _swarm_sizes(points)
    wanted = chords(points).sum() / dice.number(*_CURVE_PER_DRONE)
    drones = min(sizes, key=lambda size: abs(size - wanted))
    setting = draw_setting(dice, curve, points, _DURATION)
    if dice.chance(_GRID_SHARE):
        setting["start"]["positions"] = _draw_grid(dice, drones, setting["start"]["region"])
    reach = dice.number(*_RANGE_IN_GAPS) * _gaps(points, drones - 1).max()
    loss = dice.number(*_LOSS)
    burst = dice.number(*_FADE) if dice.chance(_FADE_SHARE) and loss else 0.0
    return {
        "name": f"hard-lab-{seed}",
        "description": f"The hard lab drawn from seed {seed}",
        "drones": drones,
        **setting,
        "radio": {"slots": _SLOTS, "range": max(rounded(reach), LEAST_RANGE), "burst": burst},
        "faults": {
            "delay": dice.whole(*_DELAY_TENTHS) / 10,
            "loss": loss,
            "position_noise": dice.number(*_NOISE),
            **draw_air(dice, _WIND, _GUST),
        },
        "vehicle": dict(_VEHICLE),
        "events": draw_events(dice, drones, _LEAVE_TIME, _JOIN_TIME) if dice.chance(_EVENT_SHARE) else [],
    }


def _swarm_sizes(points: Floats) -> list[int]:
    length, (least, most) = chords(points).sum(), _CURVE_PER_DRONE
    return [
        drones
        for drones in range(_DRONES[0], _DRONES[1] + 1)
        if least <= length / drones <= most / _SPARE and _gaps(points, drones).min() >= _SPARE * LEAST_CHORD
    ]


def _gaps(points: Floats, drones: int) -> Floats:
    """The metres between even neighbours, all round the curve."""
    whole, share = divmod(len(points) / drones, 1.0)
    ahead = np.roll(points, -int(whole), axis=0)
    return np.asarray(np.linalg.norm(ahead + share * (np.roll(ahead, -1, axis=0) - ahead) - points, axis=1))


def _draw_grid(dice: Dice, drones: int, room: dict[str, Any]) -> Any:
    inward = np.array([1.0 if dice.chance(1 / 2) else -1.0 for _ in "xy"])
    corner = np.where(inward > 0.0, room["low"][:2], room["high"][:2])
    cells = np.column_stack(np.divmod(np.arange(drones), math.ceil(math.sqrt(drones))))
    return rounded([[x, y, _GRID_HEIGHT] for x, y in corner + _GRID_SPACE * inward * cells])


def _draw_u(dice: Dice) -> tuple[dict[str, Any], Floats]:
    return _draw_lanes(dice, 4)


def _draw_lawnmower(dice: Dice) -> tuple[dict[str, Any], Floats]:
    return _draw_lanes(dice, 6)


def _draw_lanes(dice: Dice, lanes: int) -> tuple[dict[str, Any], Floats]:
    """Straight lanes side by side, and a leg back across their near ends."""
    space, length = dice.number(*_LANE_SPACE), dice.number(*_LANE_LENGTH)
    radius = rounded(space * dice.number(*_CORNER))
    corners = []
    for lane in range(lanes):
        near = space if 0 < lane < lanes - 1 else 0.0
        corners += [complex(lane * space, near), complex(lane * space, length)][:: -1 if lane % 2 else 1]
    flat = np.array(corners) * np.exp(1j * dice.angle())
    flat -= flat.mean()
    # Every corner is a right angle, so its arc's centre lies one radius along each of its legs.
    onward, back = (np.exp(1j * np.angle(np.roll(flat, shift) - flat))[:, None] for shift in (-1, 1))
    turn = np.linspace(0.0, math.pi / 2, 90)
    outline = (flat[:, None] + radius * ((1.0 - np.cos(turn)) * onward + (1.0 - np.sin(turn)) * back)).ravel()
    along = np.append(0.0, np.cumsum(np.abs(np.roll(outline, -1) - outline)))
    points = np.interp(PHASES, along[:-1] * math.tau / along[-1], outline, period=math.tau)
    height = dice.number(*LOWEST_POINT)
    return {"waypoints": rounded(_lifted(flat, height)), "corner_radius": radius}, _lifted(points, height)


def _draw_race_track(dice: Dice) -> tuple[dict[str, Any], Floats]:
    """A spline along a ring of grid cells, which grows by pushing one of its legs outward at a time."""
    while True:
        ring, legs = [0j, 1 + 0j, 1 + 1j, 1j], 2 * dice.whole(*_TRACK_LEGS)
        while len(ring) < legs:
            leg = dice.whole(0, len(ring) - 1)
            outward = -1j * (ring[leg] - ring[leg - 1])
            bulge = [ring[leg - 1] + outward, ring[leg] + outward]
            if set(bulge).isdisjoint(ring):
                ring[leg:leg] = bulge
        flat = _TRACK_CELL * ((np.roll(ring, 1) + ring) / 2 - np.mean(ring)) * np.exp(1j * dice.angle())
        flat += [complex(*(dice.number(-_TRACK_JITTER, _TRACK_JITTER) for _ in "xy")) for _ in ring]
        # It is level, since a loop that rises and falls may wind around a tilted axis.
        waypoints = rounded(_lifted(flat, dice.number(*LOWEST_POINT)))
        points = spline_through(np.array(waypoints))
        if _hides_from_every_axis(points[::2, :2]) and _stays_apart(points[:, :2]):
            return {"waypoints": waypoints}, points


def _hides_from_every_axis(points: Floats) -> bool:
    """Whether every place lies on the right of some tangent of an anticlockwise loop (n, 2)."""
    ahead = np.roll(points, -1, axis=0) - points
    left = ahead[:, ::-1] * [-1.0, 1.0] / np.linalg.norm(ahead, axis=1, keepdims=True)
    x, y = np.linspace(points.min(axis=0), points.max(axis=0), 24).T
    places = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    # No place is further than half a cell's diagonal from one that is tried.
    return bool(
        (places @ left.T - (points * left).sum(axis=1)).min(axis=1).max()
        < -0.5 * math.hypot(x[1] - x[0], y[1] - y[0])
    )


def _stays_apart(points: Floats) -> bool:
    nearest = math.floor(0.5 * math.pi * _PARTS_APART / chords(points).mean())
    flat = points @ [1.0, 1j]
    others = (np.arange(len(flat))[:, None] + np.arange(nearest, len(flat) // 2 + 1)) % len(flat)
    return bool(np.abs(flat[others] - flat[:, None]).min() >= _SPARE * _PARTS_APART)


def _lifted(flat: Any, height: float) -> Floats:
    return np.column_stack([flat.real, flat.imag, np.full(len(flat), height)])
