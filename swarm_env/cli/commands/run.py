from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from swarm_env import labs
from swarm_env.backends.registry import DEFAULT_BACKEND, backend_class
from swarm_env.cli import options
from swarm_env.cli.output import print_metrics, progress, say
from swarm_env.envs.parallel import DEFAULT_SCENARIO
from swarm_env.episodes import Watcher, record
from swarm_env.errors import InputError
from swarm_env.policies.making import policy_for
from swarm_env.records.writing import RunWriter, check_free
from swarm_env.scenarios.lab_generator import seed_in
from swarm_env.task.core import Task


def command(
    scenario: options.ScenarioArgument = DEFAULT_SCENARIO,
    policy: options.PolicyOption = "paper",
    backend: options.BackendOption = DEFAULT_BACKEND,
    seed: options.SeedOption = 0,
    settings: options.SetOption = None,
    backend_option: options.BackendOptionsOption = None,
    out: options.RunFolderOption = None,
    watch: Annotated[bool, typer.Option("--watch", help="Show the swarm in a window, in real time.")] = False,
    as_json: options.JsonOption = False,
) -> None:
    """Simulate one episode, print its metrics and store it."""
    loaded = options.load_scenario(scenario, settings)
    if backend_class(backend).real_time:
        raise InputError(f"the backend {backend!r} flies real drones. Use `swarm-env fly`.")
    controller, loaded = policy_for(policy, loaded, backend)
    backend_options = options.parse_assignments(backend_option)
    folder = out or options.new_folder(loaded.name, Path(policy).name)
    check_free(folder)
    task = Task(loaded, backend, backend_options=backend_options)
    with ExitStack() as stack:
        stack.enter_context(closing(task))
        watchers: list[Watcher] = []
        if watch:
            from swarm_env.viz.live import LiveView

            view = stack.enter_context(closing(LiveView(task, f"{policy} on {backend} · seed {seed}")))
            view.open_window()
            watchers.append(lambda task, outcome: view.show())
        writer = RunWriter(folder, loaded, policy, backend, seed, backend_options, settings or ())
        advance = stack.enter_context(progress(loaded.name, loaded.steps + 1))
        metrics = record(task, controller, seed, writer, [*watchers, lambda task, outcome: advance()])
    print_metrics(metrics, folder, as_json)
    _tell_of_suite(scenario, seed, backend)


def _tell_of_suite(scenario: str, seed: int, backend: str) -> None:
    """Whoever looks a lab up from a leaderboard expects the leaderboard's episode."""
    for kind in () if Path(scenario).is_file() else ("lab", "hard-lab"):
        own = seed_in(scenario, kind)
        if own is not None and (seed, backend) != (own, labs.BACKEND):
            say(
                f"note: this is not the episode that the suite {kind}s flies. "
                f"That one has --seed {own} --backend {labs.BACKEND}"
            )
