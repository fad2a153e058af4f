"""Flying a function of a view, such as a trained network."""

from abc import abstractmethod
from typing import Any

from numpy.typing import ArrayLike, NDArray

from swarm_env.columns import ACTIVE
from swarm_env.errors import InputError
from swarm_env.policies.base import Policy
from swarm_env.support.arrays import Floats, Floats32
from swarm_env.task.actions import as_numbers
from swarm_env.task.context import PolicyContext
from swarm_env.task.learner import LearnerView
from swarm_env.task.view import CheckedView, ViewLike


class ViewPolicy(Policy):
    """Flies `forward` through a view, just as an environment with that view would.

    A network with memory makes it in `start(rows)`.

    ```python
    class Net(swarm_env.ViewPolicy):
        def forward(self, features):
            return model.predict(features, deterministic=True)[0]
    ```

    Args:
        context: What the policy is told beforehand. `make_policy` provides it.
        view: Takes the place of the class attribute.
    """

    view: ViewLike = LearnerView
    """The view that it flies through; by default, that of `normalized=True`."""

    def __init__(self, context: PolicyContext, view: ViewLike | None = None) -> None:
        super().__init__(context)
        if view is None:
            # Read from the instance, a function would be bound to it.
            view = vars(self).get("view", type(self).view)
        self.view = view
        self._checked_view = CheckedView(view, context)
        self.needs_radio = self.needs_radio or self._checked_view.needs_radio
        """Also true if its view needs the radio."""
        self.observation_space = self._checked_view.observation_space
        """The space of one row of `forward`'s features."""
        self.action_space = self._checked_view.action_space
        """The space of one row of its actions."""
        self._view_rows: int | None = None

    @abstractmethod
    def forward(self, features: NDArray[Any]) -> ArrayLike:
        """The network. It is called once per step.

        Args:
            features: (rows, n) As the view gives them.

        Returns:
            (rows, m) Actions, as an array or a torch tensor. They are clipped to the view's action space, and
            those of inactive drones are ignored.
        """

    def reset(self) -> None:
        super().reset()
        self._view_rows = None

    def compute(self, observations: Floats32) -> Floats:
        view, rows, name = self._checked_view, len(observations), type(self).__name__
        # Not in `start`, which a subclass with memory of its own may replace.
        if rows != self._view_rows:
            self._checked_view = view = view.started(rows)
            self._view_rows = rows
        active = observations[None, :, ACTIVE] > 0.5
        given = self.forward(view.features(self._as_told(observations), active))
        actions, shape = as_numbers(given), (rows, *view.actions.shape)
        if actions is None or view.actions.filled(actions).shape != shape:
            found = (
                f"a {type(given).__name__}" if actions is None or isinstance(given, tuple) else actions.shape
            )
            raise InputError(f"{name}.forward must return the actions alone, shaped {shape}, not {found}")
        return view.setpoints(view.actions.read_all(actions[None], active), active).reshape(rows, -1)

    def _as_told(self, observations: Floats32) -> Floats32:
        """A copy with the columns that the view was made for."""
        size = self.context.observation_size
        if observations.shape[1] < size:
            raise InputError(
                f"this {type(self).__name__} was made for sensing.nearby = {self.context.sensing.nearby}"
                f"{' and a radio' if self.context.radio else ''}, so it takes {size} columns, "
                f"not {observations.shape[1]}"
            )
        return observations[:, :size].copy()
