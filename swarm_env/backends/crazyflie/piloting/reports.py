"""What the pilot's process tells the backend."""

from pydantic import BaseModel

from swarm_env.backends.base import Status


class DroneReport(BaseModel):
    phase: str
    """What it is doing, in words. During the checks, how far those have come."""
    status: Status
    position: list[float]
    """From motion capture where that sees it, and otherwise `estimate`."""
    estimate: list[float]
    velocity: list[float]
    battery: float
    """Volts."""
    link_age: float
    """Seconds since its state last arrived."""
    setpoint_delay: float
    """Seconds from the last step's tick until cflib had taken its setpoint."""
    correction: float
    """Metres by which the safety layer moved its last setpoint."""
    single_marker: bool
    """Whether motion capture sees it, and gives no orientation."""
    fault: str | None
    """Why it was given up."""
    notices: list[str]


class Report(BaseModel):
    drones: list[DroneReport]
    busy: bool
    """Whether the checks or the take-off are under way."""
    parked: bool
    """Whether every drone is down, with its supervisor at rest."""
    problems: list[str]
    """What made the checks or the take-off fail."""
    halted: str | None
    """Why the flight was ended."""
    longest_stall: float
    """The most seconds between two of the pilot's ticks since the checks began."""
