"""Which drones to fly: a list of URIs, or Crazyswarm2's `crazyflies.yaml`."""

import difflib
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import yaml
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, ValidationError

from swarm_env.backends.crazyflie.fleets.fleet_keys import ROBOT_KEYS, unread_keys
from swarm_env.backends.crazyflie.fleets.uris import is_software, parse_uri
from swarm_env.backends.crazyflie.fleets.yaml_files import parse_yaml
from swarm_env.backends.crazyflie.poses.mocap_settings import VENDORS, VIRTUAL_MOCAP, Mocap
from swarm_env.errors import FormatError, InputError
from swarm_env.files.text import read_text
from swarm_env.scenarios.roster import agent_name
from swarm_env.support.names import unknown_name
from swarm_env.support.validation import explain

FleetLike: TypeAlias = str | os.PathLike[str] | Sequence["str | Member"] | Mapping[str, str]

NEWEST_FILEVERSION = 3
_RAW = "librigidbodytracker"
_URI_START = re.compile(r"\s*\w+://")


class Member(BaseModel):
    """One drone of a fleet. Numbers may come as text, since PyYAML reads `1e-3` that way."""

    model_config = ConfigDict(frozen=True)

    name: str
    """Also the name of its rigid body in motion capture."""
    uri: str
    initial_position: tuple[FiniteFloat, FiniteFloat, FiniteFloat] | None = None
    tracked: bool = True
    """Whether motion capture sees it, if there is any."""
    voltage_warning: FiniteFloat = Field(default=3.8, gt=0.0)
    voltage_critical: FiniteFloat = Field(default=3.7, gt=0.0)
    """At rest; it does not take off under this."""
    firmware_params: dict[str, FiniteFloat] = {}
    """By `group.name`."""
    raw_markers: bool = False
    """Whether the file has it tracked by Crazyswarm2 from raw markers, and not by the vendor's software."""
    single_marker: bool = False
    """Whether the name of its markers says that it has only one, and so no orientation."""
    remarks: tuple[str, ...] = ()
    """On the file that it comes from."""

    @property
    def label(self) -> str:
        return f"{self.name} ({self.uri})"


def load_fleet(source: FleetLike) -> list[Member]:
    """The enabled drones, in order, of a file, of URIs, or of a dict from name to URI."""
    if isinstance(source, str) and _URI_START.match(source):
        return _members(_split_uris(source))
    if not isinstance(source, str | os.PathLike):
        return _members(source)
    path = Path(source).expanduser()
    text = read_text(path)
    lines = re.sub(r"#.*", "", text)
    data = _split_uris(lines) if _URI_START.match(lines) else parse_yaml(text, path)
    try:
        return _members(data or [])
    except InputError as error:
        raise FormatError(f"{path}: {error}") from None


def initial_places(members: Sequence[Member]) -> dict[str, tuple[float, float]]:
    """x and y by name. Two drones at one place show that a file has only placeholders, and then it is empty.

    Labs with motion capture often leave every `initial_position` at the origin.
    """
    places = {each.name: each.initial_position[:2] for each in members if each.initial_position}
    return places if len(set(places.values())) == len(places) else {}


def fleet_warnings(members: Sequence[Member], mocap: Mocap | None = None) -> list[str]:
    """What their file says in vain."""
    found = list(dict.fromkeys(remark for member in members for remark in member.remarks))
    raw = [member.name for member in members if member.raw_markers]
    if raw and (mocap is None or mocap.type in (*VENDORS, VIRTUAL_MOCAP)):
        found.append(
            f"the fleet file has {', '.join(raw)} tracked by librigidbodytracker, from raw markers. "
            "To fly them so, run the ROS 2 node motion_capture_tracking, and add --mocap ros2."
        )
    return found


def fleet_text(uris: Mapping[str, str], stands: Mapping[str, tuple[float, float]]) -> str:
    """A fleet file for drones that stand on the floor. Both arguments are by name."""
    robots = {
        name: {
            "enabled": True,
            "uri": uri,
            "initial_position": [*(round(each, 3) for each in stands[name]), 0.0],
        }
        for name, uri in uris.items()
    }
    fleet = {"fileversion": NEWEST_FILEVERSION, "robots": robots}
    return yaml.safe_dump(fleet, sort_keys=False, default_flow_style=None)


def _split_uris(text: str) -> list[str]:
    return re.findall(r"[^\s,;]+", text)


def _members(data: object) -> list[Member]:
    if isinstance(data, list | tuple):
        members = [
            each if isinstance(each, Member) else _member(agent_name(k), each) for k, each in enumerate(data)
        ]
    elif not isinstance(data, Mapping):
        raise InputError("a fleet is a list of URIs, a table from name to URI, or a crazyflies.yaml")
    elif all(isinstance(uri, str) for uri in data.values()):
        members = [_member(str(name), uri) for name, uri in data.items()]
    else:
        members = _crazyswarm_members(data)
    if not members:
        raise InputError("the fleet has no enabled drone")
    owners: dict[str, Member] = {}
    for member in members:
        owner = owners.setdefault(parse_uri(member.uri).drone, member)
        if owner is not member:
            raise InputError(f"duplicate URI: {owner.label} and {member.label} are the same drone")
    dongles = {parse_uri(member.uri).dongle for member in members}
    if len({is_software(dongle) for dongle in dongles if dongle}) > 1:
        raise InputError("the fleet has both real radios and software ones; fly one kind at a time")
    return members


def _member(name: str, uri: object, **fields: Any) -> Member:
    try:
        return Member(name=name, uri=parse_uri(uri).text, **fields)
    except ValidationError as error:
        raise InputError(f"{name}: {explain(error)}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _crazyswarm_members(data: Mapping[Any, Any]) -> list[Member]:
    version = str(data.get("fileversion", 1))
    if not re.fullmatch(r"[0-9]{1,9}(\.0)?", version):
        raise InputError(f"fileversion must be a whole number, not {version!r}")
    if float(version) > NEWEST_FILEVERSION:
        raise InputError(
            f"it has fileversion {version}, and this swarm-env reads up to {NEWEST_FILEVERSION}. "
            "Upgrade swarm-env."
        )
    if "robots" not in data:
        first = " This is the first Crazyswarm's form; list the drones' URIs." if "crazyflies" in data else ""
        raise InputError(f"it has no `robots` table.{first}")
    robots, types = _table(data, "robots"), _table(data, "robot_types")
    members, remarks = [], tuple(unread_keys(data))
    for name in robots:
        robot = _table(robots, name)
        # Other tools add keys of their own, but a misspelt `enabled: false` must not fly a drone.
        for key in robot.keys() - ROBOT_KEYS.keys():
            if difflib.get_close_matches(key.lower(), ROBOT_KEYS, cutoff=0.8):
                raise InputError(f"{name}: {unknown_name('key', key, ROBOT_KEYS)}")
        if _switch(robot, name):
            if types and robot.get("type") is None:
                raise InputError(f"{name}: type is missing. Choose from: {', '.join(types)}.")
            if "type" in robot and str(robot["type"]) not in types:
                raise InputError(f"{name}: {unknown_name('robot type', robot['type'], types)}")
            kind = _table(types, str(robot.get("type")))
            if kind.get("connection") != "none":  # else it is only tracked, as a person may be
                members.append(_crazyswarm_member(name, robot, kind, _table(data, "all"), remarks))
    return members


def _crazyswarm_member(
    name: str, robot: dict[str, Any], kind: dict[str, Any], shared: dict[str, Any], remarks: tuple[str, ...]
) -> Member:
    if "uri" not in robot:
        raise InputError(f"{name}: uri is missing")
    parameters: dict[str, Any] = {}
    for layer in (shared, kind, robot):
        groups = _table(layer, "firmware_params")
        for group in groups:
            parameters |= {f"{group}.{key}": value for key, value in _table(groups, group).items()}
    battery, capture = _table(kind, "battery"), _table(kind, "motion_capture")
    # Only fileversion 1 has this switch. Later ones have `tracking`, which cannot say "none".
    tracked = _switch(capture, f"{name}: motion_capture")
    # Before there was `tracking`, a type that names its markers was tracked by them.
    tracking = str(capture.get("tracking", _RAW if "marker" in capture else "vendor"))
    raw = tracked and tracking.lower() == _RAW
    return _member(
        name,
        robot["uri"],
        initial_position=robot.get("initial_position"),
        tracked=tracked,
        raw_markers=raw,
        single_marker=raw and "single" in str(capture.get("marker")).lower(),
        remarks=remarks,
        firmware_params=parameters,
        **{key: battery[key] for key in ("voltage_warning", "voltage_critical") if key in battery},
    )


def _table(parent: Mapping[Any, Any], key: str) -> dict[str, Any]:
    """A table whose lines are all commented out loads as None."""
    table = parent.get(key)
    if not isinstance(table, Mapping | None):
        raise InputError(f"{key} must be a table of keys, not a {type(table).__name__}")
    return {str(name): value for name, value in (table or {}).items()}


def _switch(table: Mapping[str, Any], where: str) -> bool:
    value = table.get("enabled", True)
    word = str(value).strip().lower() if isinstance(value, str | int) else None
    if word not in ("true", "false", "1", "0"):
        raise InputError(f"{where}: enabled must be true or false")
    return word in ("true", "1")
