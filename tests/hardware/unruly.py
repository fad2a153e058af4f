"""Policies that misbehave, for the flights of two drones. Their first call is the warm-up on the ground."""

import ctypes
import signal
from pathlib import Path

import numpy as np

from swarm_env import Policy


class Hovers(Policy):
    def start(self, rows):
        self.steps, self.home = 0, None

    def compute(self, observations):
        if self.home is None:
            self.home = observations[:, :3].copy()
        self.steps += 1
        if self.steps == 5:
            Path("flying").touch()
        return self.misbehave(observations[:, :3])

    def misbehave(self, position):
        return self.home


def stall(seconds):
    """Like a compiler or a careless extension, it keeps the GIL, and no signal cuts it short."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    ctypes.PyDLL(None).sleep(seconds)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class Hostile(Hovers):
    def misbehave(self, position):
        if self.steps <= 20:
            return position[::-1]
        if self.steps <= 45:
            return [(50.0, 0.0, -50.0), (0.0, -50.0, 50.0)]
        if self.steps == 46:
            stall(5)
        return self.home if self.steps <= 50 else np.full_like(position, np.nan)


class Hangs(Hovers):
    def misbehave(self, position):
        if self.steps == 5:
            stall(4)
        return self.home
