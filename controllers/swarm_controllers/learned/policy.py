"""Flying a trained actor."""

import os
from pathlib import Path

from swarm_controllers.learned.steering import Steering
from swarm_controllers.learned.weights import Weights, read_weights
from swarm_env import Policy, PolicyContext
from swarm_env.errors import FormatError, InputError
from swarm_env.policies import CHECKPOINT
from swarm_env.support import plugins
from swarm_env.support.arrays import Floats, Floats32

_SHIPPED = Path(__file__).with_name("shipped")


class LearnedPolicy(Policy):
    """Takes the network's mean action, alone or as a correction to `base`."""

    def __init__(self, context: PolicyContext, weights: Weights, base: Policy | None = None) -> None:
        super().__init__(context)
        self.weights = weights
        self._base = base

    def start(self, rows: int) -> None:
        self._steering = Steering(self.context, rows, self._base)

    def compute(self, observations: Floats32) -> Floats:
        return self._steering.setpoints(self.weights.actions(self._steering.features(observations)))


def ippo(context: PolicyContext) -> LearnedPolicy:
    """Trained by parameter-shared PPO, in which the critic sees only what one drone does."""
    return _shipped("ippo", context)


def mappo(context: PolicyContext) -> LearnedPolicy:
    """Trained by PPO with a critic that sees the swarm's true state; it flies without the critic."""
    return _shipped("mappo", context)


def checkpoint(
    context: PolicyContext, path: str | os.PathLike[str] | None = None, base: str | None = None
) -> LearnedPolicy:
    """A weight file or folder from `swarm-bench train`; give its path as the policy's name.

    A file never chooses what is imported: if it corrects a `module:name` policy, `base` must name that too.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            "give the path of a weight file or training folder in place of the name 'checkpoint'"
        )
    weights = read_weights(path)
    trained_on, parameters = weights.metadata.get("residual"), weights.metadata.get("residual_parameters", {})
    if trained_on is None:
        if base is not None:
            raise InputError(f"{path} was not trained with --residual, so it takes no base")
        return LearnedPolicy(context, weights)
    if not isinstance(trained_on, str) or trained_on == CHECKPOINT or not isinstance(parameters, dict):
        raise FormatError(f"{path}: residual must name a policy, and residual_parameters be a table")
    if base is None and trained_on not in plugins.installed(plugins.POLICIES):
        raise InputError(
            f"{path} corrects the policy {trained_on!r}, which is not an installed name. If you trust that "
            "module, name it with --set policy.checkpoint.base=MODULE:NAME, or base= in make_policy."
        )
    factory = plugins.load(plugins.POLICIES, "policy", base or trained_on)
    plugins.check_keywords(factory, parameters, f"{base or trained_on} parameter")
    return LearnedPolicy(context, weights, factory(context, **parameters))


def _shipped(algorithm: str, context: PolicyContext) -> LearnedPolicy:
    # A vehicle of an unknown kind is more like a quadrotor than like an ideal point mass.
    trained_on = "double-integrator" if context.vehicle.kind == "double-integrator" else "quadrotor"
    return LearnedPolicy(context, read_weights(_SHIPPED / f"{algorithm}-{trained_on}.npz"))
