"""One frame of a swarm in flight. What never moves is drawn once, and the rest on a copy of it."""

import math
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Bbox, IdentityTransform, TransformedBbox

from swarm_env.backends.base import CRASHED, FLYING, LOST
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.arrays import Floats, Ints, Statuses
from swarm_env.viz import hearing, stage, style
from swarm_env.viz.dial import Dial
from swarm_env.viz.ring import ring_of
from swarm_env.viz.style import Pixels
from swarm_env.viz.track import Track, trail_seconds

WIDTH = 800
_INCHES = (8.0, 4.48)
_MOST_TRAIL_PIECES = 1_000
_DIAL_MIDDLE = 0.835
_CURVE = "#8b94a3"


class Scene:
    """The curve, the drones with their trails and shadows, and the phase dial."""

    def __init__(
        self, scenario: Scenario, caption: str, extent: stage.Extent, width: int = WIDTH, note: str = ""
    ) -> None:
        self._curve, self._floor = scenario.curve, extent.low[2]
        self._colors = to_rgba_array(style.drone_colors(scenario.roster_size))
        pieces = min(max(_MOST_TRAIL_PIECES // scenario.roster_size, 1), 16)
        self._ages = np.linspace(trail_seconds(scenario), 0.0, pieces + 1)
        # The half pixel keeps rounding from taking a whole one off the width.
        with style.figure(*_INCHES, dpi=(width + 0.5) / _INCHES[0]) as figure:
            figure.set_layout_engine("none")
            figure.text(0.02, 0.93, style.one_line(scenario.name, 40), size=13.0, weight="bold")
            figure.text(0.02, 0.885, style.one_line(caption, 100), size=8.5, color=style.MUTED)
            figure.text(0.98, 0.03, note, size=8.0, ha="right", color=style.MUTED)
            self._clock = figure.text(0.98, 0.93, "", size=13.0, ha="right")
            self._roll = figure.text(_DIAL_MIDDLE, 0.12, "", size=9.0, ha="center", color=style.MUTED)
            figure.text(_DIAL_MIDDLE, 0.77, "Phase gaps", size=10.0, weight="bold", ha="center")
            self._dial = Dial(figure.add_axes((_DIAL_MIDDLE - 0.16, 0.17, 0.32, 0.58)), self._colors)
            self._moving = [
                *self._set_stage(figure, extent, scenario.duration),
                *self._dial.artists,
                self._clock,
                self._roll,
            ]
            for artist in self._moving:
                artist.set_visible(False)
            self._canvas = cast(FigureCanvasAgg, figure.canvas)
            self._canvas.draw()  # type: ignore[no-untyped-call]
        self._backdrop = np.array(self._pixels())
        for artist in self._moving:
            artist.set_visible(True)

    def frame(self, track: Track, time: float, heard: Ints | None = None) -> Pixels:
        """(height, width, 3) The swarm at `time`, with trails as far back as the track goes.

        `heard` is (samples, drones, slots), as from `hearing.shown`.
        """
        path, statuses = track.at(time - self._ages)
        flying = statuses[-1] == FLYING
        self._place_drones(path, statuses)
        if heard is not None:
            lines = hearing.half_lines(path[-1], heard[track.sample_at(np.array(time))])
            self._links.set_segments(list(stage.project(self._axes, stage.on_stage(self._axes, lines))))
        if self._curve.travel is not None:
            self._place_curve(self._curve.displacement(time))
        phase = self._curve.follow(path[-1] - self._curve.displacement(time), track.phase_before(time))
        ring = ring_of(self._curve, np.where(flying, phase, math.nan)[None])
        self._dial.update(ring.phase[0], ring.gap[0], math.copysign(1.0, self._curve.rate))
        self._clock.set_text(f"{time:.1f} s")
        counts = {"crashed": (statuses[-1] == CRASHED).sum(), "lost": (statuses[-1] == LOST).sum()}
        down = [f"{count:,} {word}" for word, count in counts.items() if count]
        self._roll.set_text(" · ".join([f"{flying.sum():,} flying", *down]))
        self._pixels()[:] = self._backdrop
        for artist in self._moving:
            self._canvas.figure.draw_artist(artist)
        return self._pixels()[..., :3].copy()

    def _pixels(self) -> Pixels:
        return np.asarray(self._canvas.buffer_rgba())  # type: ignore[no-untyped-call]

    def _set_stage(self, figure: Figure, extent: stage.Extent, duration: float) -> list[Artist]:
        axes = self._axes = stage.add_stage(figure, (0.025, 0.075, 0.57, 0.79), extent)
        self._outline = self._curve.point(stage.AROUND)
        if self._curve.travel is None:
            stage.add_projections(axes, self._outline, color=stage.SHADOW, linewidth=0.9, linestyle=":")
            stage.add_path(axes, self._outline, color=_CURVE, linewidth=1.1)
        else:
            stage.add_route(axes, stage.route_of(self._curve, duration))
        # The moving parts are flat artists, projected here: matplotlib's 3D ones are several times slower.
        drones = len(self._colors)
        area = 1.2 * stage.marker_area(drones)
        self._trail_width = 0.36 * math.sqrt(area)
        self._stems = LineCollection([], colors=stage.SHADOW, linewidths=0.6, alpha=0.8 * (drones <= 24))
        self._links = LineCollection([], colors=hearing.COLOR, linewidths=0.6, capstyle="butt")
        self._trails = LineCollection([], capstyle="butt")
        self._shadows = _dots("o", 0.3 * area, facecolors=stage.SHADOW, linewidths=0.0)
        self._drones = _dots("o", area, edgecolors="white", linewidths=area / 80.0)
        self._wrecks = _dots("X", max(area, 24.0), facecolors=style.ALARM, linewidths=0.0)
        self._travelling = LineCollection([], colors=[stage.SHADOW, _CURVE], linewidths=[0.9, 1.1])
        self._center = _dots("P", 24.0, facecolors=style.INK, linewidths=0.0)
        for lines in (self._stems, self._links, self._trails, self._travelling):
            lines.set_transform(axes.transData)
        for dots in (self._shadows, self._drones, self._wrecks, self._center):
            dots.set_offset_transform(axes.transData)
        parts: list[Artist] = [
            self._shadows,
            self._stems,
            self._links,
            self._trails,
            self._wrecks,
            self._drones,
        ]
        if self._curve.travel is not None:
            parts = [self._travelling, self._center, *parts]
        for part in parts:
            part.set_figure(figure)
            part.set_clip_box(TransformedBbox(Bbox.from_extents(0.0, 0.0, 0.68, 0.88), figure.transFigure))
        return parts

    def _place_curve(self, moved: Floats) -> None:
        outline = self._outline + moved
        shadow = np.column_stack([outline[:, :2], np.full(len(outline), self._floor)])
        self._travelling.set_segments(list(stage.project(self._axes, np.stack([shadow, outline]))))
        self._center.set_offsets(stage.project(self._axes, self._curve.center + moved[None]))

    def _place_drones(self, path: Floats, statuses: Statuses) -> None:
        flying = statuses == FLYING
        seen = stage.project(self._axes, stage.on_stage(self._axes, path, beyond=0.5))
        below = np.column_stack([path[-1, :, :2], np.full(path.shape[1], self._floor)])
        feet = stage.project(self._axes, stage.on_stage(self._axes, below))[flying[-1]]
        heads = seen[-1, flying[-1]]
        self._shadows.set_offsets(feet)
        self._stems.set_segments(list(np.stack([feet, heads], axis=1)) if self._stems.get_alpha() else [])
        self._drones.set_offsets(heads)
        self._drones.set_facecolor(self._colors[flying[-1]].tolist())
        self._wrecks.set_offsets(seen[-1, np.isin(statuses[-1], (CRASHED, LOST))])
        piece, drone = np.nonzero(flying[:-1])
        freshness = (piece + 1.0) / (len(path) - 1)
        self._trails.set_segments(list(np.stack([seen[piece, drone], seen[piece + 1, drone]], axis=1)))
        self._trails.set_color(np.column_stack([self._colors[drone, :3], 0.1 + 0.75 * freshness]).tolist())
        self._trails.set_linewidth((self._trail_width * (0.35 + 0.65 * freshness)).tolist())


def _dots(shape: str, area: float, **look: Any) -> PathCollection:
    marker = MarkerStyle(shape)
    outline = marker.get_path().transformed(marker.get_transform())
    return PathCollection([outline], [area], offsets=np.empty((0, 2)), transform=IdentityTransform(), **look)
