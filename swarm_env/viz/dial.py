"""The phase dial: drones on a circle, and outside it a bar over each gap, as tall as the gap is wide."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Circle

from swarm_env.support.arrays import Floats
from swarm_env.task.metrics import SETTLED_SHARE
from swarm_env.viz import stage, style

EVEN, UNEVEN = "#cfdcf5", "#f9cd8b"
"""Of a gap within, and beyond, the share of the even gap at which a swarm counts as settled."""

_INNER, _EVEN_HEIGHT, _TALLEST = 1.1, 0.28, 1.9
_MOST_LABELS = 8
_POINTS_PER_RADIAN = 15


class Dial:
    def __init__(self, axes: Axes, colors: Floats) -> None:
        reach = _INNER + _TALLEST * _EVEN_HEIGHT + 0.02
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.set_axis_off()
        axes.add_patch(Circle((0.0, 0.0), 1.0, fill=False, color=stage.SHADOW))
        axes.plot([0.9, 1.0], [0.0, 0.0], color=stage.SHADOW, linewidth=1.0)
        axes.text(0.87, 0.0, "0°", ha="right", va="center", size=7.0, color=style.MUTED)
        axes.text(0.0, -0.25, "gap error", ha="center", va="center", size=8.5, color=style.MUTED)
        even = Circle(
            (0.0, 0.0), _INNER + _EVEN_HEIGHT, fill=False, color=style.MUTED, lw=0.7, ls=(0, (3, 3))
        )
        self._colors = colors
        self._bars = PolyCollection([], linewidths=0.0)
        axes.add_collection(self._bars, autolim=False)
        area = 0.75 * stage.marker_area(len(colors))
        self._dots = axes.scatter([], [], s=area, edgecolors="white", linewidths=area / 60.0)
        self._error = axes.text(0.0, 0.08, "", ha="center", va="center", size=15.0)
        self._labels = [axes.text(0, 0, "", ha="center", va="center", size=7.0) for _ in range(_MOST_LABELS)]
        self.artists: list[Artist] = [
            self._bars,
            axes.add_patch(even),
            self._dots,
            self._error,
            *self._labels,
        ]

    def update(self, phase: Floats, gap: Floats, direction: float) -> None:
        """Radians for each drone, NaN if it does not fly. `direction` is 1 counter-clockwise, or else -1."""
        flying = np.isfinite(phase)
        phase, gap, count = phase[flying], gap[flying], max(int(flying.sum()), 1)
        share = gap * count / math.tau
        inset = np.minimum(0.025, 0.12 * gap) * (count <= 200)
        along = np.linspace(inset, gap - inset, 3 + int(_POINTS_PER_RADIAN * gap.max(initial=0.0)), axis=1)
        arcs = _on_circle(phase[:, None] + direction * along)
        outer = _INNER + _EVEN_HEIGHT * np.minimum(share, _TALLEST)
        self._bars.set_verts(list(np.hstack([_INNER * arcs, outer[:, None, None] * arcs[:, ::-1]])))
        self._bars.set_facecolor(np.where(np.abs(share - 1.0) < SETTLED_SHARE, EVEN, UNEVEN).tolist())
        self._dots.set_offsets(_on_circle(phase))
        self._dots.set_facecolor(self._colors[flying].tolist())
        error = np.degrees(np.abs(gap - math.tau / count))
        self._error.set_text(f"{error.max():.{1 if count < 100 else 3}f}°" if len(gap) else "–")
        middles = (_INNER + _EVEN_HEIGHT / 2.0) * _on_circle(phase + direction * gap / 2.0)
        for index, label in enumerate(self._labels):
            label.set_visible(index < len(gap) <= _MOST_LABELS and gap[index] > 0.3)
            if label.get_visible():
                label.set(text=f"{math.degrees(gap[index]):.0f}°", position=middles[index])


def _on_circle(angle: Floats) -> Floats:
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)
