"""Copies of an episode, to go back to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from swarm_env.backends.base import Backend
from swarm_env.errors import BackendError, InputError
from swarm_env.support.copying import deep_copy


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What `snapshot()` returns. Nothing changes it, so it may be restored any number of times."""

    made_with: Mapping[str, Any] = field(repr=False)
    content: Any = field(repr=False)
    fixed: Sequence[object] = field(repr=False)
    """The objects in `content` that never change, and so need no copy."""


def take(made_with: Mapping[str, Any], content: Any, fixed: Sequence[object] = ()) -> Snapshot:
    try:
        return Snapshot(made_with, deep_copy(content, fixed), fixed)
    except (TypeError, RuntimeError) as error:
        raise InputError(
            f"there can be no snapshot, since the view or the backend holds what cannot be copied ({error}). "
            "Keep such things in its class or module, or give it a __deepcopy__."
        ) from error


def open_for(made_with: Mapping[str, Any], saved: object) -> Any:
    """A copy of what was saved, if it comes from an environment that was made alike."""
    if not isinstance(saved, Snapshot):
        raise InputError(f"restore() takes what snapshot() returned, not a {type(saved).__name__}")
    for name, own in made_with.items():
        theirs = saved.made_with.get(name)
        if not (theirs is own or theirs == own):
            raise InputError(
                f"this snapshot is of an environment with another {name}. Restore it in one that was made "
                "with the same arguments."
            )
    return deep_copy(saved.content, saved.fixed)


def check_copyable(backend: Backend) -> None:
    if not backend.copyable:
        raise BackendError(
            f"the state of a {type(backend).__name__} cannot be copied, so it has no snapshots. They work on "
            "the backends double-integrator and quadrotor, and on one of your own that sets copyable = True."
        )
