"""The functions that a weight file may name, with the defaults of the `torch.nn` classes of those names."""

from collections.abc import Callable

import numpy as np

from swarm_env.support.arrays import Floats

_LEAK = 0.01


def _sigmoid(values: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(0.5 * values)


def _gelu(values: Floats) -> Floats:
    from scipy.special import ndtr

    return values * ndtr(values)


ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "relu": lambda values: np.maximum(values, 0.0),
    "tanh": np.tanh,
    "elu": lambda values: np.where(values > 0.0, values, np.expm1(np.minimum(values, 0.0))),
    "leakyrelu": lambda values: np.maximum(values, _LEAK * values),
    "gelu": _gelu,
    "silu": lambda values: values * _sigmoid(values),
    "sigmoid": _sigmoid,
    "identity": lambda values: values,
}


def activation_key(name: object) -> str:
    """`LeakyReLU` and `leaky_relu` are one name."""
    return str(name).lower().replace("_", "")
