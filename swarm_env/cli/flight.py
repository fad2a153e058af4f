"""What `fly` does: check, warm up, ask, and record an episode in real time."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import typer

from swarm_env.backends.crazyflie import CrazyflieBackend
from swarm_env.backends.crazyflie.fleets.fleet import Member, fleet_warnings, load_fleet
from swarm_env.backends.crazyflie.fleets.parameters import tuning, unsent_warnings
from swarm_env.backends.crazyflie.poses.mocap_settings import VIRTUAL_MOCAP
from swarm_env.backends.crazyflie.settings import read_mocap_file, read_settings
from swarm_env.cli.flight_checks import Finding, check_flight
from swarm_env.cli.flight_status import fleet_table, history_table, live
from swarm_env.cli.output import messages, print_metrics, say
from swarm_env.emulator import VirtualFleet
from swarm_env.emulator.services import PARAMETER_CONTENTS
from swarm_env.episodes import record, warm_up
from swarm_env.errors import BackendError, InputError
from swarm_env.policies import make_policy
from swarm_env.records.schema import HEADER_FILE
from swarm_env.records.writing import RunWriter, check_free
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.extras import require
from swarm_env.task.core import Task

BACKEND = "crazyflie"
_TROUBLE, _INTERRUPTED = 1, 130


def backend_options_from(given: dict[str, Any], mocap: str | None, host: str | None) -> dict[str, Any]:
    for key, flag in (("arm", "--yes"), ("fleet", "--fleet")):
        if key in given:
            raise InputError(f"use {flag} in place of --backend-option {key}=...")
    table = given.get("mocap", {})
    table = dict(table) if isinstance(table, Mapping) else read_mocap_file(str(table))
    table |= read_mocap_file(mocap) if mocap else {}
    table |= {"hostname": host} if host else {}
    return {**given, "mocap": table} if table else given


class Flight:
    """`fly` and `rehearse` return the exit code."""

    def __init__(self, scenario: Scenario, policy: str, seed: int, folder: Path, as_json: bool) -> None:
        self._scenario, self._policy_name, self._seed, self._as_json = scenario, policy, seed, as_json
        self._policy = make_policy(policy, scenario, BACKEND)
        self._folder = folder
        check_free(self._folder)

    def fly(self, fleet: str, given: Mapping[str, Any], confirmed: bool) -> int:
        members = load_fleet(fleet)
        if failed := _failures(check_flight(self._scenario, members, read_settings(given))):
            raise InputError("\n  ".join([f"{self._scenario.name} cannot be flown as it is:", *failed]))
        return self._record({**given, "fleet": fleet}, confirmed)

    def rehearse(
        self, fleet: str | None, given: Mapping[str, Any], faults: Sequence[str], radio: bool, firmware: str
    ) -> int:
        """A fleet file gives the software drones names, places and gains. No host or URI given is used."""
        members, given = None if fleet is None else load_fleet(fleet), dict(given)
        if "mocap" in given:
            kept = {key: value for key, value in given["mocap"].items() if key in ("rate", "orientation")}
            given["mocap"] = {**kept, "type": VIRTUAL_MOCAP, "hostname": "127.0.0.1:0"}
        for failure in _failures(check_flight(self._scenario, members, read_settings(given))):
            say(f"warning: real drones would not take off. {failure}", style="yellow")
        used = (members or [])[: self._scenario.roster_size]
        for remark in fleet_warnings(used) + unsent_warnings(used):
            say(f"warning: {remark}", style="yellow")
        with VirtualFleet(
            self._scenario,
            self._seed,
            faults,
            mocap="mocap" in given,
            like=fleet,
            radio=radio,
            firmware=firmware,
        ) as drones:
            require("cflib", "crazyflie")
            virtual = drones.backend_options
            if any(tuning(member) for member in used):
                virtual["fleet"] = _with_parameters(used, virtual["fleet"])
            if "mocap" in given:
                virtual["mocap"] = {**given["mocap"], **virtual["mocap"]}
            try:
                code = self._record({**given, **virtual}, confirmed=True)
            finally:
                histories = drones.histories()
                messages.print(history_table(histories))
        return code or (_TROUBLE if any(each.locked or each.crashed for each in histories) else 0)

    def _record(self, backend_options: Mapping[str, Any], confirmed: bool) -> int:
        scenario, folder = self._scenario, self._folder
        task = Task(scenario, BACKEND, backend_options=backend_options)
        backend = task.backend
        assert isinstance(backend, CrazyflieBackend)
        writer = RunWriter(folder, scenario, self._policy_name, BACKEND, self._seed, backend_options)
        try:
            with closing(writer), closing(task):
                warm_up(self._policy, scenario)
                if not (confirmed or _confirm(backend)):
                    say("No motor was started.")
                    return _TROUBLE
                backend.arm = True
                with live(lambda: fleet_table(backend, _caption(task))):
                    metrics = record(task, self._policy, self._seed, writer)
        except BaseException as error:
            if (folder / HEADER_FILE).exists():
                say(f"The flight ended early. What was flown is stored in {folder}")
            if isinstance(error, KeyboardInterrupt):
                return _INTERRUPTED
            if isinstance(error, BackendError) and _lost_a_drone(backend):
                say(f"error: {error}", style="red")
                return _TROUBLE
            raise
        title = f"{scenario.name}: {self._policy_name} on {BACKEND}, seed {self._seed}"
        print_metrics(title, metrics, folder, self._as_json)
        return _TROUBLE if _lost_a_drone(backend) else 0


def _lost_a_drone(backend: CrazyflieBackend) -> bool:
    """At any time from take-off until all were down."""
    return backend.report is not None and any(drone.fault for drone in backend.report.drones)


def _with_parameters(members: Sequence[Member], uris: Mapping[str, str]) -> dict[str, Any]:
    """A fleet of software drones, which are sent those of the members' parameters that they have."""
    robots: dict[str, Any] = {}
    for member in members:
        groups: dict[str, dict[str, float]] = {}
        for name, value in tuning(member).items():
            if name in PARAMETER_CONTENTS.types:
                group, _, key = name.partition(".")
                groups.setdefault(group, {})[key] = value
        robots[member.name] = {"uri": uris[member.name], "firmware_params": groups}
    return {"robots": robots}


def _failures(findings: Sequence[Finding]) -> list[str]:
    return [f"{each.check}: {each.detail}" for each in findings if each.verdict == "fails"]


def _confirm(backend: CrazyflieBackend) -> bool:
    with live(lambda: fleet_table(backend, "Pre-flight checks")):
        backend.preflight()
    if not messages.is_terminal:
        messages.print(fleet_table(backend, "Pre-flight checks"))
    try:
        return typer.confirm("The checks have passed. Is the room clear? Start the motors", err=True)
    except typer.Abort:
        say("")
        return False


def _caption(task: Task) -> str:
    late = 1e3 * task.backend.telemetry()["lateness"].max()
    return f"{task.time:.1f} of {task.scenario.duration:g} s, loop {late:.0f} ms late. Ctrl-C lands."
