import pytest

from swarm_env import Scenario, load_run, make_policy
from swarm_env.episodes import record
from swarm_env.records.writing import RunWriter
from swarm_env.task.core import Task


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """Flies a scenario into a new folder, and opens the run."""

    def fly(source="paper-flight", policy="paper", backend="double-integrator", **overrides):
        scenario, folder = Scenario.load(source, **overrides), tmp_path_factory.mktemp("run")
        writer = RunWriter(folder, scenario, policy, backend, 0)
        record(Task(scenario, backend), make_policy(policy, scenario, backend), 0, writer)
        return load_run(folder)

    return fly
