"""What `fly` does: check, warm up, ask, and record an episode in real time."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import typer

from swarm_env.backends.crazyflie import CrazyflieBackend
from swarm_env.backends.crazyflie.fleets.fleet import Member, fleet_warnings, load_fleet
from swarm_env.backends.crazyflie.fleets.locating import Location, lag, locate, plan_feeds
from swarm_env.backends.crazyflie.fleets.parameters import tuning, unsent_warnings
from swarm_env.backends.crazyflie.poses.mocap_settings import VENDORS, VIRTUAL_MOCAP
from swarm_env.backends.crazyflie.settings import Settings, read_mocap_file, read_settings
from swarm_env.cli.flight_checks import Finding, check_flight
from swarm_env.cli.flight_status import fleet_table, history_table, live
from swarm_env.cli.output import messages, print_metrics, say
from swarm_env.emulator import VirtualFleet
from swarm_env.emulator.services import PARAMETER_CONTENTS
from swarm_env.episodes import record, warm_up
from swarm_env.errors import BackendError, InputError
from swarm_env.policies import make_policy
from swarm_env.policies.making import policy_for
from swarm_env.records.schema import HEADER_FILE
from swarm_env.records.writing import RunWriter, check_free
from swarm_env.scenarios.scenario import Scenario
from swarm_env.support.extras import require
from swarm_env.task.core import Task

BACKEND = "crazyflie"
_TROUBLE, _INTERRUPTED = 1, 130


def backend_options_from(
    given: dict[str, Any], mocap: str | None, host: str | None, topic: str | None
) -> dict[str, Any]:
    for key, flag in (("arm", "--yes"), ("fleet", "--fleet")):
        if key in given:
            raise InputError(f"use {flag} in place of --backend-option {key}=...")
    table = given.get("mocap", {})
    table = dict(table) if isinstance(table, Mapping) else read_mocap_file(str(table))
    table |= read_mocap_file(mocap) if mocap else {}
    table |= {key: value for key, value in (("hostname", host), ("topic", topic)) if value}
    return {**given, "mocap": table} if table else given


def offline_settings(given: Mapping[str, Any]) -> Settings:
    """For what connects to no motion capture, and so needs no host."""
    if "mocap" not in given:
        return read_settings(given)
    mocap = {"type": VIRTUAL_MOCAP, **given["mocap"]}
    host = {"hostname": "unused"} if mocap["type"] in (*VENDORS, VIRTUAL_MOCAP) else {}
    return read_settings({**given, "mocap": host | mocap})


class Flight:
    """`fly` and `rehearse` return the exit code."""

    def __init__(
        self,
        scenario: Scenario,
        overrides: Sequence[str],
        policy: str,
        seed: int,
        folder: Path,
        as_json: bool,
    ) -> None:
        self._overrides, self._policy_name, self._seed, self._as_json = overrides, policy, seed, as_json
        self._policy, self._scenario = policy_for(policy, scenario, BACKEND)
        self._folder, self._told_lag = folder, lag(scenario.vehicle)
        check_free(self._folder)

    def fly(self, fleet: str, given: Mapping[str, Any], confirmed: bool) -> int:
        members = load_fleet(fleet)
        if failed := _failures(check_flight(self._scenario, members, read_settings(given))):
            raise InputError("\n  ".join([f"{self._scenario.name} cannot be flown as it is:", *failed]))
        return self._record({**given, "fleet": fleet}, members, confirmed)

    def rehearse(
        self, fleet: str | None, given: Mapping[str, Any], faults: Sequence[str], radio: bool, firmware: str
    ) -> int:
        """A fleet file gives the software drones names, places and gains. No host or URI given is used."""
        members, given = None if fleet is None else load_fleet(fleet), dict(given)
        used, mocap = (members or [])[: self._scenario.roster_size], None
        if "mocap" in given:
            mocap = offline_settings(given).mocap
            assert mocap is not None
            if mocap.type != VIRTUAL_MOCAP:
                say(f"The software drones' own motion capture stands in for {mocap.type}.")
            given["mocap"] = {
                key: value for key, value in given["mocap"].items() if key in ("rate", "orientation")
            }
            given["mocap"] |= {"type": VIRTUAL_MOCAP, "hostname": "127.0.0.1:0"}
        for failure in _failures(check_flight(self._scenario, members, read_settings(given))):
            say(f"warning: real drones would not take off. {failure}", style="yellow")
        for remark in fleet_warnings(used, mocap) + unsent_warnings(used):
            say(f"warning: {remark}", style="yellow")
        if mocap is not None and mocap.type in VENDORS:
            used = [member.model_copy(update={"single_marker": False}) for member in used]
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
            twins = [_software_twin(member, virtual["fleet"][member.name]) for member in used]
            if "mocap" in given:
                virtual["mocap"] = {**given["mocap"], **virtual["mocap"]}
            try:
                code = self._record(
                    {**given, **virtual}, twins or load_fleet(virtual["fleet"]), confirmed=True
                )
            finally:
                histories = drones.histories()
                messages.print(history_table(histories))
        return code or (_TROUBLE if any(each.locked or each.crashed for each in histories) else 0)

    def _prepare(self, given: Mapping[str, Any], members: Sequence[Member]) -> Task:
        """A task and a policy that are told how the drones are really located."""
        scenario = self._scenario
        mocap = read_settings({"mocap": given.get("mocap")}).mocap
        options = {**given, "fleet": members}
        if mocap is not None and mocap.orientation is None:  # which goes by the vehicle that the user gave
            options["mocap"] = {**given["mocap"], "orientation": scenario.vehicle.located_by == "poses"}
        used = members[: scenario.roster_size]
        location = locate(used, plan_feeds(used, mocap, scenario.vehicle, scenario.dt), scenario.vehicle)
        task = self._task_for(location, options)
        assert isinstance(task.backend, CrazyflieBackend)
        try:
            task.backend.connect()
        except BaseException:
            task.close()
            raise
        if task.backend.location.differs_from(location.vehicle):  # only the source shows a single marker
            location = task.backend.location
            task.close()
            task = self._task_for(location, options)
        say(f"The drones are located by {location.words}, and lag by {lag(location.vehicle):.2f} s.")
        return task

    def _task_for(self, location: Location, options: Mapping[str, Any]) -> Task:
        scenario = self._scenario.model_copy(update={"vehicle": location.vehicle})
        if lag(location.vehicle) != self._told_lag:
            self._policy, self._told_lag = (
                make_policy(self._policy_name, scenario, BACKEND),
                lag(location.vehicle),
            )
        return Task(scenario, BACKEND, backend_options=options)

    def _record(self, given: Mapping[str, Any], members: Sequence[Member], confirmed: bool) -> int:
        task = self._prepare(given, members)
        scenario, folder = task.scenario, self._folder
        backend = task.backend
        assert isinstance(backend, CrazyflieBackend)
        writer = RunWriter(folder, scenario, self._policy_name, BACKEND, self._seed, given, self._overrides)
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
        print_metrics(metrics, folder, self._as_json)
        return _TROUBLE if _lost_a_drone(backend) else 0


def _lost_a_drone(backend: CrazyflieBackend) -> bool:
    """At any time from take-off until all were down."""
    return backend.report is not None and any(drone.fault for drone in backend.report.drones)


def _software_twin(member: Member, uri: str) -> Member:
    """It is sent those of the member's parameters that software drones have."""
    parameters = {name: value for name, value in tuning(member).items() if name in PARAMETER_CONTENTS.types}
    kept = member.model_dump(include={"name", "tracked", "single_marker"})
    return Member(uri=uri, firmware_params=parameters, **kept)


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
