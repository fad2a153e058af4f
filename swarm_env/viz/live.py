"""Showing a task while it runs."""

import time
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarm_env.task.core import Task
from swarm_env.viz import stage, style
from swarm_env.viz.scene import Scene
from swarm_env.viz.style import Pixels
from swarm_env.viz.track import Track, trail_seconds
from swarm_env.viz.window import Window

_FRAME_SECONDS = 1.0 / 30.0
# Further behind the clock than this, a simulation goes on from where it is and does not race to catch up.
_MOST_BEHIND = 0.25


class LiveView:
    """World 0 of a task, as frames or in a window. Trails pass through the states that it was shown."""

    def __init__(self, task: Task, caption: str) -> None:
        self._task = task
        self._scene = Scene(task.scenario, caption, stage.extent_before_flight(task.scenario))
        # Two steps at least, so that a trail shorter than a step still has the step that it lies in.
        self._memory = max(trail_seconds(task.scenario), 2.0 * task.scenario.dt)
        self._seen: deque[Track] = deque()
        self._window: Window | None = None
        self._started = self._next_frame = 0.0

    def open_window(self) -> None:
        """Raises `NoWindowError` where there can be none."""
        self._window = Window(f"swarm-env: {style.one_line(self._task.scenario.name)}", self.frame())

    def forget(self) -> None:
        """Drop the trails, as a new episode must."""
        self._seen.clear()

    def frame(self) -> Pixels:
        self._remember()
        track = Track(*(np.concatenate(column) for column in zip(*self._seen, strict=True)))
        return self._scene.frame(track, self._task.time)

    def show(self) -> None:
        """Update the window, and hold a simulation to the wall clock. With no window open, do nothing."""
        task = self._task
        if self._window is None or not self._window.is_open:
            return
        early = self._started + task.time - time.monotonic()
        if task.steps == 0 or early < -_MOST_BEHIND:
            self._started = time.monotonic() - task.time
        elif early > 0.0 and not task.backend.real_time:
            time.sleep(early)
        began = time.monotonic()
        if began < self._next_frame and task.steps > 0 and not task.finished:
            self._remember()
            return
        self._window.show(self.frame())
        # Frames are dropped before steps are delayed: drawing may take two thirds of the time at most.
        self._next_frame = began + max(_FRAME_SECONDS, 1.5 * (time.monotonic() - began))

    def close(self) -> None:
        if self._window is not None:
            self._window.close()

    def _remember(self) -> None:
        now = self._task.time
        if self._seen and not 0.0 <= now - self._seen[-1].time[0] <= self._memory:
            self._seen.clear()
        if self._seen and self._seen[-1].time[0] == now:
            self._seen.pop()
        # A window may open before the first episode.
        phase = np.zeros(self._task.shape) if self._task.keys is None else self._task.episode.truth.phase
        columns: tuple[NDArray[Any], ...] = (*self._task.swarm, phase)
        self._seen.append(Track(np.array([now]), *(each[:1].copy() for each in columns)))
        while len(self._seen) > 1 and self._seen[1].time[0] <= now - self._memory:
            self._seen.popleft()
