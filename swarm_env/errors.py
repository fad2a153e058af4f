"""The errors and warnings that swarm-env raises on purpose."""


class SwarmEnvError(Exception):
    """A mistake that the user can mend. The commands print it and exit with code 2."""


class InputError(SwarmEnvError, ValueError):
    """An argument, option or name that cannot be used."""


class ScenarioError(InputError):
    """A scenario that cannot be read or cannot be flown."""


class CurveError(ScenarioError):
    """A curve that is malformed, not closed, or whose phase is ambiguous."""


class ActionError(InputError):
    """A missing, misshapen or non-finite action. The environment is as it was before the call."""


class FormatError(InputError):
    """A file that is not what it should be."""


class EpisodeError(SwarmEnvError, RuntimeError):
    """A call out of order, such as `step` before `reset`."""


class BackendError(SwarmEnvError, RuntimeError):
    """A backend that cannot start or go on."""


class MissingExtraError(SwarmEnvError, ImportError):
    """An optional dependency that is not installed."""


class ScenarioWarning(UserWarning):
    """A scenario that will run, but not as written."""
