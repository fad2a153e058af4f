from pathlib import Path
from typing import Annotated

import typer

from swarm_env.records.reading import load_run


def command(
    run: Annotated[Path, typer.Argument(help="A run's folder.")],
    figure: Annotated[str, typer.Option(help="overview, path, position, gaps or distances.")] = "overview",
    drone: Annotated[int | None, typer.Option(help="The drone whose path and position are shown.")] = None,
    out: Annotated[Path | None, typer.Option(help="The file to write.")] = None,
) -> None:
    """Draw a stored run."""
    from swarm_env.viz.figures import save_figure

    loaded = load_run(run)
    path = out or loaded.folder / f"{figure}.png"
    save_figure(loaded, figure, path, drone)
    print(f"Wrote {path}")
