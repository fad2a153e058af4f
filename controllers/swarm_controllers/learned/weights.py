"""A trained actor, and its file."""

import itertools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from swarm_controllers.learned.archive import check_version, read_archive, write_archive
from swarm_env.errors import FormatError
from swarm_env.support.arrays import Floats, Floats32
from swarm_env.task.actions import ACTION_SIZE
from swarm_env.task.learner import FEATURE_SIZE, VIEW_VERSION

POLICY_FILE = "policy.npz"
"""The weight file's name in a training folder."""

_KIND = "policy"


@dataclass(frozen=True)
class Weights:
    """A perceptron from features to the mean action, with ReLU after every layer but the last."""

    layers: tuple[tuple[Floats, Floats], ...]
    """Each layer's weight (inputs, outputs) and bias (outputs,)."""
    metadata: dict[str, Any]
    """How it was trained; docs/learning.md lists the keys."""

    def actions(self, features: Floats32) -> Floats:
        values: Floats = features.astype(np.float64)
        for weight, bias in self.layers[:-1]:
            values = np.maximum(values @ weight + bias, 0.0)
        weight, bias = self.layers[-1]
        return values @ weight + bias


def write_weights(path: Path, weights: Weights) -> None:
    arrays = {}
    for index, (weight, bias) in enumerate(weights.layers):
        arrays[f"weight_{index}"], arrays[f"bias_{index}"] = (
            weight.astype(np.float32),
            bias.astype(np.float32),
        )
    write_archive(path, _KIND, {"view_version": VIEW_VERSION, **weights.metadata}, arrays)


def read_weights(path: str | os.PathLike[str]) -> Weights:
    """Open a weight file, or the one in a training folder."""
    file = Path(path, POLICY_FILE) if Path(path).is_dir() else Path(path)
    metadata, arrays = read_archive(file, _KIND)
    check_version(file, "learner's view", metadata.get("view_version"), VIEW_VERSION)
    layers, inputs = [], FEATURE_SIZE
    for index in itertools.takewhile(lambda index: f"weight_{index}" in arrays, itertools.count()):
        weight, bias = arrays[f"weight_{index}"], arrays.get(f"bias_{index}")
        if bias is None or bias.ndim != 1 or weight.shape != (inputs, len(bias)):
            raise FormatError(f"{file}: weight_{index} must be shaped ({inputs}, n), and bias_{index} (n,)")
        layers.append((weight.astype(np.float64), bias.astype(np.float64)))
        inputs = len(bias)
    if inputs != ACTION_SIZE or len(arrays) != 2 * len(layers):
        raise FormatError(
            f"{file}: its layers must lead from {FEATURE_SIZE} features to {ACTION_SIZE} actions"
        )
    return Weights(tuple(layers), metadata)
