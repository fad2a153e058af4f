"""What policies and views are told beforehand."""

import functools
from dataclasses import dataclass, field

from swarm_env.backends.base import VehicleProfile
from swarm_env.backends.registry import BackendLike, backend_class
from swarm_env.geometry.curve import Curve
from swarm_env.scenarios.scenario import Scenario
from swarm_env.scenarios.sections import Box, Sensing
from swarm_env.task.layout import Layout
from swarm_env.task.stages.sensing import SENSING


@dataclass(frozen=True, kw_only=True)
class PolicyContext:
    """All that a policy or a view is told beforehand. The number of drones and the faults are not in it."""

    curve: Curve
    """The curve, in the frame of observations and actions."""
    dt: float
    """Seconds per step."""
    vehicle: VehicleProfile
    """How the type of vehicle nominally answers setpoints."""
    arena: Box
    """The box that setpoints are clipped to, with the corners `low` and `high` in metres.

    If the curve travels, this is the box as it stands at the start, in the frame that moves with the curve.
    """
    safety_radius: float
    """Metres. Two drones collide within twice this."""
    sensing: Sensing = field(default_factory=Sensing)
    """The scenario's `[sensing]` table, with `nearby` and `range`."""

    @property
    def observation_size(self) -> int:
        """The columns of a raw observation: 7, and 4 more for each nearby drone."""
        return self.layout.observation.size

    @functools.cached_property
    def layout(self) -> Layout:
        """The columns as the environment keeps them. Not part of the stable interface."""
        return Layout(self.arena, [stage.columns(self) for stage in SENSING])


def context_for(scenario: Scenario, backend: BackendLike) -> PolicyContext:
    return PolicyContext(
        curve=scenario.curve,
        dt=scenario.dt,
        vehicle=backend_class(backend).profile(scenario.vehicle),
        arena=scenario.moving_bounds,
        safety_radius=scenario.safety_radius,
        sensing=scenario.sensing,
    )
