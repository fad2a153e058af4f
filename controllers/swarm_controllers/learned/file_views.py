"""Which view a stored network is flown through. A file never chooses what is imported."""

from pathlib import Path

from swarm_env import LearnerView, View
from swarm_env.errors import FormatError, InputError
from swarm_env.support import plugins
from swarm_env.task.view import ViewLike

HOW_TO_NAME_A_VIEW = (
    "If it was trained on another view, name that as PATH@module:name, or as view= in make_policy. "
    "For raw observations and setpoints, the view is swarm_env:View."
)


def choose_view(path: Path, recorded: object, given: ViewLike | None) -> ViewLike:
    """The view that the user gave, or else the one that the file names if that is at hand already."""
    if given is not None:
        return given
    if recorded is None:
        return LearnerView
    if not isinstance(recorded, str):
        raise FormatError(f"{path}: view must be a name, written as module:name")
    if recorded in plugins.installed(plugins.VIEWS):
        return recorded
    if (found := plugins.loaded_class(recorded, View)) is not None:
        return found
    raise InputError(
        f"{path} was trained on the view {recorded!r}, and a file may not import code. If you trust that "
        f"module, give the policy as {path}@{recorded}, or the view as view= in make_policy."
    )
