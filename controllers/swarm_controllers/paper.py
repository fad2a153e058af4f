"""The controller of Silveria, Cabral, Jardine and Givigi, as their equations give it."""

import math

import numpy as np

from swarm_env import Policy, PolicyContext
from swarm_env.columns import ACTIVE, PHASE, PHASE_AHEAD, PHASE_BEHIND, POSITION
from swarm_env.errors import InputError
from swarm_env.support.arrays import Floats, Floats32
from swarm_env.support.checks import non_negative
from swarm_env.support.names import unknown_name

ANCHORS = ("measured", "integrated")
_TINY = 1e-6


class PaperPolicy(Policy):
    """The paper's law: a phase speed from the two gaps, and a setpoint one step further along the curve.

        ω_i = ω + k_φ (1 / (φ_i − φ_ahead) + 1 / (φ_i − φ_behind))        setpoint = c(anchor + ω_i dt)

    Args:
        phase_gain: k_φ, in rad²/s. Above about gap² / (2 dt) it is unstable.
        anchor: The phase that the step starts from: `"measured"` (φ_i, as in the authors' code), or
            `"integrated"` (the sum of ω_i dt from the first φ_i).
        clamp_rate: Whether to keep ω_i between −ω and 2ω, as the authors do in flight.
    """

    def __init__(
        self,
        context: PolicyContext,
        phase_gain: float = 1.0,
        anchor: str = "measured",
        clamp_rate: bool = True,
    ) -> None:
        super().__init__(context)
        if anchor not in ANCHORS:
            raise InputError(unknown_name("anchor", anchor, ANCHORS))
        if not isinstance(clamp_rate, bool):
            raise InputError(f"clamp_rate must be true or false, not {clamp_rate!r}")
        self.phase_gain = non_negative("phase_gain", phase_gain)
        self.anchor = anchor
        self.clamp_rate = clamp_rate

    def start(self, rows: int) -> None:
        self._integrated = np.full(rows, math.nan)

    def compute(self, observations: Floats32) -> Floats:
        phase, ahead, behind = observations[:, [PHASE, PHASE_AHEAD, PHASE_BEHIND]].astype(np.float64).T
        active = observations[:, ACTIVE] > 0.5
        anchor = phase
        if self.anchor == "integrated":
            anchor = np.where(np.isnan(self._integrated), phase, self._integrated)
        target = anchor + self._phase_speed(phase, ahead, behind) * self.context.dt
        self._integrated = np.where(active, target % math.tau, math.nan)
        return np.where(active[:, None], self.context.curve.point(target), observations[:, POSITION])

    def _phase_speed(self, phase: Floats, ahead: Floats, behind: Floats) -> Floats:
        rate = self.context.curve.rate
        direction = math.copysign(1.0, rate)
        to_ahead, to_behind = _wrap(phase - ahead), _wrap(phase - behind)
        # The paper asks for three drones. With two, both differences would wrap to the same one and flip
        # sign at 180°, so the other drone is taken as ahead by one gap and behind by the other.
        pair = (ahead == behind) & (to_ahead != 0.0)
        to_behind = np.where(pair, to_ahead - np.copysign(math.tau, to_ahead), to_behind)
        # A drone alone is its own neighbour on both sides, and the two tiny differences cancel.
        to_ahead = np.where(to_ahead == 0.0, -direction * _TINY, to_ahead)
        to_behind = np.where(to_behind == 0.0, direction * _TINY, to_behind)
        speed = rate + self.phase_gain * (1.0 / to_ahead + 1.0 / to_behind)
        if self.clamp_rate:
            speed = np.clip(speed, min(-rate, 2.0 * rate), max(-rate, 2.0 * rate))
        return speed


def _wrap(angle: Floats) -> Floats:
    return angle - math.tau * np.rint(angle / math.tau)
