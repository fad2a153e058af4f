"""GIF and MP4 films of stored runs."""

import io
import math
import os
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.colors import to_rgba_array
from PIL import Image
from scipy.spatial import KDTree

from swarm_env.errors import InputError
from swarm_env.files.text import write_atomically, writing_to
from swarm_env.records.reading import Run
from swarm_env.support.arrays import Ints
from swarm_env.support.extras import require
from swarm_env.viz import charts, dial, hearing, stage, style
from swarm_env.viz.ring import phases_of
from swarm_env.viz.scene import WIDTH, Scene
from swarm_env.viz.style import Pixels
from swarm_env.viz.track import Track

FRAME_RATES = {"gif": 20, "mp4": 30}
_USUAL_SECONDS = 30.0
_LONGEST_SECONDS = 3_600.0
# Pillow holds a whole GIF in memory, at a byte or two for each pixel.
_MOST_GIF_PIXELS = 600e6
_PALETTE_SIZE = 127


class Film:
    """One run, or several above each other. By default the speed is 1, or enough to end within 30 s."""

    def __init__(
        self,
        runs: Sequence[Run],
        kind: str,
        start: float = 0.0,
        end: float | None = None,
        speed: float | None = None,
        width: int = WIDTH,
    ) -> None:
        self._kind = kind
        last = max(float(run.time[-1]) for run in runs)
        end = last if end is None else min(end, last)
        if not 0.0 <= start <= end:
            raise InputError(
                f"there is nothing to show from {start:g} to {end:g} s: the run lasts {last:g} s"
            )
        if speed is None:
            speed = max(1.0, math.ceil((end - start) / _USUAL_SECONDS))
        if not 0.0 < speed < math.inf:
            raise InputError(f"the speed must be a number above 0, not {speed:g}")
        if (end - start) / speed > _LONGEST_SECONDS:
            raise InputError("the film would last over an hour. Raise the speed, or show a part of the run.")
        step = speed / FRAME_RATES[kind]
        self.times = start + step * np.arange(int((end - start) / step + 1e-6) + 1)
        pace = "" if speed == 1.0 else f" · {speed:g}× speed"
        self._reels = [
            (
                Scene(run.scenario, charts.caption(run) + pace, extent, width, hearing.legend(run)),
                Track(run.time, run.position, run.velocity, run.status, phases_of(run)),
                hearing.shown(run),
            )
            for run, extent in zip(runs, stage.extents_of_runs(runs, start, end), strict=True)
        ]

    def frame(self, time: float) -> Pixels:
        return np.vstack(
            [scene.frame(track, min(time, track.time[-1]), heard) for scene, track, heard in self._reels]
        )

    def save(self, path: Path, on_frame: Callable[[], None] = lambda: None) -> None:
        content = self._gif(on_frame) if self._kind == "gif" else self._mp4(on_frame)
        write_atomically(path, content)

    def _gif(self, on_frame: Callable[[], None]) -> bytes:
        # One palette and no dithering: what stands still then stays the same, and is stored once.
        samples = [self.frame(time) for time in np.linspace(self.times[0], self.times[-1], 6)]
        if len(self.times) * samples[0][..., 0].size > _MOST_GIF_PIXELS:
            raise InputError(
                f"a GIF of {len(self.times):,} frames at this width is too large. Raise the speed, lower the "
                "width, show a part of the run, or make an MP4."
            )
        palette, nearest = _palette(np.vstack(samples))
        frames = []
        for time in self.times:
            image = Image.fromarray(nearest[_cell(self.frame(time))])
            image.putpalette(palette.tobytes())
            frames.append(image)
            on_frame()
        content = io.BytesIO()
        duration = 1000 // FRAME_RATES["gif"]
        frames[0].save(content, "GIF", save_all=True, append_images=frames[1:], duration=duration, loop=0)
        return content.getvalue()

    def _mp4(self, on_frame: Callable[[], None]) -> bytes:
        ffmpeg = require("imageio_ffmpeg", "video")
        # H.264 needs even sides.
        height, width = (side // 2 * 2 for side in self.frame(self.times[0]).shape[:2])
        with TemporaryDirectory() as folder:
            path = Path(folder, "film.mp4")
            options = {"quality": 7, "macro_block_size": 2, "output_params": ["-movflags", "+faststart"]}
            writer = ffmpeg.write_frames(os.fspath(path), (width, height), fps=FRAME_RATES["mp4"], **options)
            with writing_to(path), closing(writer):
                writer.send(None)
                for time in self.times:
                    writer.send(self.frame(time)[:height, :width].tobytes())
                    on_frame()
            return path.read_bytes()


def _cell(pixels: Pixels) -> Ints:
    """The number of each colour's cell, in a cube with 64 cells a side."""
    red, green, blue = np.moveaxis(pixels >> 2, -1, 0).astype(np.int64)
    return np.asarray(red << 12 | green << 6 | blue)


def _palette(pixels: Pixels) -> tuple[Pixels, Pixels]:
    """Colours (n, 3) that suit the pixels, and the nearest of them for each cell.

    Pillow's own mapping to a palette is coarser, and turns white to grey.
    """
    # Each colour counts once, or else the background would take most of the palette.
    distinct = pixels.reshape(-1, 3)[np.unique(_cell(pixels), return_index=True)[1]]
    flat = ("white", style.PANE, style.FAINT, style.INK, style.ALARM, dial.EVEN, dial.UNEVEN, *style.PALETTE)
    blends = Image.fromarray(distinct[None]).quantize(_PALETTE_SIZE - len(flat)).getpalette() or []
    palette = np.vstack([np.rint(255 * to_rgba_array(flat)[:, :3]), np.reshape(blends, (-1, 3))])
    middles = 4.0 * np.indices((64, 64, 64)).reshape(3, -1).T + 1.5
    return palette.astype(np.uint8), np.asarray(KDTree(palette).query(middles)[1], dtype=np.uint8)
