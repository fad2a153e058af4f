"""What a learner sees and sends: the `View` that users write, and the checks around it."""

import copy
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike, NDArray

from swarm_env.errors import ActionError, InputError
from swarm_env.kernels.compiling import kernel
from swarm_env.support import plugins
from swarm_env.support.arrays import Bools, Floats, Floats32
from swarm_env.task.actions import ActionFormat, as_numbers, drone_in, first_broken, for_kernels
from swarm_env.task.context import PolicyContext, require_radio
from swarm_env.task.layout import BoxSpace


class View:
    """Turns raw observations into a learner's features, and its actions into position setpoints.

    A row is one drone of one world. Row i of a result may depend only on the history of row i, so the view
    can fly on board. Every episode gets a new instance, so keep the constructor cheap. `start` is called
    once, and then `features` and `setpoints` in turn. Whichever of the two a subclass leaves out changes
    nothing.

    ```python
    class Heights(swarm_env.View):
        observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,))

        def features(self, observations):
            return observations[:, [columns.Z]] - self.context.curve.center[2]
    ```

    For settings of your own, give the environment a `functools.partial` of the class, or an instance, which
    is copied for each episode.

    Args:
        context: For a subclass whose spaces depend on the scenario, and which so sets them in its
            constructor.
    """

    observation_space: BoxSpace
    """One drone's features, as a `Box`. If it is left out, that of the raw observation."""
    action_space: Space[Any]
    """One drone's action, as a `Box`, `Discrete` or `MultiDiscrete`. A view with `setpoints` needs it."""
    needs_radio: bool = False
    """Whether it reads the radio's table, or sends words. The commands and `evaluate` then switch it on."""
    context: PolicyContext
    """The curve, `dt`, the vehicle and so on. It is set before `start`, whatever the constructor does."""

    def __init__(self, context: PolicyContext | None = None) -> None:
        if context is not None:
            self.context = context

    def start(self, rows: int) -> None:
        """Make memory for `rows` drones."""

    def features(self, observations: Floats32) -> ArrayLike:
        """What the learner sees.

        Args:
            observations: (rows, 7 or more) Raw observations. Inactive drones have rows too.

        Returns:
            (rows, n) Features. One that is not finite becomes 0 for an inactive drone, and is an error for an
            active one.
        """
        return observations

    def setpoints(self, actions: NDArray[Any]) -> ArrayLike:
        """Where the learner's actions send the drones.

        Args:
            actions: (rows, m) Those of a `Box` are float64 and clipped to it. The others are int64, and
                (rows,) for `Discrete`; one outside its space raises `ActionError`. An inactive drone's action
                is the one nearest to zero.

        Returns:
            (rows, 3) Position setpoints in metres. Those of inactive drones are ignored. With a radio it may
            be (rows, 11), with the words.
        """
        return actions


ViewLike: TypeAlias = str | View | Callable[..., View]
ViewFactory: TypeAlias = Callable[[PolicyContext], View]


def view_factory(view: ViewLike) -> ViewFactory:
    """What makes a new view for a context, from a class, an instance, a function or `module:name`."""
    found: Any = plugins.load(plugins.VIEWS, "view", view) if isinstance(view, str) else view
    if isinstance(found, View):
        return functools.partial(_copy_of, found)
    if not callable(found) or (isinstance(found, type) and not issubclass(found, View)):
        raise InputError(f"the view {plugins.label(view)} must be a subclass of swarm_env.View, or make one")
    first = next(iter(inspect.signature(found).parameters.values()), None)
    # A dataclass of settings has a first parameter too, but with a default and another name.
    takes_context = first is not None and (first.name == "context" or first.default is first.empty)
    plugins.check_keywords(found, {}, f"{plugins.label(found)} parameter")
    return functools.partial(_made_by, found, takes_context)


def _copy_of(view: View, context: PolicyContext) -> View:
    if getattr(view, "context", context) != context:
        raise InputError(
            f"this {type(view).__name__} was made for another scenario or vehicle. Give its class instead."
        )
    return _told(copy.deepcopy(view, {id(context): context}), context)


def _made_by(factory: Callable[..., View], takes_context: bool, context: PolicyContext) -> View:
    if getattr(getattr(factory, "func", factory), "needs_radio", False):
        require_radio(context, f"the view {plugins.label(factory)}")
    view = factory(context) if takes_context else factory()
    if not isinstance(view, View):
        raise InputError(f"{plugins.label(factory)} made a {type(view).__name__}, not a swarm_env.View")
    return _told(view, context)


def _told(view: View, context: PolicyContext) -> View:
    if view.needs_radio:
        require_radio(context, f"the view {type(view).__name__}")
    vars(view)["context"] = context
    return view


class CheckedView:
    """Runs a view and checks its results. Environments and `ViewPolicy` share it, so they cannot differ."""

    def __init__(self, view: ViewLike, context: PolicyContext) -> None:
        self._make, self._context = view_factory(view), context
        self._view = made = self._make(context)
        self.kind, self.name, self.needs_radio = type(made), type(made).__name__, made.needs_radio
        seen = getattr(made, "observation_space", None)
        self.observation_space: BoxSpace = context.layout.observation.space() if seen is None else seen
        if not (isinstance(self.observation_space, Box) and self.observation_space.shape):
            raise InputError(
                f"{self.name}.observation_space must be a Gymnasium Box shaped (n,), not {seen!r}"
            )
        sent = getattr(made, "action_space", None)
        if sent is None and type(made).setpoints is not View.setpoints:
            raise InputError(f"{self.name} has setpoints(), so it needs an action_space")
        self.action_space: Space[Any] = context.layout.action.space() if sent is None else sent
        self._raw = ActionFormat.raw(context.layout)
        self.actions = self._raw if sent is None else ActionFormat.of(sent, f"{self.name}.action_space")

    def started(self, rows: int) -> "CheckedView":
        """A twin with a new view, which has begun an episode."""
        twin = copy.copy(self)
        twin._view = self._make(self._context)
        twin._view.start(rows)
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "CheckedView":
        """Only the view itself ever changes."""
        twin = copy.copy(self)
        twin._view = copy.deepcopy(self._view, memo)
        return twin

    def features(self, observations: Floats32, active: Bools) -> NDArray[Any]:
        """Observations (rows, columns) to a new array of features. `active` is (worlds, drones)."""
        space = self.observation_space
        values = self._numbers("features", self._view.features(observations))
        if values.shape != (shape := (len(observations), *space.shape)):
            raise InputError(
                f"{self.name}.features must return shape {shape}, as observation_space says, "
                f"not {values.shape}"
            )
        features = np.array(values, dtype=space.dtype, order="C")
        # The quickest test there is. Squares that overflow only bring on the careful one.
        if not math.isfinite(np.vdot(features, features)):
            broken = ~np.isfinite(features).reshape(len(features), -1).all(axis=1) & active.ravel()
            if broken.any():
                row = int(broken.argmax())
                raise InputError(
                    f"{self.name}.features must be finite, but {drone_in(active.shape, row)} has "
                    f"{features[row].tolist()}"
                )
            # An inactive drone has no gaps to divide by, and one NaN would spoil a whole batch of training.
            features[~np.isfinite(features)] = 0
        return features

    def setpoints(self, actions: Floats, active: Bools) -> Floats:
        """Actions from `ActionFormat.read_all` to raw ones (worlds, drones, m), finite for active drones."""
        form = self.actions
        rows = np.empty((active.size, actions.shape[-1]))
        _clip(actions, active, form.low, form.high, rows)
        given = self._view.setpoints((rows.astype(np.int64) if form.whole else rows).reshape(-1, *form.shape))
        values = self._raw.filled(self._numbers("setpoints", given))
        if values.shape != (shape := (active.size, *self._raw.shape)):
            raise InputError(
                f"{self.name}.setpoints must return shape {shape}, not {values.shape}{self._raw.hint(values)}"
            )
        setpoints = for_kernels(values).reshape(*active.shape, -1)
        row = first_broken.run(setpoints, active)
        if row >= 0:
            raise ActionError(
                f"{self.name}.setpoints must be finite, but {drone_in(active.shape, row)} has "
                f"{values[row].tolist()}"
            )
        return setpoints

    def _numbers(self, method: str, given: object) -> NDArray[Any]:
        values = as_numbers(given, kinds="fiub")
        if values is None:
            raise InputError(
                f"{self.name}.{method} must return an array of numbers, not {type(given).__name__}"
            )
        return values


def spaces_of(context: PolicyContext, view: CheckedView | None) -> tuple[BoxSpace, Space[Any]]:
    """Of one drone's observation and action."""
    if view is None:
        return context.layout.observation.space(), context.layout.action.space()
    return view.observation_space, view.action_space


@kernel
def _clip(actions: Floats, active: Bools, low: Floats, high: Floats, rows: Floats) -> None:
    for world in range(active.shape[0]):
        for drone in range(active.shape[1]):
            for column in range(len(low)):
                value = actions[world, drone, column] if active[world, drone] else 0.0
                rows[world * active.shape[1] + drone, column] = min(max(value, low[column]), high[column])
