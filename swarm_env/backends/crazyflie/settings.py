"""The backend's options, and the plan of a flight as the pilot's process is given it."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from swarm_env.backends.base import BackendSetup, VehicleProfile
from swarm_env.backends.crazyflie.fleets.fleet import FleetLike, Member, load_fleet
from swarm_env.backends.crazyflie.fleets.parameters import stock_gains
from swarm_env.backends.crazyflie.fleets.radios import Feed
from swarm_env.backends.crazyflie.fleets.yaml_files import parse_yaml
from swarm_env.backends.crazyflie.poses.mocap_settings import MOCAP_TYPES, Mocap, names_a_type
from swarm_env.backends.shield.clearances import FENCE_MARGIN, MAX_JUMP
from swarm_env.errors import FormatError, InputError, ScenarioWarning
from swarm_env.files.text import read_text
from swarm_env.scenarios.sections import Box
from swarm_env.support.names import unknown_name
from swarm_env.support.validation import Number, Table, explain


class Settings(Table):
    """`backend_options` but for `fleet` and `arm`."""

    mocap: Mocap | None = None
    """A motion-capture system: a type, the path of Crazyswarm2's `motion_capture.yaml`, or a dict."""
    fence_margin: Number = Field(default=FENCE_MARGIN, ge=0.05, le=10.0)
    """Metres. The geofence lies this far inside the arena, floor included."""
    max_jump: Number = Field(default=MAX_JUMP, ge=0.05, le=2.0)
    """Metres by which a policy can move a setpoint at once."""
    max_stall: Number = Field(default=30.0, ge=0.5, le=600.0)
    """Seconds. The drones land when no step has come for this long."""
    connect_timeout: Number = Field(default=5.0, ge=0.5, le=120.0)
    """Seconds for which a drone or motion capture may be silent while connecting.

    A drone that keeps answering has 180 s.
    """
    link_timeout: Number = Field(default=1.0, ge=0.3, le=1.5)
    """Seconds of a silent link that are ridden out.

    A drone is given up when its state is 0.4 s older, which allows for the time that state takes to flow
    again.
    """
    mocap_timeout: Number = Field(default=0.5, ge=0.1, le=2.0)
    """Seconds. A drone whose pose is this old is given up."""
    landing_voltage: Number = Field(default=3.2, ge=3.0, le=4.2)
    """Volts per cell. A drone that reads less for 5 s, or 0.2 V less than that for 1 s, is given up. Raise
    it for a Brushless, whose firmware counts 3.35 V as low.
    """


class FlightPlan(Table):
    members: tuple[Member, ...]
    feeds: tuple[Feed, ...]
    settings: Settings
    arena: Box
    safety_radius: float
    dt: float
    latency: float
    """The most seconds that the scenario expects from an action to its arrival on board."""
    stock_gains: dict[str, float]
    profile: VehicleProfile


def make_plan(setup: BackendSetup, fleet: FleetLike, options: Mapping[str, Any]) -> FlightPlan:
    """Everything that can be checked without opening a link is checked here."""
    # The pilot's process starts sooner without these.
    from swarm_env.backends.crazyflie.fleets.locating import locate, plan_feeds
    from swarm_env.backends.quadrotor import QuadrotorBackend

    settings, members, needed = read_settings(options), load_fleet(fleet), setup.num_drones
    if len(members) < needed:
        raise InputError(
            f"the scenario needs {needed} drones, and the fleet has {len(members)}. "
            "Enable more, or lower the scenario's `drones`."
        )
    if len(members) > needed:
        spare = ", ".join(member.name for member in members[needed:])
        message = (
            f"the scenario needs {needed} drones, so these stay unused; take them off the floor: {spare}"
        )
        warnings.warn(message, ScenarioWarning, stacklevel=2)
    members = members[:needed]
    feeds = plan_feeds(members, settings.mocap, setup.vehicle, setup.dt)
    low, high = setup.arena.low, setup.arena.high
    if min(top - bottom for bottom, top in zip(low, high, strict=True)) <= 2.0 * settings.fence_margin:
        raise InputError(f"a fence_margin of {settings.fence_margin:g} m leaves nothing of the arena")
    return FlightPlan(
        members=tuple(members),
        feeds=tuple(feeds),
        settings=settings,
        arena=setup.arena,
        safety_radius=setup.safety_radius,
        dt=setup.dt,
        latency=setup.vehicle.latency + setup.vehicle.latency_spread,
        stock_gains=stock_gains(setup.vehicle),
        profile=QuadrotorBackend.profile(locate(members, feeds, setup.vehicle).vehicle),
    )


def read_settings(options: Mapping[str, Any]) -> Settings:
    given = {name: value for name, value in options.items() if value is not None}
    if isinstance(given.get("mocap"), str | os.PathLike):
        given["mocap"] = read_mocap_file(given["mocap"])
    try:
        return Settings.model_validate(given)
    except ValidationError as error:
        raise InputError(f"backend options: {explain(error)}") from None


def read_mocap_file(path: str | os.PathLike[str]) -> dict[str, str]:
    """The type and host in Crazyswarm2's `motion_capture.yaml`, or a type in place of its path."""
    if path in MOCAP_TYPES or (isinstance(path, str) and names_a_type(path) and not Path(path).exists()):
        return {"type": str(path)}
    data = parse_yaml(read_text(Path(path).expanduser()), path)
    # ROS takes the node's name with or without its slash, or a wildcard.
    for node in data.values() if isinstance(data, Mapping) else ():
        parameters = node.get("ros__parameters") if isinstance(node, Mapping) else None
        if isinstance(parameters, Mapping) and {"type", "hostname"} <= parameters.keys():
            if ":" in str(parameters["type"]):
                raise FormatError(f"{path} names code as its type, and a file may not import any")
            if parameters["type"] not in MOCAP_TYPES:
                raise FormatError(f"{path}: {unknown_name('type', parameters['type'] or '', MOCAP_TYPES)}")
            return {key: parameters[key] for key in ("type", "hostname")}
    raise FormatError(f"{path} has no `type` and `hostname` under /motion_capture_tracking, ros__parameters")
