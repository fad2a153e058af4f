"""`snapshot` and `restore`, for every form of the environment."""

from typing import ClassVar, Protocol

from swarm_env.task import snapshots
from swarm_env.task.snapshots import Snapshot


class _Inner(Protocol):
    def snapshot(self) -> Snapshot: ...

    def restore(self, saved: Snapshot) -> None: ...


class Restorable:
    """A form saves what it wraps, and then its own attributes."""

    _FORM: ClassVar[str]
    _WRAPPED: ClassVar[str]
    """The attribute that holds what it wraps."""
    _SAVED: ClassVar[tuple[str, ...]] = ()
    """Its own attributes that an episode changes."""

    def snapshot(self) -> Snapshot:
        """A copy of the episodes under way, with the view's memory and all random streams.

        It holds no memory of a policy, or of a function given as `reward=` or as the scenario. It is not a
        file format.

        Raises:
            BackendError: On a backend other than `double-integrator` and `quadrotor`.
        """
        wrapped: _Inner = getattr(self, self._WRAPPED)
        inner = wrapped.snapshot()
        own = {name: vars(self)[name] for name in self._SAVED if name in vars(self)}
        return snapshots.take({"form": self._FORM}, (inner, own), [inner])

    def restore(self, saved: Snapshot) -> None:
        """Go back to a snapshot. The same actions then bring the same results, bit for bit.

        Args:
            saved: From `snapshot()`, of this environment or of another that was made with the same arguments.
                It may be restored any number of times.
        """
        wrapped: _Inner = getattr(self, self._WRAPPED)
        inner, own = snapshots.open_for({"form": self._FORM}, saved)
        wrapped.restore(inner)
        for name in self._SAVED:
            vars(self).pop(name, None)
        vars(self).update(own)
        self._restored()

    def _restored(self) -> None:
        """Bring up to date whatever follows from the episodes."""
