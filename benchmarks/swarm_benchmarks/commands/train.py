import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from swarm_benchmarks.scenario_arguments import split_variant
from swarm_benchmarks.training.hyperparameters import Options
from swarm_env.cli import options as shared
from swarm_env.cli.output import say
from swarm_env.errors import InputError
from swarm_env.labs import BACKEND as LAB_BACKEND
from swarm_env.labs import VALIDATION

_INTERRUPTED = 130


def _tuning(text: str, default: str | bool = True) -> Any:
    return typer.Option(help=text, show_default=default, rich_help_panel="Tuning")


def command(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO]...",
            help="Names or files, each with any +KEY=VALUE after it. One policy learns them all.",
            show_default=Options.scenario,
        ),
    ] = None,
    labs: Annotated[
        int | None,
        typer.Option(metavar="N", help="In place of scenarios: draw N new training labs for each iteration."),
    ] = None,
    suite: Annotated[
        list[str] | None,
        typer.Option(
            help="With --labs: labs or hard-labs, with any +KEY=VALUE after it. Several take turns.",
            show_default="labs",
        ),
    ] = None,
    algo: Annotated[
        str, typer.Option(help="ippo, or mappo for a critic that sees the swarm.")
    ] = Options.algo,
    backend: Annotated[
        str | None,
        typer.Option(
            help="A backend's name, or module:name.",
            show_default=f"{Options.backend}; with --labs, {LAB_BACKEND}",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Fixes the first weights and all episodes.")] = Options.seed,
    steps: Annotated[int, typer.Option(help="The budget, in actions of one drone.")] = Options.steps,
    residual: Annotated[
        str | None,
        typer.Option(metavar="POLICY", help="Learn a correction to this policy: a name or module:name."),
    ] = None,
    view: Annotated[
        str | None,
        typer.Option(
            metavar="MODULE:NAME", help="What the policy sees and sends.", show_default="the learner's view"
        ),
    ] = None,
    reward: Annotated[
        str | None,
        typer.Option(
            metavar="MODULE:NAME", help="A function of a step to learn from.", show_default="the standard one"
        ),
    ] = None,
    tensorboard: Annotated[
        bool, typer.Option("--tensorboard", help="Also log to the folder OUT/tensorboard.")
    ] = False,
    settings: shared.SetOption = None,
    backend_option: shared.BackendOptionsOption = None,
    out: Annotated[
        Path | None,
        typer.Option(help="A new folder, or a run's to resume.", show_default="a new one under runs/"),
    ] = None,
    worlds: Annotated[int | None, _tuning("Episodes in each iteration.", "about 320 drones in all")] = None,
    episode_seconds: Annotated[
        float | None, _tuning("The length of a training episode.", "12 s past the last event")
    ] = None,
    collision_penalty: Annotated[
        float, _tuning("Taken from the reward at each step of a collision, in training only.")
    ] = Options.collision_penalty,
    hidden: Annotated[
        int, _tuning("Units in each of the two hidden layers; 0 for a linear law.")
    ] = Options.hidden,
    learning_rate: Annotated[
        float, _tuning("Adam's first step size; it falls to 0.")
    ] = Options.learning_rate,
    discount: Annotated[float, _tuning("For each step.")] = Options.discount,
    gae_lambda: Annotated[float, _tuning("λ of the advantage estimate.")] = Options.gae_lambda,
    epochs: Annotated[int, _tuning("Passes over each iteration's samples.")] = Options.epochs,
    minibatch: Annotated[int, _tuning("Samples in a gradient step.")] = Options.minibatch,
) -> None:
    """Train a decentralised policy with PPO. Repeat the command with the same --out to resume it."""
    from swarm_benchmarks.training.folder import STATE_FILE
    from swarm_benchmarks.training.run import train
    from swarm_benchmarks.training.setup import lab_variant

    if scenarios and labs is not None:
        raise InputError("give either scenarios or --labs")
    scenario, *more = scenarios or [Options.scenario]
    backend = backend or (LAB_BACKEND if labs else Options.backend)
    options = Options(
        scenario=scenario,
        more_scenarios=tuple(more),
        labs=labs,
        suites=tuple(suite or ()),
        algo=algo,
        backend=backend,
        seed=seed,
        steps=steps,
        residual=residual,
        view=view,
        reward=reward,
        settings=tuple(settings or ()),
        backend_options=tuple(backend_option or ()),
        worlds=worlds,
        episode_seconds=episode_seconds,
        collision_penalty=collision_penalty,
        hidden=hidden,
        learning_rate=learning_rate,
        discount=discount,
        gae_lambda=gae_lambda,
        epochs=epochs,
        minibatch=minibatch,
    )
    source, *own_settings = split_variant(lab_variant(options, 0, VALIDATION[0]) if labs else scenario)
    folder = out or shared.new_folder("labs" if labs else Path(source).stem, algo, f"seed{seed}")
    try:
        done, seconds = train(options, folder, tensorboard)[-1, :2]
    except KeyboardInterrupt:
        if (folder / STATE_FILE).exists():
            flags = shlex.join(["--out", str(folder), *["--tensorboard"] * tensorboard])
            say(f"Stopped. To resume: {options.command()} {flags}")
        raise typer.Exit(_INTERRUPTED) from None
    policy = f"{folder}@{view}" if view and ":" in view else str(folder)
    flight = ["swarm-env", "run", source, "--policy", policy, "--backend", backend]
    flight += [word for each in (*options.settings, *own_settings) for word in ("--set", each)]
    print(f"Trained for {done:,.0f} drone-steps in {seconds:.0f} s. The policy and its curve are in {folder}")
    print(f"To fly it: {shlex.join(flight)}")
