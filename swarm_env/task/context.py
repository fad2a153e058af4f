"""What policies and views are told beforehand."""

import functools
from dataclasses import dataclass, field

from swarm_env.backends.base import VehicleProfile
from swarm_env.backends.registry import BackendLike, backend_class
from swarm_env.columns import PER_SLOT
from swarm_env.errors import InputError, ScenarioError
from swarm_env.geometry.curve import Curve
from swarm_env.scenarios.scenario import Scenario
from swarm_env.scenarios.sections import Box, Radio, Sensing
from swarm_env.support.arrays import Floats32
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
    radio: Radio | None = None
    """The `range`, `slots` and `timeout` of the scenario's `[radio]`, if it has one. Fades are not told."""

    @property
    def observation_size(self) -> int:
        """The columns of a raw observation: 7, then 4 for each nearby drone, then the radio's."""
        return self.layout.observation.size

    @property
    def nearby_columns(self) -> slice:
        """Where those of `[sensing] nearby` stand."""
        return self.layout.observation["nearby"]

    @property
    def id_column(self) -> int:
        """With a radio, where the drone's own number stands."""
        require_radio(self, "this column")
        return int(self.layout.observation["id"].start)

    def table(self, observations: Floats32) -> Floats32:
        """What each drone has heard, nearest first. `swarm_env.columns` names an entry's columns.

        Args:
            observations: (..., observation_size) Raw observations.

        Returns:
            (..., slots, 15) A view of them.
        """
        require_radio(self, "a table")
        if observations.shape[-1] != self.observation_size:
            raise InputError(
                f"these observations have {observations.shape[-1]} columns, and the scenario that the "
                f"policy was made for has {self.observation_size}. Give both the same [radio] and [sensing]."
            )
        table = observations[..., self.layout.observation["table"]]
        return table.reshape(*table.shape[:-1], table.shape[-1] // PER_SLOT, PER_SLOT)

    @functools.cached_property
    def layout(self) -> Layout:
        """The columns as the environment keeps them. Not part of the stable interface."""
        return Layout(self.arena, [stage.columns(self) for stage in SENSING])


class NeedsRadioError(ScenarioError):
    """Whoever both makes the policy and flies it can mend this, by switching the radio on."""


def require_radio(context: PolicyContext, who: str) -> None:
    if context.radio is None:
        raise NeedsRadioError(
            f"{who} needs the radio, and the scenario has none. Add an empty [radio] table to its file, or "
            "make it with Scenario.load(scenario, radio={}), for the policy and for the environment."
        )


def context_for(scenario: Scenario, backend: BackendLike) -> PolicyContext:
    return PolicyContext(
        curve=scenario.curve,
        dt=scenario.dt,
        vehicle=backend_class(backend).profile(scenario.vehicle),
        arena=scenario.moving_bounds,
        safety_radius=scenario.safety_radius,
        sensing=scenario.sensing,
        radio=scenario.radio and scenario.radio.model_copy(update={"burst": 0.0}),
    )
