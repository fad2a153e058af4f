"""What the files of a run folder are called and hold."""

from typing import Any

from pydantic import BaseModel

from swarm_env.records.incidents import Incident
from swarm_env.scenarios.scenario import Scenario
from swarm_env.task.metrics import Metrics

FORMAT_VERSION = 1
HEADER_FILE = "run.json"
TRAJECTORY_FILE = "trajectory.csv"

POSITION = ("x", "y", "z")
VELOCITY = ("vx", "vy", "vz")
SETPOINT = ("setpoint_x", "setpoint_y", "setpoint_z")
COLUMNS = ("time", "drone", "status", *POSITION, *VELOCITY, *SETPOINT, "reward")
"""One row per drone and step. A backend's telemetry follows in further columns."""


def heard_columns(scenario: Scenario) -> list[str]:
    """With a radio, the number of each drone in a drone's table, nearest first, or −1. They come last."""
    slots = min(scenario.radio.slots, scenario.roster_size - 1) if scenario.radio else 0
    return [f"heard_{slot}" for slot in range(slots)]


class Header(BaseModel):
    """`run.json`. Its version covers the whole folder."""

    format_version: int
    created: str
    scenario: dict[str, Any]
    overrides: tuple[str, ...] = ()
    """As they were typed. The scenario has them already."""
    policy: str
    backend: str
    backend_options: dict[str, Any]
    seed: int
    versions: dict[str, str]
    complete: bool = False
    """Whether the run reached its time limit."""
    metrics: Metrics | None = None
    """None until the run ends in good order."""
    incidents: tuple[Incident, ...] | None = None
    """None as long as the metrics are, and in the runs of earlier releases."""
