import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from swarm_env.cli import options
from swarm_env.cli.output import progress
from swarm_env.errors import CurveError, InputError
from swarm_env.geometry.outline import LoopError
from swarm_env.records import schema
from swarm_env.records.reading import Run, load_run
from swarm_env.scenarios.scenario import Scenario
from swarm_env.scenarios.sources import builtin_names, override
from swarm_env.support.names import unknown_name

_STILLS, _FILMS = ("png", "svg", "pdf"), ("gif", "mp4")
_FORMATS = (*_STILLS, *_FILMS, "html")
_ALL = "all"
_FILM_HELP = "GIF and MP4"
_PREVIEW_SPEED = 0.5  # m/s


def command(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RUN [RUN] | SCENARIO]",
            help="A run's folder; two, to compare them; or a scenario or waypoint file, to preview it.",
        ),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option("--as", help=", ".join(_FORMATS), show_default="as --out ends; png; html for two runs"),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The file or folder to write to.", show_default="the run's folder")
    ] = None,
    figure: Annotated[
        str | None,
        typer.Option(help="overview, path, position, gaps, distances, rate or all.", show_default="overview"),
    ] = None,
    drone: Annotated[int | None, typer.Option(help="The drone whose path and position are shown.")] = None,
    settings: options.SetOption = None,
    shapes: Annotated[bool, typer.Option("--shapes", help="Draw the gallery of named shapes.")] = False,
    start: Annotated[float | None, typer.Option(help="From this second.", rich_help_panel=_FILM_HELP)] = None,
    end: Annotated[float | None, typer.Option(help="To this second.", rich_help_panel=_FILM_HELP)] = None,
    speed: Annotated[
        float | None,
        typer.Option(
            help="1 is real time.", show_default="enough to end within 30 s", rich_help_panel=_FILM_HELP
        ),
    ] = None,
    width: Annotated[
        int | None,
        typer.Option(min=200, max=3840, help="In pixels.", show_default="800", rich_help_panel=_FILM_HELP),
    ] = None,
) -> None:
    """Draw a run as figures, an animation or a page, or preview a scenario's curve."""
    sources = sources or []
    if shapes == bool(sources) or len(sources) > 2:
        raise InputError("give one run folder or two, a scenario, or --shapes")
    kind = _format(kind, out, default="html" if len(sources) == 2 else "png")
    film = {"start": start, "end": end, "speed": speed, "width": width}
    given = {"figure": figure, "drone": drone, "set": settings, **film}
    given = {name: value for name, value in given.items() if value is not None}
    if shapes or (len(sources) == 1 and _is_scenario(sources[0])):
        written = _draw_curves(sources, kind, out, given)
    else:
        written = _draw_runs([load_run(source) for source in sources], kind, out, given)
    for path in written:
        print(f"Wrote {path}")


def _draw_curves(sources: list[str], kind: str, out: Path | None, given: dict[str, Any]) -> Iterator[Path]:
    from swarm_env.viz.curves import save_gallery, save_preview, save_refusal

    if kind not in _STILLS:
        raise InputError(f"only a stored run can be drawn as {kind}. Make one with `swarm-env run`.")
    if sources:
        _allow(given, "a scenario's preview", "set")
        name = Path(sources[0]).stem
        try:
            scenario = _load(sources[0], given.get("set"))
        except CurveError as error:
            # A picture of a refused loop shows what a message can only name.
            if isinstance(cause := error.__cause__, LoopError) and cause.outline is not None:
                path = _place(out, Path(), f"{name}-curve.{kind}")
                save_refusal(name, str(cause), cause.outline, cause.phases, path)
                yield path
            raise
        path = _place(out, Path(), f"{name}-curve.{kind}")
        save_preview(scenario, path)
    else:
        _allow(given, "the gallery")
        path = _place(out, Path(), f"shapes.{kind}")
        save_gallery(path)
    yield path


def _load(source: str, settings: list[str] | None) -> Scenario:
    """A scenario, or one drone on the loop of a waypoint file."""
    if not _is_table(Path(source)):
        return options.load_scenario(source, settings)
    data = {"name": Path(source).stem, "drones": 1, "curve": {"waypoints": source, "speed": _PREVIEW_SPEED}}
    return Scenario.from_data(override(data, options.parse_assignments(settings)), source)


def _is_table(path: Path) -> bool:
    """A file with an unusual ending is a scenario if it has a line that sets a key."""
    if path.suffix.lower() == ".toml" or not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(65536).replace(b"\0", b"")
    return path.suffix.lower() == ".csv" or not re.search(rb"(?m)^[^\w#<%\n]*[\w.]+\s*=", head)


def _draw_runs(runs: list[Run], kind: str, out: Path | None, given: dict[str, Any]) -> Iterator[Path]:
    if kind in _STILLS:
        yield from _draw_figures(runs, kind, out, given)
        return
    name = f"{'replay' if len(runs) == 1 else 'comparison'}.{kind}"
    if kind in _FILMS:
        from swarm_env.viz.animation import Film

        _allow(given, "an animation", "start", "end", "speed", "width")
        film = Film(runs, kind, **given)
        path = _place(out, runs[0].folder, name)
        with progress(path.name, len(film.times)) as advance:
            film.save(path, advance)
    else:
        from swarm_env.viz.page import save_page

        _allow(given, "a page", "drone")
        path = _place(out, runs[0].folder, name)
        save_page(runs, path, **given)
    yield path


def _draw_figures(runs: list[Run], kind: str, out: Path | None, given: dict[str, Any]) -> Iterator[Path]:
    from swarm_env.viz.figures import FIGURES, OVERVIEW, save_figure

    if len(runs) > 1:
        raise InputError(f"two runs can be compared as html, gif or mp4, not as {kind}")
    _allow(given, "a run's figures", "figure", "drone")
    wanted = given.get("figure", OVERVIEW)
    if wanted not in (*FIGURES, _ALL):
        raise InputError(unknown_name("figure", wanted, (*FIGURES, _ALL)))
    if wanted == _ALL and out is not None and _names_file(out):
        raise InputError(f"--figure {_ALL} writes several files, so --out must be a folder")
    for name in FIGURES if wanted == _ALL else [wanted]:
        path = _place(out, runs[0].folder, f"{name}.{kind}")
        save_figure(runs[0], name, path, given.get("drone"))
        yield path


def _is_scenario(source: str) -> bool:
    path = Path(source)
    if (path / schema.HEADER_FILE).is_file() or path.name in (schema.HEADER_FILE, schema.TRAJECTORY_FILE):
        return False
    if source in builtin_names() or path.suffix.lower() == ".toml" or path.is_file():
        return True
    if not path.exists():
        hint = f", and it is an {unknown_name('scenario', source, builtin_names())}" * (path.name == source)
        raise InputError(f"there is no folder {source}{hint}")
    return False


def _format(kind: str | None, out: Path | None, default: str) -> str:
    ending = out.suffix[1:].lower() if out is not None and _names_file(out) else None
    kind = kind and kind.lower()
    for each in (kind, ending):
        if each is not None and each not in _FORMATS:
            raise InputError(f"unknown format {each!r}. Choose from: {', '.join(_FORMATS)}.")
    if kind and ending and kind != ending:
        raise InputError(f"--as {kind} does not go with --out {out}")
    return kind or ending or default


def _names_file(out: Path) -> bool:
    return bool(out.suffix) and not out.is_dir()


def _place(out: Path | None, usual_folder: Path, name: str) -> Path:
    path = out if out is not None and _names_file(out) else (out or usual_folder) / name
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _allow(given: dict[str, Any], subject: str, *names: str) -> None:
    for name in given:
        if name not in names:
            raise InputError(f"--{name} does not apply to {subject}")
