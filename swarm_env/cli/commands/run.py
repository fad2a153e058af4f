from pathlib import Path

from swarm_env.backends.registry import DEFAULT_BACKEND, backend_class
from swarm_env.cli import options
from swarm_env.cli.output import print_metrics, progress
from swarm_env.envs.parallel import DEFAULT_SCENARIO
from swarm_env.episodes import record
from swarm_env.errors import InputError
from swarm_env.policies import make_policy
from swarm_env.records.writing import RunWriter, check_free
from swarm_env.task.core import Task


def command(
    scenario: options.ScenarioArgument = DEFAULT_SCENARIO,
    policy: options.PolicyOption = "paper",
    backend: options.BackendOption = DEFAULT_BACKEND,
    seed: options.SeedOption = 0,
    settings: options.SetOption = None,
    backend_option: options.BackendOptionsOption = None,
    out: options.RunFolderOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Simulate one episode, print its metrics and store it."""
    loaded = options.load_scenario(scenario, settings)
    if backend_class(backend).real_time:
        raise InputError(f"the backend {backend!r} flies real drones. Use `swarm-env fly`.")
    controller = make_policy(policy, loaded, backend)
    backend_options = options.parse_assignments(backend_option)
    folder = out or options.new_folder(loaded.name, Path(policy).name)
    check_free(folder)
    task = Task(loaded, backend, backend_options=backend_options)
    writer = RunWriter(folder, loaded, policy, backend, seed, backend_options)
    with progress(loaded.name, loaded.steps + 1) as advance:
        metrics = record(task, controller, seed, writer, [lambda task, outcome: advance()])
    print_metrics(f"{loaded.name}: {policy} on {backend}, seed {seed}", metrics, folder, as_json)
