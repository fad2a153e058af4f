"""One look for every picture. Nothing here goes through pyplot, so no display is needed."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from numpy.typing import NDArray

from swarm_env.errors import InputError
from swarm_env.files.text import write_atomically
from swarm_env.support.names import unknown_name

Pixels: TypeAlias = NDArray[np.uint8]
"""(height, width, channels)"""

INK = "#1f2937"
MUTED = "#6b7280"
FAINT = "#e5e7eb"
PANE = "#f7f8fa"
ALARM = "#dc2626"
"""Kept for what went wrong: collisions, crashes, limits."""
PALETTE = ("#2563eb", "#f08c00", "#0d9f6e", "#c2409a", "#22b8cf", "#7048e8", "#8a6d3b", "#82b313")

STILL_FORMATS = ("png", "svg", "pdf")

_WHEEL = LinearSegmentedColormap.from_list(
    "wheel", ["#2563eb", "#22b8cf", "#0d9f6e", "#9bbf1a", "#f08c00", "#d6479a", "#7048e8", "#2563eb"]
)
_SETTINGS: dict[str, Any] = {
    "text.parse_math": False,  # a "$" in a user's name is a dollar sign
    "text.color": INK,
    "font.size": 9.0,
    "figure.titlesize": 14.0,
    "figure.titleweight": "bold",
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.w_pad": 0.1,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.edgecolor": "#b6bcc6",
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "grid.linewidth": 0.7,
    "lines.linewidth": 1.4,
    "xtick.color": "#b6bcc6",
    "ytick.color": "#b6bcc6",
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.4,
    "agg.path.chunksize": 20_000,
    "svg.hashsalt": "swarm-env",
    "pdf.fonttype": 42,
}


@contextmanager
def figure(width: float, height: float, dpi: float = 120.0) -> Iterator[Figure]:
    """A figure, sized in inches. Draw and save it inside the block, where the look holds."""
    with matplotlib.style.context(["default", _SETTINGS]):
        made = Figure(figsize=(width, height), dpi=dpi, layout="constrained")
        FigureCanvasAgg(made)
        yield made


def save(drawn: Figure, path: Path) -> None:
    """Write a PNG, SVG or PDF file, whole or not at all."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in STILL_FORMATS:
        raise InputError(f"{path}: {unknown_name('picture format', kind, STILL_FORMATS)}")
    content = io.BytesIO()
    drawn.savefig(content, format=kind)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content.getvalue())


def add_legend(axes: Axes) -> None:
    """Beside the title, where it hides nothing."""
    if axes.get_legend_handles_labels()[0]:
        legend = axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)
        legend.set_in_layout(False)


def drone_colors(count: int) -> list[str]:
    """A colour for each drone: distinct ones for a few, and a wheel for many."""
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [to_hex(color) for color in _WHEEL(np.arange(count) / count)]


def one_line(text: str, most: int = 60) -> str:
    """A name from a user's file, made fit for a title."""
    line = " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
    return line if len(line) <= most else line[: most - 1] + "…"
