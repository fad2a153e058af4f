"""An ONNX model as a function of rows, one for each drone, whatever axes it was exported with."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from swarm_env.errors import FormatError
from swarm_env.support.extras import require

Arrays: TypeAlias = dict[str, NDArray[Any]]
Sizes: TypeAlias = tuple[int | None, ...]
"""A declared shape, with None for an axis of any length."""

_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_ONLY_FATAL_LOGS = 4


class Place(NamedTuple):
    """Where the rows stand in an input: its axes from `first` up to `stop`."""

    sizes: Sizes
    first: int
    stop: int

    @property
    def row_shape(self) -> tuple[int, ...]:
        return tuple(size or 1 for size in (*self.sizes[: self.first], *self.sizes[self.stop :]))

    def pack(self, rows: NDArray[Any], block: tuple[int, ...]) -> NDArray[Any]:
        """`rows` (n, *row_shape) as the model takes them, where n is the product of `block`."""
        moved = np.moveaxis(rows, 0, self.first) if self.first else rows
        middle = block if self.stop - self.first == len(block) else (len(rows),)
        return moved.reshape(*moved.shape[: self.first], *middle, *moved.shape[self.first + 1 :])

    def unpack(self, packed: NDArray[Any]) -> NDArray[Any]:
        shape = self.row_shape
        return np.moveaxis(packed.reshape(*shape[: self.first], -1, *shape[self.first :]), self.first, 0)


class OnnxNetwork:
    def __init__(self, path: Path) -> None:
        self.path, self._session = path, _open(path)
        self.inputs: dict[str, Sizes] = {}
        self.types: dict[str, Any] = {}
        for each in self._session.get_inputs():
            if each.type not in _TYPES:
                raise FormatError(
                    f"{path} must take floating-point features, and states if it has any, but {each.name!r} "
                    f"is a {each.type}"
                )
            self.types[each.name] = _TYPES[each.type]
            self.inputs[each.name] = tuple(n if isinstance(n, int) and n > 0 else None for n in each.shape)
        if not self.inputs:
            raise FormatError(f"{path} must have one input, the features, and has none")
        self.outputs: list[str] = [each.name for each in self._session.get_outputs()]
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # It has no memory, and a session cannot be copied.
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path.resolve(),)

    def leading_axes(self, name: str, shape: tuple[int, ...]) -> Sizes | None:
        """An input's axes before one row's `shape`: up to batch, agents and time. None if it does not fit."""
        sizes = self.inputs[name] or (None, *shape)  # the file need not say
        count = len(sizes) - len(shape)
        fits = 0 <= count <= 3 and all(n in (None, m) for n, m in zip(sizes[count:], shape, strict=True))
        return sizes[:count] if fits else None

    def layouts(self, features: str, shape: tuple[int, ...]) -> Iterator[dict[str, Place]]:
        """Each way to give it rows. Only a model with states can have an axis of time, which is kept at 1."""
        lead, states = self.leading_axes(features, shape) or (), [n for n in self.inputs if n != features]
        for count in range(len(lead), -1 if states else len(lead) - 1, -1):
            for first in range(len(lead) - count + 1 if count else 1):
                rows, others = lead[first : first + count], lead[:first] + lead[first + count :]
                if set(others) <= {None, 1}:
                    own = {features: Place((*lead, *shape), first, first + count)}
                    for places in itertools.product(*(_places(self.inputs[name], rows) for name in states)):
                        yield own | dict(zip(states, places, strict=True))

    def blocks(
        self, layout: Mapping[str, Place], given: Arrays, outputs: Sequence[str]
    ) -> Iterator[tuple[tuple[int, ...], Arrays, Arrays]]:
        """Run it on rows, as many at a time as it takes. Each run's block of rows, its inputs and outputs."""
        name, place = next(iter(layout.items()))
        rows = len(given[name])
        block = _block(place.sizes[place.first : place.stop], rows)
        size = math.prod(block)
        for start in range(0, rows, size):
            chosen = (
                np.s_[start : start + size] if start + size <= rows else np.arange(start, start + size) % rows
            )
            feed = {
                key: layout[key].pack(values[chosen].astype(self.types[key], copy=False), block)
                for key, values in given.items()
            }
            try:
                results = self._session.run(outputs, feed)
            except Exception as error:  # ONNX Runtime's errors have no base class of their own
                raise FormatError(
                    f"{self.path} fails on features shaped {feed[name].shape}. If it was exported for one "
                    "batch size, declare that size or export it again with a dynamic first axis. "
                    f"{_reason(error)}"
                ) from None
            yield block, feed, dict(zip(outputs, map(np.asarray, results), strict=True))


def _places(sizes: Sizes, rows: Sizes) -> Iterator[Place]:
    """Where a state may have the features' axes of `rows`: as they are, or merged into one."""
    merged = None if None in rows else math.prod(size or 1 for size in rows)
    for wanted in dict.fromkeys([rows, (merged,)]):
        for first in range(len(sizes) - len(wanted) + 1 if wanted else 1):
            stop = first + len(wanted)
            if sizes[first:stop] == wanted and None not in sizes[:first] + sizes[stop:]:
                yield Place(sizes, first, stop)


def _block(sizes: Sizes, rows: int) -> tuple[int, ...]:
    """The lengths of the axes of rows. Every free one is over 1, so that mixing along it would be seen."""
    block = [size or 2 for size in sizes]
    if None in sizes:
        last = len(sizes) - 1 - sizes[::-1].index(None)
        block[last] = -(-rows // (math.prod(block) // 2))
    return tuple(block)


def _open(path: Path) -> Any:
    try:
        path.open("rb").close()
    except OSError as error:
        raise FormatError(f"cannot read {path}: {error.strerror or error}") from None
    # ONNX Runtime otherwise reports each use to its maker. It reads this when it is first imported.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    runtime = require("onnxruntime", "onnx")
    options = runtime.SessionOptions()
    # Policies are small, and a pool of spinning threads would only compete with the simulator.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = _ONLY_FATAL_LOGS
    try:
        return runtime.InferenceSession(os.fspath(path), options, providers=["CPUExecutionProvider"])
    except Exception as error:
        reason = _reason(error)
        if "external" in reason.lower() or "No such file" in reason:
            raise FormatError(
                f"{path} keeps its weights in another file, which must lie beside it under the name that it "
                f"was exported with. {reason}"
            ) from None
        raise FormatError(f"{path} is not an ONNX model that ONNX Runtime can run. {reason}") from None


def _reason(error: Exception) -> str:
    return "ONNX Runtime says: " + " ".join(str(error).rpartition(" : ")[2].split())
