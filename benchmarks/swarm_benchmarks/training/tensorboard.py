"""A learning curve for TensorBoard."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from swarm_env.support.extras import require


@contextmanager
def tensorboard_log(folder: Path | None) -> Iterator[Callable[[Mapping[str, float]], None]]:
    """Gives a function that logs one iteration against its `steps`. Without a folder, that does nothing."""
    if folder is None:
        yield lambda row: None
        return
    writer = require("torch.utils.tensorboard", "tensorboard").SummaryWriter(str(folder), flush_secs=5)

    def log(row: Mapping[str, float]) -> None:
        for name in row.keys() - {"steps"}:
            writer.add_scalar(f"train/{name}", row[name], round(row["steps"]))

    with writer:
        yield log
