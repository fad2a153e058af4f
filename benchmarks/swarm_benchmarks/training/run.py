"""A training run, from its options to its folder."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from swarm_benchmarks.training import folder as files
from swarm_benchmarks.training.hyperparameters import Options
from swarm_benchmarks.training.learning_curves import COLUMNS, plot_curves
from swarm_benchmarks.training.setup import Setup, make_setup
from swarm_benchmarks.training.tensorboard import tensorboard_log
from swarm_env.cli.output import progress, say
from swarm_env.errors import FormatError, InputError
from swarm_env.support.arrays import Floats
from swarm_env.support.extras import require

_STORE_SECONDS = 5.0
_REPORTS = 10


def train(options: Options, folder: Path, tensorboard: bool = False) -> Floats:
    """Train, or resume what `folder` holds, and return the learning curve.

    A resumed run ends with exactly the weights that it would have had without the break.
    """
    setup = make_setup(options)
    files.check_usable(folder)
    require("stable_baselines3", "train")
    if tensorboard:
        require("tensorboard", "tensorboard")
    with _locked(folder):
        curve = _train(setup, folder, folder / files.TENSORBOARD_FOLDER if tensorboard else None)
        name = f"{options.algo} on {options.backend}, seed {options.seed}"
        plot_curves(folder / files.PICTURE_FILE, {name: [curve]})
    return curve


def _train(setup: Setup, folder: Path, log_folder: Path | None) -> Floats:
    setup, resumed = files.read_state(folder, setup)
    rows, budgets = (resumed.curve.tolist(), resumed.earlier_budgets) if resumed else ([], [])
    wall_before, cpu_before = rows[-1][1:3] if rows else (0.0, 0.0)
    wall_zero, cpu_zero = time.monotonic() - wall_before, time.process_time() - cpu_before

    from swarm_benchmarks.training.trainer import Learner

    def store() -> float:
        files.store(
            folder, setup, files.Checkpoint(learner.snapshot(), np.array(rows), budgets), learner.actor()
        )
        return time.monotonic()

    learner, stored_at = Learner(setup), -np.inf
    logs_begin = log_folder is not None and not log_folder.exists()
    done = round(rows[-1][0]) if rows else 0

    def parts(steps: int, count: int) -> int:
        """How many of `count` equal parts of the budget those steps fill."""
        return min(steps, setup.budget) * count // setup.budget

    with (
        closing(learner),
        tensorboard_log(log_folder) as log,
        progress("training", setup.iterations - parts(done, setup.iterations)) as advance,
    ):
        if resumed is not None:
            if not learner.restore(resumed.arrays):
                raise FormatError(
                    f"{folder / files.STATE_FILE} is damaged: its networks do not fit its options"
                    + (", unless the view's spaces have changed" if setup.options.view else "")
                )
            say(f"resuming after {rows[-1][0]:,.0f} drone-steps")
            for earlier in rows if logs_begin else ():
                log(dict(zip(COLUMNS, earlier, strict=True)))
        while done < setup.budget:
            row = learner.improve(len(rows) + 1, done)
            before, done = done, round(row["steps"])
            row["wall_seconds"], row["cpu_seconds"] = (
                time.monotonic() - wall_zero,
                time.process_time() - cpu_zero,
            )
            rows.append([row[column] for column in COLUMNS])
            log(row)
            if time.monotonic() - stored_at > _STORE_SECONDS:
                stored_at = store()
            if parts(done, _REPORTS) > parts(before, _REPORTS):
                say(
                    f"{row['steps']:>12,} drone-steps: return {row['episode_return']:.1f} of "
                    f"{setup.episode_steps}, collisions in {row['collision_share']:.0%} of episodes"
                    + (f", {row['own_return']:.1f} by --reward" if setup.options.reward else "")
                )
            for _ in range(parts(before, setup.iterations), parts(done, setup.iterations)):
                advance()
        store()
    return np.array(rows)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system holds the lock, so a killed run leaves none behind."""
    import filelock

    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / files.LOCK_FILE).acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"another run is training in {folder} now") from None
    with lock:
        yield
