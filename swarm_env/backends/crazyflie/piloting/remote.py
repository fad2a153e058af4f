"""The backend's handle on the pilot's process."""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Callable
from typing import Any

from swarm_env.backends.crazyflie.fleets.claims import claim
from swarm_env.backends.crazyflie.piloting.channel import Child
from swarm_env.backends.crazyflie.piloting.reports import Report
from swarm_env.backends.crazyflie.piloting.signals import SignalRelay
from swarm_env.backends.crazyflie.settings import FlightPlan
from swarm_env.errors import BackendError

_START_LIMIT = 60.0
_ANSWER_LIMIT = 10.0
_LANDING_LIMIT = 120.0
_POLL = 0.1


class RemotePilot:
    def __init__(self, plan: FlightPlan) -> None:
        self.report: Report | None = None
        """The latest. Other threads may read it."""
        self._owner = os.getpid()
        with contextlib.ExitStack() as stack:
            # The pilot inherits the claims, so they hold until it has landed, also if we are killed.
            claims = [stack.enter_context(claim(member)) for member in plan.members]
            self._relay = SignalRelay()
            self._child = Child(f"{__package__}.service", [self._relay.outlet, *claims])
        try:
            self._greet(plan)
        except BaseException:
            self._child.end(patience=0.0)  # it has opened no link yet
            self._relay.close()
            raise
        self._relay.install()

    @property
    def alive(self) -> bool:
        return self._child.process.poll() is None

    def tell(self, action: str, **arguments: Any) -> None:
        try:
            self._child.channel.send({"do": action, **arguments})
        except OSError:
            raise self._lost() from None

    def ask(self, action: str = "report", **arguments: Any) -> Report:
        try:
            answer = self._child.ask({"do": action, **arguments}, _ANSWER_LIMIT)
        except OSError:
            raise self._lost() from None
        self.report = Report.model_validate(answer)
        return self.report

    def wait(self, done: Callable[[Report], bool], limit: float) -> Report:
        deadline = time.monotonic() + limit
        while not done(report := self.ask()):
            if time.monotonic() > deadline:
                raise BackendError(f"the pilot has not finished after {limit:g} s")
            time.sleep(_POLL)
        return report

    def land(self) -> None:
        """Returns when all are down."""
        self.tell("land")
        self.wait(lambda report: report.parked, _LANDING_LIMIT)

    def close(self) -> None:
        """No signal cuts this short. A forked child, which is not the owner, must not land anything."""
        if os.getpid() != self._owner:
            return
        self._relay.shielded = True
        try:
            with contextlib.suppress(BackendError):
                self.land()
            self._child.process.terminate()  # it would finish a landing first
            self._child.end(_LANDING_LIMIT if self.report and not self.report.parked else 5.0)
        finally:
            self._relay.close()

    def _greet(self, plan: FlightPlan) -> None:
        mocap, timeout = plan.settings.mocap, plan.settings.connect_timeout
        try:
            greeting = {"plan": plan.model_dump(), "parent": self._owner, "path": list(map(str, sys.path))}
            problem = self._child.ask(greeting, _START_LIMIT + timeout)
        except OSError:
            self._child.end(patience=1.0)
            if self._child.process.returncode != -signal.SIGALRM:
                raise BackendError("the pilot's process did not start") from None
            problem = f"no frame came in {timeout:g} s"
        if problem is not None and mocap is not None:
            where = f" at {place}" if (place := mocap.hostname or mocap.topic) else ""
            raise BackendError(f"cannot use {mocap.type} motion capture{where}: {problem}")

    def _lost(self) -> BackendError:
        return BackendError(
            "the pilot's process has stopped answering. Without setpoints, drones cut their motors after 2 s."
        )
