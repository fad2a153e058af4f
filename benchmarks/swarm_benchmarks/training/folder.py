"""A training folder: the state to resume from, and the policy and curve that go with it."""

import dataclasses
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from swarm_benchmarks.results import provenance
from swarm_benchmarks.training.hyperparameters import Options, flag
from swarm_benchmarks.training.learning_curves import COLUMNS, write_curve
from swarm_benchmarks.training.setup import Setup
from swarm_controllers.learned.archive import Arrays, read_archive, write_archive
from swarm_controllers.learned.weights import POLICY_FILE, Weights, write_weights
from swarm_env import Scenario
from swarm_env.errors import FormatError, InputError
from swarm_env.files.text import check_version
from swarm_env.scenarios.vehicle import Vehicle
from swarm_env.support.arrays import Floats
from swarm_env.task.learner import VIEW_VERSION

STATE_FILE, CURVE_FILE, PICTURE_FILE, LOCK_FILE = "state.npz", "curve.csv", "curve.png", ".lock"
TENSORBOARD_FOLDER = "tensorboard"
_KIND = "training state"


class Checkpoint(NamedTuple):
    arrays: Arrays
    """The networks and the optimiser."""
    curve: Floats
    earlier_budgets: list[int]
    """What --steps was before each time that it was raised."""


def check_usable(folder: Path) -> None:
    """Refuse a folder whose files training might replace."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out must be a folder, and {folder} is a file")
    # A run that was stopped in its first iteration leaves only its lock and its log.
    names = {path.name for path in folder.glob("[!.]*")} - {TENSORBOARD_FOLDER}
    if names and STATE_FILE not in names:
        raise InputError(
            f"{folder} is not empty, and has no {STATE_FILE} to resume from. Choose another --out."
        )


def read_state(folder: Path, setup: Setup) -> tuple[Setup, Checkpoint | None]:
    """The setup to go on with, and what there is to resume from. Only --steps may have grown."""
    path = folder / STATE_FILE
    if not path.exists():
        return setup, None
    metadata, arrays = read_archive(path, _KIND)
    check_version(path, "learner's view", metadata.get("view_version"), VIEW_VERSION)
    stored: Any = metadata.get("options")
    budgets: Any = metadata.get("earlier_budgets")
    curve = arrays.pop("curve", None)
    whole = isinstance(stored, dict) and isinstance(stored.get("steps"), int) and isinstance(budgets, list)
    if not whole or curve is None or curve.shape[1:] != (len(COLUMNS),) or len(curve) == 0:
        raise FormatError(f"{path} is damaged: its options or its learning curve are missing")
    # An option that is newer than the run had its default then.
    stored = _plain(dataclasses.asdict(Options())) | stored
    for name, value in _identity(setup)["options"].items():
        if value != stored[name] and not (name == "steps" and value > stored[name]):
            raise InputError(
                f"{folder} holds a run whose {flag(name)} was {stored[name]!r}, not {value!r}. Choose "
                f"another --out, or resume it as it began: {metadata.get('command')}"
            )
    setup = _on_stored_vehicle(setup, metadata.get("scenario_data"))
    wanted = _identity(setup)
    was = [metadata.get("scenario_data"), metadata.get("more_scenario_data", [])]
    # Labs follow from the options alone.
    if not setup.options.labs and not _agrees(was, [wanted["scenario_data"], wanted["more_scenario_data"]]):
        raise InputError(f"the scenario has changed since the run in {folder} began. Choose another --out.")
    raised = [stored["steps"]] * (setup.options.steps > stored["steps"])
    return setup, Checkpoint(arrays, curve, budgets + raised)


def _on_stored_vehicle(setup: Setup, stored: object) -> Setup:
    """A run from before there were vehicle models began with other default figures, and keeps them."""
    vehicle = stored.get("vehicle") if isinstance(stored, dict) else None
    if not isinstance(vehicle, dict) or "model" in vehicle:
        return setup
    data = setup.scenario_data[0] | {"vehicle": vehicle}
    began = Scenario.from_data(data)
    # The keys that the user chose must be the same, then and now.
    then, now = (
        each.vehicle.keys_with({"model": each.vehicle.model, "located_by": "poses"})
        for each in (began, setup.scenarios[0])
    )
    if Vehicle(**then) != Vehicle(**now):
        return setup
    return dataclasses.replace(setup, scenarios=(began,), scenario_data=(data,))


def store(folder: Path, setup: Setup, state: Checkpoint, actor: tuple[tuple[Floats, Floats], ...]) -> None:
    """Each file is replaced in one step. The state goes first, since the others can be made from it."""
    options, last = setup.options, dict(zip(COLUMNS, state.curve[-1].tolist(), strict=True))
    made = provenance()
    metadata = {
        "algorithm": options.algo,
        "seed": options.seed,
        "backend": options.backend,
        "scenario": "labs" if options.labs else ", ".join(scenario.name for scenario in setup.scenarios),
        "residual": options.residual,
        "residual_parameters": setup.residual_parameters,
        **({"view": options.view} if options.view else {}),
        **({"reward": options.reward} if options.reward else {}),
        "steps": round(last["steps"]),
        "complete": last["steps"] >= setup.budget,
        "earlier_budgets": state.earlier_budgets,
        "wall_seconds": round(last["wall_seconds"], 1),
        "cpu_seconds": round(last["cpu_seconds"], 1),
        "command": options.command(),
        "date": made["date"],
        "hardware": made["hardware"],
        "versions": made["versions"] | {name: version(name) for name in ("stable-baselines3", "torch")},
        "view_version": VIEW_VERSION,
        **_identity(setup),
    }
    write_archive(folder / STATE_FILE, _KIND, metadata, {**state.arrays, "curve": state.curve})
    write_weights(folder / POLICY_FILE, Weights(actor, metadata))
    write_curve(folder / CURVE_FILE, state.curve)


def _identity(setup: Setup) -> dict[str, Any]:
    """The options and the scenarios, as they come back from JSON."""
    first, *more = setup.scenario_data
    return dict(
        _plain(
            {"options": dataclasses.asdict(setup.options), "scenario_data": first, "more_scenario_data": more}
        )
    )


def _plain(data: object) -> Any:
    return json.loads(json.dumps(data, default=str))


def _agrees(stored: object, now: object) -> bool:
    """Whether all that was stored still holds. A later release may have added keys."""
    if isinstance(stored, dict) and isinstance(now, dict):
        return all(_agrees(value, now.get(key)) for key, value in stored.items())
    if isinstance(stored, list) and isinstance(now, list):
        return len(stored) == len(now) and all(map(_agrees, stored, now))
    return stored == now
