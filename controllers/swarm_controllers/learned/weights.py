"""A trained actor, and its file."""

import difflib
import itertools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from swarm_controllers.learned.activations import ACTIVATIONS, activation_key
from swarm_controllers.learned.archive import read_archive, write_archive
from swarm_env.errors import FormatError
from swarm_env.files.text import check_version
from swarm_env.support.arrays import Floats, Floats32
from swarm_env.support.names import unknown_name
from swarm_env.task.learner import VIEW_VERSION

POLICY_FILE = "policy.npz"
"""The weight file's name in a training folder."""

_KIND = "policy"
# The keys of the header that choose a function, and what a file without them means.
_DEFAULT_ACTIVATIONS = {"activation": "relu", "output_activation": "identity"}


@dataclass(frozen=True)
class Weights:
    """A perceptron from features to the mean action, with an activation after each layer.

    The header's `activation` follows the hidden layers, and its `output_activation` the last one.
    """

    layers: tuple[tuple[Floats, Floats], ...]
    """Each layer's weight (inputs, outputs) and bias (outputs,)."""
    metadata: dict[str, Any]
    """The file's header; docs/formats.md lists the keys."""

    def actions(self, features: Floats32) -> Floats:
        """Features (rows, inputs) to mean actions (rows, outputs)."""
        hidden, last = (
            ACTIVATIONS[activation_key(self.metadata.get(key, default))]
            for key, default in _DEFAULT_ACTIVATIONS.items()
        )
        values: Floats = features.astype(np.float64)
        for weight, bias in self.layers[:-1]:
            values = hidden(values @ weight + bias)
        weight, bias = self.layers[-1]
        return last(values @ weight + bias)


def write_weights(path: Path, weights: Weights) -> None:
    arrays = {}
    for index, (weight, bias) in enumerate(weights.layers):
        arrays[f"weight_{index}"], arrays[f"bias_{index}"] = (
            weight.astype(np.float32),
            bias.astype(np.float32),
        )
    header = {"view_version": VIEW_VERSION, **weights.metadata}
    if header.get("view") is not None:
        # A release that knows no views then refuses the file, and does not fly it through the wrong one.
        del header["view_version"]
    write_archive(path, _KIND, header, arrays)


def read_weights(path: str | os.PathLike[str]) -> Weights:
    """Open a weight file.

    Args:
        path: The `.npz` file, or a training folder.

    Raises:
        FormatError: If it is damaged, or comes from a later release.
    """
    file = Path(path, POLICY_FILE) if Path(path).is_dir() else Path(path)
    metadata, arrays = read_archive(file, _KIND)
    if metadata.get("view") is None or "view_version" in metadata:
        check_version(file, "learner's view", metadata.get("view_version"), VIEW_VERSION)
    _check_activations(file, metadata)
    layers: list[tuple[Floats, Floats]] = []
    for index in itertools.takewhile(lambda index: f"weight_{index}" in arrays, itertools.count()):
        weight, bias = arrays[f"weight_{index}"], arrays.get(f"bias_{index}")
        inputs = len(layers[-1][1]) if layers else len(weight) if weight.ndim else 0
        if bias is None or bias.ndim != 1 or weight.shape != (inputs, len(bias)):
            raise FormatError(
                f"{file}: weight_{index} must be shaped ({inputs if layers else 'features'}, n), and "
                f"bias_{index} (n,). PyTorch keeps a weight as (n, inputs), so transpose that."
            )
        layers.append((weight.astype(np.float64), bias.astype(np.float64)))
    if not layers or len(arrays) != 2 * len(layers):
        raise FormatError(f"{file}: its layers must be weight_0, bias_0, weight_1, ..., with no other arrays")
    return Weights(tuple(layers), metadata)


def _check_activations(file: Path, metadata: dict[str, Any]) -> None:
    for key, value in metadata.items():
        if key in _DEFAULT_ACTIVATIONS:
            if activation_key(value) not in ACTIVATIONS:
                raise FormatError(f"{file}: {unknown_name(key, value, ACTIVATIONS)}")
        # Other keys are the writer's own notes, but `activation_fn` would leave the network flown as ReLU.
        elif difflib.get_close_matches(key.lower(), _DEFAULT_ACTIVATIONS, cutoff=0.72):
            raise FormatError(f"{file}: {unknown_name('key', key, _DEFAULT_ACTIVATIONS)}")
