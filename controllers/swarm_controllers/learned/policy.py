"""Flying a trained actor."""

import functools
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gymnasium.spaces import Box
from numpy.typing import NDArray

from swarm_controllers.learned.file_views import HOW_TO_NAME_A_VIEW, choose_view
from swarm_controllers.learned.lab_view import LabView
from swarm_controllers.learned.onnx_policy import OnnxPolicy
from swarm_controllers.learned.radio_view import RadioView
from swarm_controllers.learned.residual import ResidualView
from swarm_controllers.learned.ring_view import RingView
from swarm_controllers.learned.trained_with import differences
from swarm_controllers.learned.weights import Weights, read_weights
from swarm_env import LearnerView, PolicyContext, ViewPolicy
from swarm_env.errors import FormatError, InputError, ScenarioError, ScenarioWarning
from swarm_env.geometry.describing import has_followed_phase
from swarm_env.policies import CHECKPOINT
from swarm_env.policies.making import refuse_imports
from swarm_env.support import plugins
from swarm_env.support.arrays import Floats, Floats32
from swarm_env.task.context import NeedsRadioError
from swarm_env.task.view import ViewLike

_SHIPPED = Path(__file__).with_name("shipped")
# Not by entry point, which an editable install learns of only when it is installed again.
_SHIPPED_VIEWS = {None: LearnerView, "lab": LabView, "ring": RingView}


class LearnedPolicy(ViewPolicy):
    """Takes the mean action of a weight file's network. It warns of a scenario that is not as in training."""

    def __init__(
        self,
        context: PolicyContext,
        weights: Weights,
        view: ViewLike | None = None,
        name: str = "the network",
    ) -> None:
        self.weights, self._name = weights, name
        self._unlike = differences(weights.metadata, context)
        with self._naming_keys():
            super().__init__(context, view)
        # Our own views never read nearby drones, and say so if they read the radio.
        ours = self._checked_view.kind.__module__.startswith((LearnerView.__module__, f"{__package__}."))
        self._unlike = differences(
            weights.metadata, context, nearby=not ours, radio=self.needs_radio or not ours
        )
        with self._naming_keys():
            _check_sizes(name, self)
        if self._unlike:
            warnings.warn(f"{self._as_trained()}. It may fly badly.", ScenarioWarning, stacklevel=2)

    def compute(self, observations: Floats32) -> Floats:
        if not self._unlike:
            return super().compute(observations)
        with self._naming_keys():
            return super().compute(observations)

    def forward(self, features: NDArray[Any]) -> Floats:
        return self.weights.actions(features)

    def _as_trained(self) -> str:
        return f"{self._name} was trained with {', and with '.join(self._unlike)}"

    @contextmanager
    def _naming_keys(self) -> Iterator[None]:
        """A view that trips over other columns than it was written for is not itself at fault."""
        try:
            yield
        except (InputError, ValueError, IndexError) as error:
            if isinstance(error, NeedsRadioError) or not self._unlike:
                raise
            cause = str(error).removesuffix(HOW_TO_NAME_A_VIEW).strip()
            raise ScenarioError(f"{self._as_trained()}. That may be why it fails: {cause}") from error


def _shipped_policy(context: PolicyContext, name: str, file: str) -> LearnedPolicy:
    weights = read_weights(_SHIPPED / f"{file}.npz")
    return _RingPolicy(context, weights, _SHIPPED_VIEWS[weights.metadata.get("view")], name)


class _RingPolicy(LearnedPolicy):
    """A shipped network that goes by two neighbours' phases."""

    _blind_at_crossings = True

    def __init__(self, context: PolicyContext, weights: Weights, view: ViewLike | None, name: str) -> None:
        super().__init__(context, weights, view, name)
        if has_followed_phase(context.curve):
            message = (
                f"{name} was trained only on curves that wind around an axis, and may fly this loop badly. "
                "The policy flock is made for it."
            )
            warnings.warn(message, ScenarioWarning, stacklevel=2)


def ippo(context: PolicyContext) -> LearnedPolicy:
    """Trained by parameter-shared PPO, in which the critic sees only what one drone does."""
    return _shipped("ippo", context)


def mappo(context: PolicyContext) -> LearnedPolicy:
    """Trained by PPO with a critic that sees the swarm's true state; it flies without the critic."""
    return _shipped("mappo", context)


def generalist(context: PolicyContext) -> LearnedPolicy:
    """Trained across labs, through a view that closes a loop on the vehicle and on the rate."""
    return _shipped_policy(context, "generalist", "generalist")


def generalist_radio(context: PolicyContext) -> LearnedPolicy:
    """Trained across hard labs, through a view of the radio's table."""
    return LearnedPolicy(
        context, read_weights(_SHIPPED / "generalist-radio.npz"), RadioView, "generalist-radio"
    )


def checkpoint(
    context: PolicyContext,
    path: str | os.PathLike[str] | None = None,
    base: str | None = None,
    view: ViewLike | None = None,
    output: str | None = None,
) -> ViewPolicy:
    """A network in a file. Give its path as the policy's name.

    A file never chooses what is imported, so code of your own that it needs must be named here.

    An ONNX file runs on one thread of the CPU. Its features may have axes such as (batch, agents) before
    them. With fixed sizes, or no such axis, rows are run that many at a time, which is slower. Any other
    input is a recurrent state, and needs an output of its shape: they are paired by name, as `h` and `h_out`,
    or else in order. A drone's state is 0 when it starts or joins.

    A network in which one drone's row affects another's is refused. A sampled action brings a warning, since
    no flight would repeat. Weights in a second file must lie beside it, under the name that they were
    exported with.

    Args:
        context: What the policy is told beforehand. `make_policy` provides it.
        path: A weight file, a folder from `swarm-bench train`, or an ONNX file.
        base: The `module:name` policy that it corrects, if it was trained with `--residual` on one.
        view: The view of your own that it was trained on.
        output: Which of an ONNX file's outputs is the action. By default, the one named `action` or
            `actions`, or else the only one shaped like the actions.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            "give the path of a weight file, training folder or ONNX file in place of the name 'checkpoint'"
        )
    file = Path(path)
    weights = None if file.suffix.lower() in (".onnx", ".ort") else read_weights(file)
    residual = weights is not None and weights.metadata.get("residual") is not None
    if base is not None and not residual:
        raise InputError(f"{path} was not trained with --residual, so it takes no base")
    if weights is None:
        return OnnxPolicy(context, file, view, output)
    if output is not None:
        raise InputError(f"{path} is not an ONNX file, so it has no output to choose")
    if residual and (view is not None or weights.metadata.get("view") is not None):
        raise InputError(f"{path} was trained with --residual, which works in the learner's view only")
    if residual:
        view = _residual_view(context, file, weights, base)
    return LearnedPolicy(context, weights, choose_view(file, weights.metadata.get("view"), view), str(file))


def _check_sizes(path: str, policy: LearnedPolicy) -> None:
    features = policy.observation_space.shape
    first, last = policy.weights.layers[0][0].shape, policy.weights.layers[-1][1].shape
    if len(features) != 1 or not isinstance(policy.action_space, Box) or len(policy.action_space.shape) != 1:
        raise InputError(f"{path} is a perceptron, so its view must have two flat Box spaces. Use ONNX.")
    if first[:1] != features:
        raise FormatError(
            f"{path}: weight_0 must be shaped ({features[0]}, n) for this view, not {first}. "
            f"{HOW_TO_NAME_A_VIEW}"
        )
    if last not in policy._checked_view.actions.shapes:
        raise FormatError(
            f"{path}: its layers must lead to {policy.action_space.shape[0]} actions for this view, not "
            f"{last[0]}. {HOW_TO_NAME_A_VIEW}"
        )


def _residual_view(context: PolicyContext, path: Path, weights: Weights, base: str | None) -> ViewLike:
    trained_on, parameters = weights.metadata["residual"], weights.metadata.get("residual_parameters", {})
    if not isinstance(trained_on, str) or trained_on == CHECKPOINT or not isinstance(parameters, dict):
        raise FormatError(f"{path}: residual must name a policy, and residual_parameters be a table")
    if base == CHECKPOINT:
        raise InputError(f"{path}: base must name a policy, and not another file")
    if base is None and trained_on not in plugins.installed(plugins.POLICIES):
        raise InputError(
            f"{path} corrects the policy {trained_on!r}, which is not an installed name. If you trust that "
            "module, name it with --set policy.checkpoint.base=MODULE:NAME, or base= in make_policy."
        )
    refuse_imports(parameters, str(path))
    factory = plugins.load(plugins.POLICIES, "policy", base or trained_on)
    plugins.check_keywords(factory, parameters, f"{base or trained_on} parameter")
    return functools.partial(ResidualView, base=factory(context, **parameters))


def _shipped(algorithm: str, context: PolicyContext) -> LearnedPolicy:
    # A vehicle of an unknown kind is more like a quadrotor than like an ideal point mass.
    trained_on = "double-integrator" if context.vehicle.kind == "double-integrator" else "quadrotor"
    return _shipped_policy(context, algorithm, f"{algorithm}-{trained_on}")
